"""A synthetic dataset's card, its contact sheet, a picture of its labels, and its page."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from headsmith.formats.images import jpeg_bytes
from headsmith.formats.shards import Sample
from headsmith.models.synth.points import DENSE_COUNT
from headsmith.reports.pages import rendered
from headsmith.reports.sheets import grid
from headsmith.schemas.synth import REGIONS, SynthSummary

SHEET_FILE, LABELS_FILE, CARD_FILE = "contact_sheet.jpg", "labels.jpg", "dataset-card.md"
COCO_FILE = "coco.json"
REPORT_FILES = (SHEET_FILE, LABELS_FILE, CARD_FILE, "index.html")
SHEET_SAMPLES, SHEET_COLUMNS, LABELLED_SAMPLES = 48, 8, 3
TILE_PX = 256
SEEN, HIDDEN = (60, 255, 120), (255, 70, 70)
DEPTH_SPAN_MM = 220.0
TEXTURE_WORDS = {
    "gan": "the GAN {gan}",
    "basis": "the albedo basis of the head model {head}",
    "plain": "plain painted skin, as the head model {head} has no albedo basis",
}
MAP_WORDS = {
    "normals": "Unit normals with the relief, in the camera's frame: level / 127.5 - 1",
    "depth": "16 bits, in tenths of a millimetre along the camera's axis",
    "regions": ", ".join(f"{number} {name}" for number, name in enumerate(REGIONS)),
    "uv": "On the skin: u is (16 red + blue // 16) / 4096, and v is (16 green + blue % 16) / 4096",
}
LIMITS = (
    "Nobody here is real, and every label comes from the renderer, not from a person.",
    "Scalp hair, brows and beards come from the textures, with a textured shell for the hair's "
    "outline. Strand hair and clothes are left for later: the shoulders are a form of one colour.",
    "The faces vary only as the people behind the head model and the textures do. The models that "
    "come with headsmith learned shape from samples of ICT-FaceKit (USC Institute for Creative "
    "Technologies, MIT) and skin from the Face Research Lab London Set (DeBruine and Jones 2017, "
    "CC BY 4.0), whose people are adults and mostly white.",
    "The odds of expressions, hair, light and cameras were chosen, and not measured.",
    "Inferred attributes are those of a cluster of training people, and nobody's own.",
)


def texture_words(summary: SynthSummary) -> str:
    return TEXTURE_WORDS[summary.texture].format(**summary.models)


def synth_report(summary: SynthSummary, samples: Sequence[Sample]) -> dict[str, bytes]:
    """`samples` are the dataset's first."""
    values = _values(summary)
    tiles = [_tile(sample.image) for sample in samples]
    rows = [_labelled(sample) for sample in samples[:LABELLED_SAMPLES]]
    return {
        SHEET_FILE: jpeg_bytes(grid(tiles, min(SHEET_COLUMNS, len(tiles)))),
        LABELS_FILE: jpeg_bytes(grid([tile for row in rows for tile in row], len(rows[0]))),
        CARD_FILE: rendered("synth.md", **values),
        "index.html": rendered("synth.html", **values),
    }


def _values(summary: SynthSummary) -> dict[str, Any]:
    settings, donors = summary.settings, len(summary.wrinkle_donors)
    wrinkles = f"grafted from the nearest of {donors} given" if donors else "procedural"
    maps = "albedo and displacement" if settings.wrinkles == "both" else settings.wrinkles
    facts = {
        "Samples": f"{summary.count:,}, of {settings.size} x {settings.size} pixels",
        "People": f"{-(-summary.count // settings.views_per_person):,}",
        "Seed": summary.seed,
        "Head model": summary.models["head"],
        "Textures": texture_words(summary),
        "Shapes": f"from each texture, by the method {settings.geometry}"
        if summary.texture == "gan"
        else "the head model's prior",
        "Tension wrinkles": "none" if settings.wrinkles == "none" else f"{wrinkles}, in {maps}",
        "Pores": "simulated" if settings.pores else "none",
        "Backgrounds": f"photos, from {summary.backgrounds:,} given"
        if summary.backgrounds
        else "procedural",
    }
    files = {
        "KEY.jpg": "The picture",
        "KEY.json": f"68 and {DENSE_COUNT} landmarks with their visibility, the camera, and every "
        "drawn parameter. Pixel centres are at whole numbers",
        **{f"KEY.{name}.png": words for name, words in MAP_WORDS.items() if name in settings.maps},
    }
    return {"summary": summary, "facts": facts, "files": files, "limits": LIMITS}


def _tile(pixels: np.ndarray) -> Image.Image:
    return Image.fromarray(pixels.astype(np.uint8)).convert("RGB").resize((TILE_PX, TILE_PX))


def _labelled(sample: Sample) -> list[Image.Image]:
    labels, tiles = sample.labels, []
    for name, radius in (("landmarks", 1.2), ("dense", 0.4)):
        tiles.append(_tile(sample.image))
        pen = ImageDraw.Draw(tiles[-1])
        places = (np.array(labels[f"{name}_2d"]) + 0.5) * TILE_PX / labels["size"]
        for place, visible in zip(places, labels[f"{name}_visible"], strict=True):
            pen.rectangle([*(place - radius), *(place + radius)], SEEN if visible else HIDDEN)
    if "normals.png" in sample.files:
        tiles.append(_tile(127.5 + sample.normals * (127, -127, -127)))
    if "depth.png" in sample.files:
        depth = sample.depth_mm
        behind = (depth - min(z for _, _, z in labels["landmarks_3d"])) / DEPTH_SPAN_MM
        tiles.append(_tile((depth > 0) * (255 - 215 * behind.clip(0, 1))))
    if "regions.png" in sample.files:
        palette = np.random.default_rng(3).integers(50, 256, (len(REGIONS), 3))
        tiles.append(_tile(palette[sample.regions] * (sample.regions > 0)[..., None]))
    if "uv.png" in sample.files:
        tiles.append(_tile(np.pad(255 * sample.uv, ((0, 0), (0, 0), (0, 1)))))
    return tiles
