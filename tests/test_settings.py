import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from headsmith.cli.settings import toml_lines
from headsmith.errors import UsageError
from headsmith.schemas.loading import load_settings, setting_names
from headsmith.schemas.settings import Settings

TEXTS = {
    "toml": 'store = "têtes"\nworkers = 3\n\n[texture]\nsize = 512\n',
    "yaml": "store: têtes\nworkers: 3\ntexture:\n  size: 512\n",
}


def written(folder, text, suffix="toml", encoding="utf-8"):
    path = folder / f"settings.{suffix}"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_is_read_however_it_was_saved(tmp_path, suffix, encoding, newline):
    path = written(tmp_path, TEXTS[suffix].replace("\n", newline), suffix, encoding)
    assert load_settings(path) == Settings(store="têtes", workers=3, texture={"size": 512})


def test_flags_beat_the_environment_which_beats_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("HEADSMITH_WORKERS", "5")
    monkeypatch.setenv("HEADSMITH_STORE", "from-environment")
    monkeypatch.setenv("HEADSMITH_DETECTION__MAX_DISAGREEMENT", "0.25")
    monkeypatch.setenv("HEADSMITH_TEXTURE__SIZE", "")
    settings = load_settings(written(tmp_path, TEXTS["toml"]), store="from-flag", workers=None)
    assert (settings.store, settings.workers, settings.texture.size) == ("from-flag", 5, 512)
    assert settings.detection.max_disagreement == 0.25
    assert settings.faces == "largest"


@pytest.mark.parametrize(
    ("text", "nearest"),
    [
        ("worker = 2", "workers"),
        ("[texture]\nsise = 512", "texture.size"),
        ("[textures]\nsize = 512", "texture"),
        ("max_disagreement = 0.2", "detection.max_disagreement"),
        ("[fit]\nworkers = 2", "workers"),
    ],
)
def test_an_unknown_key_names_the_nearest(tmp_path, text, nearest):
    with pytest.raises(UsageError, match=rf"settings\.toml: .*Did you mean '{nearest}'"):
        load_settings(written(tmp_path, text))


@pytest.mark.parametrize(
    ("variable", "nearest"),
    [("WORKRES", "WORKERS"), ("TEXTURE_SIZE", "TEXTURE__SIZE"), ("CACHES", "CACHE")],
)
def test_an_unknown_variable_names_the_nearest(monkeypatch, variable, nearest):
    monkeypatch.setenv(f"HEADSMITH_{variable}", "1")
    with pytest.raises(UsageError, match=rf"{variable} .*Did you mean HEADSMITH_{nearest}\?"):
        load_settings()


def test_variables_that_are_not_settings_are_let_be(monkeypatch):
    for name in ("CACHE", "TEST_DATA", "MEDIAPIPE_WHEEL"):
        monkeypatch.setenv(f"HEADSMITH_{name}", "somewhere")
    assert load_settings() == Settings()


def test_each_wrong_value_says_where_it_came_from(tmp_path, monkeypatch):
    monkeypatch.setenv("HEADSMITH_DEVICE", "gpu")
    with pytest.raises(UsageError) as caught:
        load_settings(written(tmp_path, "workers = 0"))
    assert "settings.toml: workers cannot be 0" in str(caught.value)
    assert re.search("HEADSMITH_DEVICE: device cannot be 'gpu'.*'cuda'", str(caught.value))


@pytest.mark.parametrize(
    ("text", "suffix", "encoding", "message"),
    [
        ("workers = 2\nstore = ", "toml", "utf-8", "not valid TOML"),
        ("workers: 2\nstore: [", "yaml", "utf-8", "not valid YAML.*line 2"),
        (
            "workers: 2\nstore: têtes",
            "yaml",
            "cp1252",
            'store is "têtes", which is a guess.*Save it as UTF-8',
        ),
        ("workers: 2\nworkers: 3", "yaml", "utf-8", "line 2.* twice"),
        ("- workers", "yaml", "utf-8", "settings by name"),
        ("fit: 3", "yaml", "utf-8", "fit is a section"),
        ("workers=2", "ini", "utf-8", "ends in .toml"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, suffix, encoding, message):
    with pytest.raises(UsageError, match=message):
        load_settings(written(tmp_path, text, suffix, encoding))


def test_by_person_does_not_go_with_all_faces():
    with pytest.raises(UsageError, match="--faces all"):
        load_settings(by_person=True, faces="all")


WORDS = ["workers", "fit", "texture", "size", "2", ": ", " = ", "\n", "  ", "[", "]", ".", "{", "*"]


@given(st.lists(st.sampled_from(WORDS)).map("".join) | st.text(), st.sampled_from(list(TEXTS)))
def test_any_text_gives_settings_or_a_usage_error(tmp_path_factory, text, suffix):
    path = written(tmp_path_factory.getbasetemp(), text, suffix)
    try:
        assert isinstance(load_settings(path), Settings)
    except UsageError as error:
        assert path.name in str(error)


def test_the_printed_settings_are_complete_and_read_back(tmp_path):
    sections = {"texture": {"size": 512}, "recovery": {"weights": "mine"}}
    settings = Settings(store='a "b" \\ 😀', workers=2, **sections, registration={"mm_per_unit": 1})
    lines = list(toml_lines(settings))
    assert load_settings(written(tmp_path, "\n".join(lines))) == settings
    unset = [line for line in lines if re.fullmatch(r"# \w+ =", line)]
    assert sum(line[:1].isalpha() for line in lines) + len(unset) == len(setting_names())
    assert load_settings(written(tmp_path, "\n".join(toml_lines(Settings())))) == Settings()


def test_the_manual_lists_every_setting_and_section():
    manual = (Path(__file__).parents[1] / "docs/settings.md").read_text("utf-8")
    assert re.findall(r"^\| `([a-z_]+)` \|", manual, re.MULTILINE) == list(Settings.model_fields)
