"""`index.html`: a run's heads and the inputs that it set aside, with a 3D viewer."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from statistics import median
from typing import Self
from urllib.parse import quote

import jinja2

from headsmith.reports.viewer_data import (
    HEAD_SCRIPT,
    model_script,
    shared_viewer_files,
    viewer_files,
)
from headsmith.schemas.head import HeadFit
from headsmith.schemas.head_skin import HeadSkin
from headsmith.schemas.results import InputResult

__all__ = ["gallery_files", "shared_viewer_files", "viewer_files"]

ASSETS = ("gallery.css", "gallery.js", "mesh.js", "renderer.js")
LINKED_FILES = ("head.glb", "neutral.obj", "posed.obj", "head.json", "albedo.png", "visibility.png")
SKIN_FILES = ("displacement.exr", "normal.png", "skin.json")
STATUS_LABELS = {"no_face": "No face", "rejected": "Rejected", "failed": "Failed"}


@dataclass(frozen=True)
class _SkinNotes:
    """What a head's card says of its skin."""

    folds: str
    has_pores: bool
    measured: str | None
    priors: list[str]

    @classmethod
    def of(cls, skin: HeadSkin) -> Self:
        folds = f"{skin.folds.measured:.0%} of the face"
        if skin.folds.mirrored >= 0.01:
            folds += f", and mirrored onto {skin.folds.mirrored:.0%} more"
        if skin.folds.source == "deca":
            folds += "; drawn by DECA's decoder from what it saw there"
        by_reason: dict[str | None, list[str]] = {}
        for name, region in skin.regions.items():
            by_reason.setdefault(region.reason, []).append(name.replace("_", " "))
        measured = None
        if patches := skin.measured_patches:
            distance_mm = median(patch.pore_distance_mm for patch in patches)
            measured = (
                f"about {distance_mm:.1f} mm apart, "
                f"in {len(patches)} patch{'es' * (len(patches) > 1)} "
                f"({', '.join(by_reason.pop(None))})"
            )
        priors = [
            f"{'whole face' if len(names) == len(skin.regions) else ', '.join(names)} ({reason})"
            for reason, names in by_reason.items()
        ]
        return cls(folds, skin.detail == "pores", measured, priors)


def gallery_files(
    results: Sequence[InputResult],
    fits: Mapping[str, HeadFit],
    skins: Mapping[str, HeadSkin] | None = None,
) -> dict[str, bytes]:
    """The page and its assets, by path from the run's folder.

    `fits` and `skins` are keyed by head folder. A coarse head has no skin.
    """
    skins = skins or {}
    inputs: dict[str, list[str]] = {}
    for result in results:
        for folder in result.heads:
            inputs.setdefault(folder, []).append(result.input)
    heads = [
        {
            "name": folder.rpartition("/")[2],
            "url": quote(os.fsencode(folder)),
            "inputs": names,
            "fit": fits[folder],
            "skin": _SkinNotes.of(skins[folder]) if folder in skins else None,
            "files": LINKED_FILES + (SKIN_FILES if folder in skins else ()),
            "model_script": model_script(fits[folder].model),
        }
        for folder, names in inputs.items()
    ]
    templates = resources.files("headsmith.reports") / "templates"
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string((templates / "gallery.html").read_text("utf-8")).render(
        heads=heads,
        flagged_count=sum(not fits[folder].quality.ok for folder in inputs),
        input_count=len(results),
        set_aside=[result for result in results if result.status != "ok"],
        status_labels=STATUS_LABELS,
        head_script=HEAD_SCRIPT,
    )
    assets = {f"viewer/{name}": (templates / name).read_bytes() for name in ASSETS}
    # A file name that is not valid Unicode reaches here with surrogates in it.
    return {"index.html": page.encode("utf-8", "replace"), **assets}
