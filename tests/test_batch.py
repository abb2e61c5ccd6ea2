"""What a run of `photos` computes, reuses and sets aside."""

import json
import os
import shutil
from pathlib import Path

import pytest
from light_photos import (
    BREAKS_THE_FIT,
    BREAKS_THE_SEARCH,
    Project,
    column,
    photo,
    replace_models,
)

from headsmith.errors import ModelError
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks import photos as steps


@pytest.fixture(autouse=True)
def stand_ins(monkeypatch):
    replace_models(monkeypatch)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_a_second_run_computes_only_what_is_new_or_changed(place):
    project = Project(place)
    project.add(
        {"trip/a.png": photo(1), "b.png": photo(2), "c.png": photo(3), "cat.png": photo(4, 0)}
    )
    assert project.run()["trip/a.png"] == {
        "input": "trip/a.png",
        "status": "ok",
        "reason": None,
        "cached": False,
        "heads": ["heads/trip-a"],
    }
    assert not project.plan().needs_workers

    (Location.parse(project.source) / "b.png").remove()
    project.add({"renamed.png": photo(2), "c.png": photo(5), "new.png": photo(6)})
    cached = column(project.run(), "cached")
    assert {name for name in cached if not cached[name]} == {"c.png", "new.png"}
    assert project.ran == ["faces", "fit", "textures", "export"] * 2
    assert project.head_folders() == {"trip-a", "renamed", "c", "new"}
    assert project.tags("heads/renamed") == {"renamed.png": 2}
    assert project.read("heads/c/head.glb") == b"head.glb [5.0]"


def test_a_setting_recomputes_its_stage_and_nothing_whose_inputs_came_out_the_same(project):
    project.add({"a.png": photo(1)})
    project.run()
    project.run(texture={"size": 512}, device="cpu", workers=3)
    assert project.ran == ["textures"]


def test_each_detail_builds_on_the_last_and_a_coarser_one_removes_the_finer_files(project):
    project.add({"a.png": photo(1)})
    project.run()
    project.run(detail="wrinkles")
    assert project.ran == ["folds", "skin", "export"]
    project.run(detail="pores")
    assert project.ran == ["patches", "recovery", "recovery", "skin", "export"]
    assert b"heads/a/skin.json" in project.read("index.html")

    project.run(detail="wrinkles", maps={"seed": 5})
    assert project.ran == []
    assert project.read("heads/a/normal.png") == b"folds"
    project.run()
    assert project.ran == []
    assert set(os.listdir(f"{project.out}/heads/a")) == {"albedo.png", "head.glb", "head.json"}
    assert b"skin.json" not in project.read("index.html")


def test_only_the_missing_batches_are_recovered_and_patches_keep_their_order(project):
    project.add({"a.png": photo(1)})
    settings = {"detail": "pores", "patches": {"count": 5, "batch_size": 2}}
    project.run(**settings)
    store = Store(project.store)
    batches = [artifact for artifact in store if artifact.recipe.kind == "recovery"]
    assert len(batches) == 3
    [middle] = [batch for batch in batches if b"002" in store.read(batch, "recovered.json")]
    store.withdraw(middle.key)
    assert not project.run(**settings)["a.png"]["cached"]
    assert project.ran == ["recovery"]
    assert project.read("heads/a/normal.png").split() == [b"patch_%03d.png" % n for n in range(5)]


def test_the_weights_count_by_their_content_and_not_by_their_path(project, tmp_path):
    project.add({"a.png": photo(1)})

    def run_with(name, content):
        (tmp_path / name).write_bytes(content)
        weights = {"weights": str(tmp_path / name)}
        project.run(detail="pores", recovery=weights, patches={"count": 1})
        return project.ran

    run_with("first.safetensors", b"one")
    assert run_with("moved.safetensors", b"one") == []
    assert run_with("first.safetensors", b"two") == ["recovery"]
    with pytest.raises(ModelError, match="absent"):
        project.plan(detail="pores", recovery={"weights": str(tmp_path / "absent")})


