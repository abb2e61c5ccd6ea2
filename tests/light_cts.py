"""CTs that are any bytes, and stand-ins for their steps, which pass those bytes on."""

import light_scans

from headsmith.errors import InputError
from headsmith.schemas.ct import (
    CT_SHAPE_FILE,
    EXTRACTION_FILE,
    SKULL_SUMMARY_FILE,
    BoneFit,
    ExtractionSummary,
    ScanAlignment,
    SkullSummary,
)
from headsmith.schemas.registration import Distances
from headsmith.tasks import cts
from headsmith.tasks.ct_template import MakeTemplate

NEAR = Distances(**dict.fromkeys(Distances.model_fields, 0.1))
UNUSABLE = b"no points"
"""As a landmark file."""


def slices(folder, text):
    return {f"{folder}/IM{number}": f"{text} {number}".encode() for number in range(2)}


def _extract(step, store, device):
    volume = b" ".join(sorted(own.file.location.read() for own in step.ct.files))
    volume += f" of series {step.ct.series}".encode()
    summary = ExtractionSummary(spacing_mm=[1], to_mean_head=[], parts={})
    files = {name: name.encode() + volume for name in ("skin.obj", cts.MESHES_FILE)}
    return files | {EXTRACTION_FILE: summary.model_dump_json().encode()}


def _from_skin(*names, **summaries):
    def make(step, store, device):
        if getattr(step, "landmarks", None) and step.landmarks.file.location.read() == UNUSABLE:
            raise InputError("its landmark file cannot be used")
        skin = store.read(step.extraction, "skin.obj")
        records = {name: own.model_dump_json().encode() for name, own in summaries.items()}
        return {name: name.encode() + skin for name in names} | records

    return make


def use_light_steps(patch):
    light_scans.use_light_steps(patch)
    bones = {"cranium": BoneFit(to_bone_mm=NEAR, to_template_mm=NEAR, matched_share=1)}
    skull = SkullSummary(model="stand-in", to_volume=[], face_mm=NEAR, bones=bones, landmarks={})
    laid = ScanAlignment(to_volume=[], mm_per_unit=1, distance_mm=NEAR)
    makers = {
        cts.ExtractCt: _extract,
        cts.RegisterCtFace: _from_skin("face"),
        cts.RegisterCtSkull: _from_skin(
            "registered.obj", CT_SHAPE_FILE, **{SKULL_SUMMARY_FILE: skull}
        ),
        cts.AlignScan: _from_skin("scan.obj", **{cts.ALIGNMENT_FILE: laid}),
        MakeTemplate: _from_skin("head.safetensors"),
    }
    for step, make in makers.items():
        patch.setattr(step, "make_or_reject", make)
    patch.setattr(cts.ShareSkull, "make", lambda *_: {cts.SKULL_FILE: b"the template"})


class Project(light_scans.Project):
    def run(self, **settings):
        build = self.plan(**settings)
        for stage in ("model", "scans", "cts", "people", "grafts"):
            self.compute(build, getattr(build, stage))
        return build.publish()
