"""`index.html`: a run's heads and the inputs that it set aside, with a 3D viewer."""

import os
from collections.abc import Mapping, Sequence
from importlib import resources
from urllib.parse import quote

import jinja2

from headsmith.reports.viewer_data import (
    HEAD_SCRIPT,
    model_script,
    shared_viewer_files,
    viewer_files,
)
from headsmith.schemas.head import HeadFit
from headsmith.schemas.results import InputResult

__all__ = ["gallery_files", "shared_viewer_files", "viewer_files"]

ASSETS = ("gallery.css", "gallery.js", "mesh.js", "renderer.js")
LINKED_FILES = ("head.glb", "neutral.obj", "posed.obj", "head.json", "albedo.png", "visibility.png")
STATUS_LABELS = {"no_face": "No face", "rejected": "Rejected", "failed": "Failed"}


def gallery_files(results: Sequence[InputResult], fits: Mapping[str, HeadFit]) -> dict[str, bytes]:
    """The page and its assets, by path from the run's folder. `fits` is keyed by head folder."""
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
        linked_files=LINKED_FILES,
        head_script=HEAD_SCRIPT,
    )
    assets = {f"viewer/{name}": (templates / name).read_bytes() for name in ASSETS}
    # A file name that is not valid Unicode reaches here with surrogates in it.
    return {"index.html": page.encode("utf-8", "replace"), **assets}
