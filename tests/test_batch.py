"""Planning, caching and publishing, with the models replaced by steps that take no time."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from headsmith.cli.summary import exit_status
from headsmith.errors import HeadsmithError, ModelError, UsageError
from headsmith.flows.batch import PhotoBatch
from headsmith.flows.heads import heads_of
from headsmith.formats.images import png_bytes
from headsmith.schemas.detection import Face
from headsmith.schemas.head import Gaze, HeadFit, Quality, ViewCamera, ViewFit
from headsmith.schemas.head_skin import FoldCoverage, HeadSkin
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks import photos as steps
from headsmith.tasks import skin as skin_steps
from headsmith.tasks.expressions import SortViews
from headsmith.tasks.output import safe_name

BREAKS_THE_SEARCH, BREAKS_THE_FIT = 250, 251


def photo(tag, faces=1):
    """Its pixels tell the stand-ins what to find."""
    return png_bytes(np.full((4, 4, 3), (tag, faces, 0), np.uint8))


def find_faces(photo, settings):
    tag, count, _ = photo.pixels[0, 0]
    if tag == BREAKS_THE_SEARCH:
        raise ZeroDivisionError("in the search")
    shared = {"irises": ([(0, 0)] * 5,) * 2, "score": 1, "disagreement": 0, "reliable": True}
    return [Face(landmarks=[(index, 0)] * 468, **shared) for index in range(count)]


def fit_files(step, store, device):
    tags = [int(photo.pixels[0, 0, 0]) for photo in steps.LazyPhotos(step.views)]
    if BREAKS_THE_FIT in tags:
        raise ZeroDivisionError("in the fit")
    unit = np.eye(3).tolist()
    shared = {
        "camera": ViewCamera(K=unit, R=unit, t=(0, 0, 1), width=4, height=4, focal_source="exif"),
        "gaze": Gaze(yaw_deg=0, pitch_deg=0),
        "light": [],
        "landmarks_2d": [],
        "landmark_error": 0,
    }
    fit = HeadFit(
        model="stand-in",
        identity=[step.views[0].face.landmarks[0][0]],
        landmarks_3d=[],
        quality=Quality(ok=True, flags=[]),
        views=[ViewFit(expression={"tag": tag}, **shared) for tag in tags],
    )
    return {"fit.json": fit.model_dump_json().encode()}


def files_named(name):
    def make(step, store, device):
        views = steps.read_fit(store, step.fit).views
        return {name: f"{name} {[view.expression['tag'] for view in views]}".encode()}

    return make


def patch_files(step, store, device):
    return {f"patch_{number:03}.png": photo(number) for number in range(step.settings.count)}


def recovered_file(step, store, device):
    return {"recovered.json": " ".join(step.names).encode()}


def skin_files(step, store, device):
    """The maps list the patches in the order in which they arrived."""
    detail = "pores" if step.patches else "wrinkles"
    skin = HeadSkin(detail=detail, folds=FoldCoverage(measured=0.5, mirrored=0))
    names = b" ".join(store.read(batch, "recovered.json") for batch in step.recoveries)
    maps = dict.fromkeys(["displacement.exr", "normal.png"], names or b"folds")
    return {"skin.json": skin.model_dump_json().encode(), **maps}


class Project:
    def __init__(self, root):
        self.source, self.out, self.store = f"{root}/photos", f"{root}/out", f"{root}/store"
        self.ran = []

    def add(self, files):
        for name, data in files.items():
            (Location.parse(self.source) / name).write(data)

    def plan(self, **settings):
        self.ran.clear()
        settings = {"detail": "coarse"} | settings
        return PhotoBatch(self.source, self.out, Settings(store=self.store, **settings))

    def compute(self, batch, job):
        def make(step):
            self.ran.append(step.recipe.kind)
            return step.run(batch.store, "cpu")

        batch.finish_job(job, heads_of(job, batch.settings, batch.store, make))

    def run(self, **settings):
        batch = self.plan(**settings)
        if batch.needs_workers:
            steps.ShareViewer().run(batch.store, "cpu")
        for job in batch.pending:
            self.compute(batch, job)
        batch.finish()
        return self.results()

    def read(self, name):
        return (Location.parse(self.out) / name).read()

    def results(self):
        return {
            row["input"]: row for row in map(json.loads, self.read("results.jsonl").splitlines())
        }

    def tags(self, folder):
        views = json.loads(self.read(f"{folder}/head.json"))["views"]
        return {view["input"]: view["expression"]["tag"] for view in views}

    def head_folders(self):
        return {name.split("/")[0] for name in (Location.parse(self.out) / "heads").sizes()}


def column(results, key):
    return {name: result[key] for name, result in results.items()}


@pytest.fixture(autouse=True)
def stand_ins(monkeypatch):
    monkeypatch.setattr("headsmith.models.landmarks.faces.find_faces", find_faces)
    monkeypatch.setattr(steps.FitHead, "make", fit_files)
    monkeypatch.setattr(SortViews, "make", lambda *_: {"views.json": b"{}"})
    monkeypatch.setattr(steps.BakeTextures, "make", files_named("albedo.png"))
    monkeypatch.setattr(steps.ExportHead, "make", files_named("head.glb"))
    monkeypatch.setattr(steps.ShareViewer, "make", lambda *_: {"viewer/model.js": b"model"})
    monkeypatch.setattr(skin_steps.FindFolds, "make", files_named("folds.exr"))
    monkeypatch.setattr(skin_steps.CutPatches, "make", patch_files)
    monkeypatch.setattr(skin_steps.RecoverPatches, "make", recovered_file)
    monkeypatch.setattr(skin_steps.MakeSkinMaps, "make", skin_files)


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


def test_a_store_with_every_blob_damaged_is_mended_by_one_run(project):
    project.add({"a.png": photo(1)})
    project.run()
    shutil.rmtree(project.out)
    for blob in Path(project.store).glob("blobs/*/*"):
        blob.write_bytes(b"damaged")
    assert project.run()["a.png"]["status"] == "ok"
    assert project.read("heads/a/head.glb") == b"head.glb [1.0]"
    assert list(Store(project.store).verify()) == []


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
