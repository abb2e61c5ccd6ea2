"""Plausible mistakes: each is told at once, with what to do next, and leaves no output."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import get_args

import pytest
import typer
from in_process import command

from headsmith.cli import models, options, photos, synth, train
from headsmith.cli.app import SECTIONS, app
from headsmith.errors import HeadsmithError
from headsmith.flows.connection import prefect_api
from headsmith.flows.server import private_home
from headsmith.formats.samples import sample_portraits
from headsmith.formats.volumes.itk import load_itk
from headsmith.schemas.registry import ModelKind
from headsmith.schemas.settings import Settings

TRIANGLE = "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"
MISTAKES = """
2 photo pics --out o                      -> Did you mean 'photos'?
2 photos pics                             -> --out
2 photos a.jpg b.jpg --out o              -> Give one folder
2 photos Pics --out o                     -> Did you mean pics?
2 photos absent --out o                   -> absent does not exist. Check the path
2 photos 'pics/*.jpg' --out o             -> Give the folder
2 photos '' --out o                       -> variable of your shell
2 photos run --out pics                   -> Give the photos first
1 photos scans --out o                    -> `headsmith register` takes one
1 photos pics.zip --out report            -> unpack it
2 photos pics --out notes.txt             -> notes.txt is a file. Give --out a folder
2 photos pics --out notes.txt/o           -> Give --out another folder
2 photos pics --out s3:/bucket/o          -> two slashes
2 photos pics --out o --store notes.txt   -> Give --store another folder
2 photos pics --out o --detail fine       -> wrinkles
2 photos pics --out o --map-size 16384    -> 8192
2 photos pics --out o --workers 0         -> --workers
2 photos pics --out o --config a.toml     -> a.toml cannot be read
2 photos pics --out o --config notes.txt  -> `headsmith settings` prints one
1 photos pics --out o --model flame       -> See `headsmith models ls`
1 dataset pics --out o                    -> `headsmith photos` makes heads of those
1 dataset scans/ann --out report          -> PERSON/EXPRESSION.ext
2 dataset scans --out scans               -> a folder of its own
2 register scans --out o                  -> use `headsmith dataset`
1 register ct.nii --out o                 -> `headsmith skull extract`
2 register scans/ann/neutral.obj --out o --landmarks note.txt -> Did you mean notes.txt?
2 animate run --weights jawOpen --out o   -> Did you mean run/heads/ann?
2 animate run/heads/ann/head.json --weights jawOpen --out o -> Did you mean run/heads/ann?
2 animate pics --weights jawOpen --out o  -> `headsmith photos` makes heads of those
2 animate run/heads/ann --out o           -> one of --weights, --csv and --photo
2 animate run/heads/ann --csv a.csv --out o -> Check the path
2 skin pics --mm-per-pixel 0.1 --out o    -> Give one picture
1 skin pics/a.jpg --mm-per-pixel 9 --out o -> Check the scale
2 synth --count 0 --out o                 -> at least 1
2 synth --count 1 --traits 3 --out o      -> 1.5
1 label scans --out o                     -> `headsmith register` takes one
2 train dec pics                          -> Did you mean 'deca'?
2 train deca                              -> needs SRC
2 train deca pic                          -> Did you mean pics?
1 train deca pics                         -> a folder for each person
2 train flex --set steps=5                -> .loop.steps'?
2 train flex --store notes.txt/store      -> Give --store another folder
2 evaluate shape absent scans             -> Check the path
2 evaluate export run --out notes.txt     -> Give --out a folder
2 skull infer run/heads --out o           -> Did you mean run/heads/ann?
2 skull edit run/heads/ann --out o        -> Give --traits
2 skull edit run/heads/ann --traits jaw_width=4,5 --out o -> from -4 to 4
2 skull lipo run/heads/ann --amount 50 --out o -> from -15 to 15
2 models promote 1234 head                -> 'flex'
1 models promote head 1234                -> See `headsmith models ls`
2 models ls --store notes.txt             -> Give --store a folder
1 store ls --store absent                 -> Name one with --store
2 store ls --kind fits                    -> textures
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    files = dict.fromkeys(["notes.txt", "pics.zip", "ct.nii", "run/heads/ann/head.json"], "{}")
    files |= dict.fromkeys(["run/index.html", "run/results.jsonl", "run/viewer/ann.js"], "")
    for name, text in (files | {"scans/ann/neutral.obj": TRIANGLE, "pics/a.jpg": ""}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    shutil.copy(sample_portraits()[0], tmp_path / "pics/a.jpg")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("row", [" ".join(row.split()) for row in MISTAKES.strip().split("\n")])
def test_a_mistake_is_told_with_its_remedy(folder, row):
    typed, words = row.split(" -> ")
    status, *arguments = shlex.split(typed)
    done = command(*arguments)
    assert words in done.text
    assert done.status == int(status)
    assert "Traceback" not in done.text and "Starting Prefect" not in done.text
    assert not (folder / "o").exists()


@pytest.mark.parametrize("arguments", [["demo"], ["photos", "pics", "--out", "o"]])
def test_a_cache_that_cannot_be_made_is_told(folder, monkeypatch, arguments):
    monkeypatch.setenv("HEADSMITH_CACHE", "notes.txt/cache")
    done = command(*arguments)
    assert done.status == 2
    assert "Set HEADSMITH_CACHE" in done.text


@pytest.mark.parametrize(
    ("module", "typed", "package"),
    [
        ("prefect_dask", "photos pics --out o --dask tcp://127.0.0.1:1", "prefect-dask"),
        ("SimpleITK", "skull extract ct.nii --out o", "simpleitk"),
    ],
)
def test_a_missing_extra_comes_with_the_command_for_this_python(
    folder, monkeypatch, module, typed, package
):
    (folder / "ct.nii").write_bytes((348).to_bytes(4, "little") + bytes(340) + b"n+1\0")
    monkeypatch.setitem(sys.modules, module, None)
    load_itk.cache_clear()
    start, _, wanted = command(*typed.split()).text.partition(" -m pip install ")
    assert start.endswith(shlex.quote(sys.executable))
    assert package in wanted


def test_a_failed_flows_error_is_kept_only_as_long_as_the_private_server():
    with prefect_api():
        from prefect import flow
        from prefect.events.worker import EventsWorker

        @flow(persist_result=False)
        def failing():
            raise HeadsmithError("ann.jpg")

        saved = set(Path(private_home()).glob("storage/*"))
        with pytest.raises(HeadsmithError):
            failing()
        EventsWorker.drain_all()  # or it would still be sending as the tests end
    assert len(set(Path(private_home()).glob("storage/*")) - saved) == 1


def test_the_help_lists_every_command_once():
    listed = [name for names in SECTIONS.values() for name in names]
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)
    assert "..." not in command("--help").text.partition("Options:")[2]


def test_the_flags_offer_the_same_choices_as_the_settings():
    """They are spelt out twice, so that `--help` need not load the settings."""
    enums = (options.Method, options.Device, photos.Faces, photos.Detail, photos.Start)
    enums += (photos.Folds, synth.Texture, synth.Geometry, synth.Wrinkles)
    fields = Settings.model_fields | type(Settings().synth.samples).model_fields
    for enum in enums:
        assert set(enum) == set(get_args(fields[enum.__name__.lower()].annotation))
    assert set(models.Kind) == set(train.KINDS) == set(get_args(ModelKind))
