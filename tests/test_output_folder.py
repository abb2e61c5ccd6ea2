"""What a run of `photos` writes, keeps and removes in its output folder."""

import os
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from light_photos import Project, column, photo, replace_models

from headsmith.cli.summary import exit_status
from headsmith.errors import HeadsmithError, UsageError
from headsmith.store.locations import Location
from headsmith.tasks.output import safe_name


@pytest.fixture(autouse=True)
def stand_ins(monkeypatch):
    replace_models(monkeypatch)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_a_head_is_published_as_soon_as_its_job_ends(project):
    project.add({"a.png": photo(1), "b.png": photo(2)})
    batch = project.plan()
    project.compute(batch, batch.pending[0])
    assert column(project.results(), "heads") == {"a.png": ["heads/a"]}
    assert b"heads/a" in project.read("index.html")
    assert column(project.run(), "cached") == {"a.png": True, "b.png": False}


def test_deleted_files_come_back_and_the_rest_are_not_rewritten(project):
    project.add({"a.png": photo(1), "b.png": photo(2)})
    project.run()
    out = Path(project.out)
    os.utime(out / "heads/a/albedo.png", (0, 0))
    (out / "heads/a/head.glb").unlink()
    (out / "viewer/model.js").unlink()
    shutil.rmtree(out / "heads/b")
    project.run()
    assert project.ran == []
    assert project.read("heads/a/head.glb") == b"head.glb [1.0]"
    assert project.read("heads/b/head.glb") == b"head.glb [2.0]"
    assert project.read("viewer/model.js") == b"model"
    assert (out / "heads/a/albedo.png").stat().st_mtime == 0


def test_the_users_files_and_edits_survive(place):
    project = Project(place)
    out = Location.parse(project.out)
    (out / "heads/a/head.glb").write(b"mine")
    project.add({"a.png": photo(1), "b.png": photo(2), "c.png": photo(3)})
    [folder] = project.run()["a.png"]["heads"]
    edited = [f"{folder}/albedo.png", "heads/b/notes.txt", "heads/b/albedo.png", "heads/c/head.glb"]
    for name in edited:
        (out / name).write(b"mine")
    (Location.parse(project.source) / "b.png").remove()
    project.add({"c.png": photo(4)})

    assert project.run()["a.png"]["heads"] == [folder]
    assert [project.read(name) for name in ["heads/a/head.glb", *edited[:3]]] == [b"mine"] * 4
    assert set((out / "heads/b").sizes()) == {"notes.txt", "albedo.png"}
    [kept] = [name for name in (out / "heads/c").sizes() if "edited" in name]
    assert project.read(f"heads/c/{kept}") == b"mine"
    assert project.read("heads/c/head.glb") == b"head.glb [4.0]"


def test_a_page_of_the_users_is_not_replaced(project):
    project.add({"a.png": photo(1)})
    (Location.parse(project.out) / "index.html").write(b"my site")
    with pytest.raises(UsageError, match=r"index\.html was not written by headsmith"):
        project.plan()


def test_a_folder_that_cannot_be_listed_keeps_its_heads(project, monkeypatch):
    project.add({"a.png": photo(1), "locked/b.png": photo(2)})
    project.run()
    scandir = os.scandir

    def refusing(path):
        if str(path).endswith("locked"):
            raise PermissionError(13, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    summary = project.plan().finish()
    assert (exit_status(summary, strict=False), exit_status(summary, strict=True)) == (0, 1)
    assert project.head_folders() == {"a", "locked-b"}


def test_heads_from_another_source_stay_and_so_do_all_if_the_source_is_empty(project):
    project.add({"a.png": photo(1)})
    project.run()
    project.source += "-2"
    project.add({"b.png": photo(2)})
    project.run()
    Path(project.source, "b.png").unlink()
    with pytest.raises(HeadsmithError, match="There is no JPEG"):
        project.run()
    assert project.head_folders() == {"a", "b"}


@pytest.mark.parametrize("inside", ["/results", ""])
def test_output_and_store_inside_the_source_are_not_inputs(place, inside):
    project = Project(place)
    project.out, project.store = project.source + inside, f"{project.source}/store"
    project.add({"a.png": photo(1), "store/blobs/00/picture": photo(2)})
    project.run()
    assert list(project.run()) == ["a.png"]


def test_awkward_names_get_distinct_folders_that_stay_put(project):
    names = [
        *("a.png", "a.jpg", "A.png", "x/a.png", "x-a.png", "y/a.png", "con.png", "!!!.png"),
        *("é.png", "e\u0301.png", "顔 😀.png", "<img src=x>[red]$(ls).png", "line\nbreak.png"),
        *("l" * 240 + "1.png", "l" * 240 + "2.png", os.fsdecode(b"caf\xe9.png")),
    ]
    project.add({name: photo(tag) for tag, name in enumerate(names)})
    heads = column(project.run(), "heads")
    for tag, name in enumerate([*names[:-1], "caf\\xe9.png"]):
        assert project.tags(*heads[name]) == {name: tag}
    assert len({folder.casefold() for [folder] in heads.values()}) == len(names)
    assert heads["顔 😀.png"] == ["heads/顔"]

    project.add({"A.jpg": photo(99)})
    assert column(project.run(), "heads").items() > heads.items()


def test_a_rename_in_letter_case_alone_moves_the_head(project):
    project.add({"Ann.png": photo(1)})
    project.run()
    Path(project.source, "Ann.png").rename(Path(project.source, "ann.png"))
    assert project.run()["ann.png"]["heads"] == ["heads/ann"]
    assert project.head_folders() == {"ann"}


@given(st.text(max_size=300))
def test_a_safe_name_is_one_short_plain_path_part(text):
    name = safe_name(text)
    assert 0 < len(name.encode()) <= 80
    assert name.isprintable()
    assert not name.startswith("-")
    assert set(name).isdisjoint(" ./\\:*?\"'<>|&$%#")
