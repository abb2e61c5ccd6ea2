"""Scans of one triangle, and stand-ins for the steps that take seconds.

The files are read by the real readers. A scan's first vertex tells the stand-ins what to find.
"""

import json
import os
from functools import partial

import numpy as np

from headsmith.errors import InputError
from headsmith.flows.dataset_build import DatasetBuild
from headsmith.flows.walking import Walker, attempt
from headsmith.formats.images import png_bytes
from headsmith.models.baking.maps import ScanMaps, map_files, read_maps
from headsmith.models.dataset.reader import Dataset
from headsmith.models.dataset.skins import skin_files
from headsmith.models.tension import rig
from headsmith.models.tension.files import wrinkle_files
from headsmith.models.tension.maps import WrinkleMaps, Wrinkles
from headsmith.schemas.baking import BakeSummary
from headsmith.schemas.dataset import ScanMeasures
from headsmith.schemas.loading import load_settings
from headsmith.schemas.tension import WrinkleRecord
from headsmith.store.locations import Location
from headsmith.tasks import people, scans

NO_HEAD, BREAKS = -1, -2
SIDE = 8
GRAIN = np.arange(SIDE * SIDE, dtype=np.uint8).reshape(SIDE, SIDE, 1) // 4
"""Added to a scan's colour in its baked albedo."""


def texture(level):
    return png_bytes(np.full((2, 2, 3), level, np.uint8))


def scan(path, level, error_mm=0.1, valid=1.0, tag=None):
    """The files of `PATH.obj`. It is bare if `level` is None."""
    name = path.rpartition("/")[2]
    head = "" if level is None else f"mtllib {name}.mtl\nusemtl skin\n"
    points = f"v {level if tag is None else tag} {error_mm} {valid}\nv 999 0 0\nv 0 999 0\n"
    files = {f"{path}.obj": f"{head}{points}vt 0 0\nf 1/1 2/1 3/1\n".encode()}
    if level is not None:
        files[f"{path}.mtl"] = f"newmtl skin\nmap_Kd {name}.png\n".encode()
        files[f"{path}.png"] = texture(level)
    return files


def _first_vertex(found):
    return found.vertices[found.triangles[0, 0]].round(3).tolist()


def _register(step, store, device):
    points, found = scans.read_points(step.landmarks), step.scan.load()
    tag, error_mm, valid = _first_vertex(found)
    if tag == NO_HEAD:
        raise InputError("it is no head")
    if tag == BREAKS:
        raise ZeroDivisionError("in the fit")
    measures = ScanMeasures(
        has_albedo=found.has_colour,
        mm_per_unit=1 if points is None else np.nansum(points),
        unit="mm",
        landmark_source="shape" if points is None else "user",
        distance_median_mm=error_mm,
        distance_p95_mm=2 * error_mm,
        face_valid_share=valid,
        warnings=found.warnings,
    )
    summary = measures.model_dump_json().encode()
    return {scans.SUMMARY_FILE: summary, scans.ARRAYS_FILE: str(tag).encode()}


def _bake(step, store, device):
    found = step.scan.load()
    tag, _, valid = _first_vertex(found)
    maps = ScanMaps(
        albedo=found.textures[0][0, 0] + GRAIN if found.textures else None,
        displacement_mm=np.full((SIDE, SIDE), tag, np.float32),
        normal=np.zeros((SIDE, SIDE, 3), np.uint8),
        geometry=np.zeros((SIDE, SIDE, 3), np.float32),
        valid=np.full((SIDE, SIDE), valid > 0),
        summary=BakeSummary(**dict.fromkeys(BakeSummary.model_fields, valid)),
    )
    return map_files(maps)


def _check(step, store, device):
    read_maps(partial(scans.blob_if_any, store, step.maps))
    measures = store.read(step.registration, scans.SUMMARY_FILE)
    return {scans.MEASURES_FILE: measures, scans.HEAT_MAP_FILE: texture(9)}


def _clean(step, store, device):
    record = {"weights": {}, "notes": [] if step.raw_neutral else ["Coarse masks only."]}
    files = skin_files(people._skin(store, step.maps))
    return {**files, people.EXPRESSION_FILE: json.dumps(record).encode()}


def _aggregate(step, store, device):
    """Both maps are the darkest expression's."""
    expressions = list(people._LazyExpressions(store, step.expressions))
    skin = min((each.skin for each in expressions), key=lambda skin: skin.displacement_mm.min())
    side = Wrinkles(skin.albedo, skin.displacement_mm, np.ones(1), np.ones((1, 3)))
    record = WrinkleRecord(
        model="stand-in",
        source="scans",
        expressions={each.name: {} for each in expressions},
        notes=expressions[0].notes,
    )
    return wrinkle_files(WrinkleMaps(side, side, record))


def use_light_steps(patch):
    patch.setattr(scans.RegisterScan, "make_or_reject", _register)
    patch.setattr(scans.BakeMaps, "make_or_reject", _bake)
    patch.setattr(scans.CheckQuality, "make", _check)
    patch.setattr(scans.ExportMesh, "make", lambda *_: {"registered.obj": b"mesh"})
    patch.setattr(scans.ShareModel, "make", lambda *_: {scans.MODEL_FILE: b"model"})
    patch.setattr(people.CleanExpression, "make", _clean)
    patch.setattr(people.AggregateWrinkles, "make", _aggregate)
    patch.setattr(people, "_rig", lambda *_: None)
    patch.setattr(rig, "rig_files", lambda _: {})


class Project:
    """Runs the flow's stages in this process. Everybody is in training unless a test says so."""

    def __init__(self, root):
        self.source, self.out, self.store = f"{root}/scans", f"{root}/out", f"{root}/store"
        self.ran = []

    def add(self, *groups):
        for files in groups:
            for name, data in files.items():
                (Location.parse(self.source) / name).write(data)

    def remove(self, *names):
        for name in names:
            (Location.parse(self.source) / name).remove()

    def rename(self, old, new):
        os.rename(f"{self.source}/{old}", f"{self.source}/{new}")

    def plan(self, splits=None, dataset=None, **flags):
        self.ran.clear()
        splits = {"validation_share": 0, "test_share": 0, **(splits or {})}
        settings = load_settings(
            store=self.store, dataset={"splits": splits, **(dataset or {})}, **flags
        )
        return DatasetBuild(self.source, self.out, settings)

    def compute(self, build, stage):
        for job in stage.pending:

            def make(step, name=job.name):
                self.ran.append((step.recipe.kind, name))
                return step.run(build.store, "cpu")

            stage.finish(
                job, attempt(job, Walker(build.settings, build.store, make, head=build.head))
            )

    def run(self, **settings):
        build = self.plan(**settings)
        if build.needs_workers:
            for stage in ("model", "scans", "people", "grafts"):
                self.compute(build, getattr(build, stage))
        return build.publish()

    def dataset(self, version=None):
        return Dataset(self.out, version)

    def people(self):
        return {row.person: row for row in self.dataset().people()}

    def results(self):
        lines = (Location.parse(self.out) / "results.jsonl").read().splitlines()
        return {row["input"]: row for row in map(json.loads, lines)}

    def changes(self):
        return {(each.name, each.change) for each in self.dataset().manifest.changes}