def test_bad_inputs_are_set_aside_and_only_failures_are_tried_again(project):
    project.add({"cat.png": photo(1, 0), "cut.png": photo(2)[:45], "empty.jpg": b""})
    project.add({"fit.png": photo(BREAKS_THE_FIT), "search.png": photo(BREAKS_THE_SEARCH)})
    project.add({"z.png": photo(3)})
    results = project.run()
    statuses = ["no_face", "rejected", "rejected", "failed", "failed", "ok"]
    assert list(column(results, "status").values()) == statuses
    assert list(column(results, "heads").values()) == [[]] * 5 + [["heads/z"]]
    assert results["empty.jpg"]["reason"] == "the file is empty"
    assert results["fit.png"]["reason"] == "ZeroDivisionError: in the fit"
    assert list(column(project.run(), "cached").values()) == [True] * 3 + [False] * 2 + [True]
    assert project.ran == ["fit", "faces"]


def test_rejecting_files_needs_no_workers(project):
    project.add({"cut.png": photo(1)[:45], "empty.jpg": b""})
    batch = project.plan()
    assert not batch.needs_workers
    assert [(row.status, row.cached) for row in batch.finish().results] == [("rejected", False)] * 2


def test_a_missing_model_ends_the_run_instead_of_failing_every_input(project, monkeypatch):
    def missing(*_):
        raise ModelError("how to get it")

    monkeypatch.setattr(steps.FitHead, "make", missing)
    project.add({"a.png": photo(1)})
    with pytest.raises(ModelError):
        project.run()


def test_all_faces_reuses_the_largest(project):
    project.add({"group.png": photo(1, 3), "group.face2.png": photo(2)})
    project.run()
    folders = project.run(faces="all")["group.png"]["heads"]
    assert folders == ["heads/group", "heads/group.face2", "heads/group.face3"]
    assert project.ran.count("fit") == 2
    identities = [json.loads(project.read(f"{folder}/head.json"))["identity"] for folder in folders]
    assert identities == [[0], [1], [2]]
    project.run()
    assert project.head_folders() == {"group", "group-face2"}


def test_a_person_gets_one_head_from_the_photos_that_can_be_used(project):
    good = {"ann/1.png": 1, "ann/2.png": 2, "ann/old/3.png": 3}
    project.add({name: photo(tag) for name, tag in good.items()} | {"loose.png": photo(4)})
    project.add({"ann/cat.png": photo(5, 0), "ann/empty.png": b"", "bob/empty.png": b""})
    project.add({"ann/search.png": photo(BREAKS_THE_SEARCH)})
    heads = column(project.run(by_person=True), "heads")
    expected = {name: ["heads/ann"] for name in good} | {"loose.png": ["heads/loose"]}
    assert {name: folders for name, folders in heads.items() if folders} == expected
    assert len(heads) == 8
    assert project.tags("heads/ann") == good

    Path(project.source, "ann/1.png").rename(Path(project.source, "ann/z.png"))
    project.run(by_person=True)
    assert "fit" not in project.ran
    assert project.tags("heads/ann") == {"ann/z.png": 1, "ann/2.png": 2, "ann/old/3.png": 3}


def test_a_photo_that_changes_during_the_run_is_not_stored_under_its_old_hash(project):
    project.add({"ann/1.png": photo(1), "ann/2.png": photo(2)})
    batch = project.plan(by_person=True)
    project.add({"ann/2.png": photo(9)})
    project.compute(batch, *batch.pending)
    assert [row.reason for row in batch.finish().results] == [
        None,
        "the file changed during the run",
    ]
    project.add({"ann/2.png": photo(2)})
    project.run(by_person=True)
    assert project.tags("heads/ann") == {"ann/1.png": 1, "ann/2.png": 2}


def test_a_store_with_every_blob_damaged_is_mended_by_one_run(project):
    project.add({"a.png": photo(1)})
    project.run()
    shutil.rmtree(project.out)
    for blob in Path(project.store).glob("blobs/*/*"):
        blob.write_bytes(b"damaged")
    assert project.run()["a.png"]["status"] == "ok"
    assert project.read("heads/a/head.glb") == b"head.glb [1.0]"
    assert list(Store(project.store).verify()) == []
