"""Predicted normal maps against labels, beside normals that all face the camera."""

import io
import tarfile
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from PIL import Image

from headsmith.errors import InputError, UsageError
from headsmith.formats.scans.siblings import opened
from headsmith.formats.shards import Sample, samples_in
from headsmith.formats.sources import SourceFile, list_files
from headsmith.models.evaluation.tally import Tally
from headsmith.models.labelling.metrics import angular_errors
from headsmith.schemas.evaluation import PREDICTED, Curves
from headsmith.schemas.labelling import NormalReport
from headsmith.schemas.synth import FACE_REGIONS
from headsmith.store.locations import Location

FLAT, AT_THE_CAMERA = "facing the camera", np.array([0, 0, -1], np.float32)
LIMITS_DEG = np.linspace(0, 60, 121)
SHARES_DEG = (11.25, 22.5, 30.0)
"""The limits that papers on normals report."""
NORMALS, REGIONS = "normals.png", "regions.png"
MOST_PIXELS = 50_000_000


def evaluate_normals(predictions: Location, labels: Location) -> NormalReport:
    """Over the labels' face, or without a regions map wherever they are not black.

    A pixel that the prediction leaves black counts as facing the camera, so that leaving out what
    is hard gains nothing.
    """
    found = {_key(file): file for file in list_files(predictions)[0] if _is_map(file, predictions)}
    if not found:
        raise UsageError(f"{predictions} holds no KEY.{NORMALS}. `headsmith label` writes them.")
    tallies, results, pixels, covered = {PREDICTED: Tally(), FLAT: Tally()}, {}, 0, 0
    set_aside: dict[str, str] = {}
    is_pair = len(found) == 1 and (labels.info() or {}).get("type") == "file"
    for sample in _labelled(labels, set_aside):
        try:
            alone = next(iter(found.values())) if is_pair and labels.path[-4:] != ".tar" else None
            if not (file := found.get(sample.key, alone)):
                raise InputError("no prediction is named like it")
            ours, truth = _face_pixels(Sample(sample.key, {NORMALS: _read(file)}), sample)
        except InputError as error:
            set_aside[sample.key] = str(error)
            continue
        given = ours.any(-1, keepdims=True)
        angles = angular_errors(np.where(given, ours, AT_THE_CAMERA), truth).astype(float)
        tallies[PREDICTED].add(angles)
        tallies[FLAT].add(angular_errors(AT_THE_CAMERA, truth).astype(float))
        results[sample.key] = float(angles.mean())
        pixels, covered = pixels + len(truth), covered + int(given.sum())
    if not results and not set_aside:
        raise UsageError(f"{labels} holds neither shards nor KEY.{NORMALS}.")
    rows = tallies if results else {}
    return NormalReport(
        angle_deg={row: tally.errors() for row, tally in rows.items()},
        percent_within={
            row: dict(zip(SHARES_DEG, tally.percent_within(np.array(SHARES_DEG)), strict=True))
            for row, tally in rows.items()
        },
        coverage_percent=100 * covered / max(pixels, 1),
        curves=Curves(
            limits=LIMITS_DEG.tolist(),
            percent={row: tally.percent_within(LIMITS_DEG) for row, tally in rows.items()},
        ),
        results=results,
        set_aside=set_aside,
    )


def _labelled(labels: Location, set_aside: dict[str, str]) -> Iterator[Sample]:
    files = {file.name: file for file in list_files(labels)[0]}
    for name, file in files.items():
        try:
            if name.lower().endswith(".tar"):
                yield from samples_in(_read(file))
            elif _is_map(file, labels):
                own = {NORMALS: file, REGIONS: files.get(f"{_key(file)}.{REGIONS}")}
                yield Sample(_key(file), {part: _read(each) for part, each in own.items() if each})
        except (InputError, tarfile.TarError) as error:
            set_aside[name] = f"it cannot be read ({error})"


def _face_pixels(
    prediction: Sample, label: Sample
) -> tuple[Float[np.ndarray, "pixel 3"], Float[np.ndarray, "pixel 3"]]:
    ours, truth = _normals(prediction, "its prediction"), _normals(label, "its label")
    if ours.shape != truth.shape:
        sizes = (f"{own.shape[1]} x {own.shape[0]}" for own in (ours, truth))
        raise InputError("its prediction has {} pixels, and its label {}".format(*sizes))
    face = truth.any(-1)
    if REGIONS in label.files:
        try:
            face &= np.isin(label.regions, FACE_REGIONS)
        except (OSError, ValueError, SyntaxError) as error:
            raise InputError("its regions map is damaged, or of another size") from error
    if not face.any():
        raise InputError("its label shows no face")
    return ours[face], truth[face]


def _normals(sample: Sample, what: str) -> Float[np.ndarray, "height width 3"]:
    """From a PNG of any colour type."""
    if NORMALS not in sample.files:
        raise InputError("it has no normal map: see the setting synth.samples.maps")
    try:
        with Image.open(io.BytesIO(sample.files[NORMALS]), formats=["PNG"]) as image:
            if image.width * image.height > MOST_PIXELS:
                raise InputError(f"{what} is above the limit of {MOST_PIXELS // 10**6} megapixels")
            pixels = np.asarray(image.convert("RGBA"))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"{what} is damaged, or is not a PNG file") from error
    given = pixels[..., :3].any(-1) & (pixels[..., 3] > 0)
    return (pixels[..., :3] / np.float32(127.5) - 1) * given[..., None]


def _is_map(file: SourceFile, source: Location) -> bool:
    return file.name.lower().endswith(f".{NORMALS}") or file.location == source


def _key(file: SourceFile) -> str:
    return file.name[: -len(NORMALS) - 1] if file.name.lower().endswith(NORMALS) else file.name


def _read(file: SourceFile) -> bytes:
    with opened(file) as stream:
        return stream.read()
