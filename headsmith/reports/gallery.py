"""`index.html`: a run's heads and the inputs that it set aside, with a 3D viewer."""

import itertools
import os
from collections.abc import Mapping, Sequence
from importlib import resources
from urllib.parse import quote

from headsmith.reports.cards import FitNotes, SkinNotes
from headsmith.reports.pages import rendered
from headsmith.reports.viewer_data import (
    HEAD_SCRIPT,
    model_script,
)
from headsmith.schemas.head import HeadFit
from headsmith.schemas.head_skin import HeadSkin
from headsmith.schemas.results import InputResult

ASSETS = ("gallery.css", "gallery.js", "mesh.js", "renderer.js")
LINKED_FILES = ("head.glb", "neutral.obj", "posed.obj", "head.json", "albedo.png", "visibility.png")
SKIN_FILES = ("displacement.exr", "normal.png", "skin.json")
MAX_CARDS = 2000
"""Of heads, and of inputs set aside. A browser slows down with more; `results.jsonl` has all."""


def gallery_files(
    results: Sequence[InputResult],
    fits: Mapping[str, HeadFit | FitNotes],
    skins: Mapping[str, HeadSkin | SkinNotes] | None = None,
) -> dict[str, bytes]:
    """The page and its assets, by path from the run's folder.

    `fits` and `skins` are keyed by head folder. A coarse head has no skin.
    """
    skins = skins or {}
    inputs: dict[str, list[str]] = {}
    for result in results:
        for folder in result.heads:
            inputs.setdefault(folder, []).append(result.input)
    notes = {
        name: FitNotes.of(own) if isinstance(own, HeadFit) else own for name, own in fits.items()
    }
    set_aside = [result for result in results if result.status != "ok"]
    heads = [
        {
            "name": folder.rpartition("/")[2],
            "url": quote(os.fsencode(folder)),
            "inputs": names,
            "fit": notes[folder],
            "skin": SkinNotes.of(skin) if isinstance(skin := skins.get(folder), HeadSkin) else skin,
            "files": LINKED_FILES + (SKIN_FILES if folder in skins else ()),
            "model_script": model_script(fits[folder].model),
        }
        for folder, names in itertools.islice(inputs.items(), MAX_CARDS)
    ]
    templates = resources.files("headsmith.reports") / "templates"
    page = rendered(
        "gallery.html",
        heads=heads,
        flagged_count=sum(not notes[folder].ok for folder in inputs),
        input_count=len(results),
        head_count=len(inputs),
        set_aside=set_aside[:MAX_CARDS],
        set_aside_count=len(set_aside),
        head_script=HEAD_SCRIPT,
    )
    assets = {f"viewer/{name}": (templates / name).read_bytes() for name in ASSETS}
    return {"index.html": page, **assets}
