"""Runs of `photos` whose models are replaced by steps that take no time."""

import json

import numpy as np

from headsmith.flows.photo_batch import PhotoBatch
from headsmith.flows.photo_jobs import heads_of
from headsmith.formats.images import png_bytes
from headsmith.schemas.detection import Face
from headsmith.schemas.head import Gaze, HeadFit, Quality, ViewCamera, ViewFit
from headsmith.schemas.head_skin import FoldCoverage, HeadSkin
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location
from headsmith.tasks import photos as steps
from headsmith.tasks import skin as skin_steps
from headsmith.tasks.expressions import SortViews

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

        batch.finish_job(job, heads_of(job, batch.settings, batch.store, make, head=batch.head))

    def run(self, **settings):
        batch = self.plan(**settings)
        if batch.needs_workers:
            steps.ShareViewer(head=batch.head).run(batch.store, "cpu")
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


def replace_models(monkeypatch):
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
