"""A head's folder from `photos`, or a person's from `dataset`, read for animation."""

import io
import json
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import safetensors.torch
from PIL import Image

from headsmith.errors import HeadsmithError, InputError
from headsmith.formats.exr import exr_pixels
from headsmith.models.deca.detail.layer import DetailLayer
from headsmith.models.deca.detail.weights import DETAIL_FILE
from headsmith.models.fit.textures import USUAL_IRIS
from headsmith.models.head.eyeballs import eye_texture
from headsmith.models.head.model import HeadModel
from headsmith.models.head.mouth import mouth_texture
from headsmith.models.tension.files import RECORD_FILE, read_wrinkle_maps
from headsmith.models.tension.head import RiggedHead, normals_of
from headsmith.models.tension.maps import WrinkleMaps
from headsmith.models.tension.rig import RIG_FILE, Rig
from headsmith.store.locations import Location

Content = TypeVar("Content")

CLAY = np.full((16, 16, 3), 180, np.uint8)
"""The albedo of a scan without colour."""


def read_head(model: HeadModel, folder: Location) -> RiggedHead:
    """Raises `InputError`, naming the file that is missing or damaged."""

    def read(name: str, decode: Callable[[bytes], Content]) -> Content | None:
        data = (folder / name).read()
        try:
            return None if data is None else decode(data)
        except HeadsmithError:
            raise
        except Exception as error:  # Pillow, OpenEXR, safetensors and pydantic share no class
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"{folder / name} cannot be used: {cause}") from error

    scanned = read(RIG_FILE, lambda data: _scanned_rig(model, data))
    rig = scanned or read("head.json", lambda data: _fitted_rig(model, data))
    if rig is None:
        raise InputError(f"{folder} has neither head.json nor {RIG_FILE}.")
    albedo, normal, eyes, mouth = (
        read(f"{name}.png", _colours) for name in ("albedo", "normal", "eyes", "mouth")
    )
    if albedo is None and scanned is None:
        raise InputError(f"{folder / 'albedo.png'} is missing.")
    height = read("displacement.exr", lambda data: _square(np.nan_to_num(exr_pixels(data))))
    if height is not None and normal is None:
        normal = normals_of(rig, height)
    wrinkles = read(RECORD_FILE, lambda _: _wrinkles(model, folder))
    return RiggedHead(
        rig,
        CLAY if albedo is None else albedo,
        eye_texture(USUAL_IRIS) if eyes is None else eyes,
        mouth_texture() if mouth is None else mouth,
        height,
        normal,
        wrinkles,
        None if wrinkles else read(DETAIL_FILE, lambda data: DetailLayer.from_bytes(data, model)),
    )


def _fitted_rig(model: HeadModel, data: bytes) -> Rig:
    content = json.loads(data)
    _check(model, content.get("model"), np.array(content.get("identity"), float))
    return Rig.of(model, content["identity"])


def _scanned_rig(model: HeadModel, data: bytes) -> Rig:
    tensors = safetensors.torch.load(data)
    _check(model, json.loads(tensors["model"].numpy().tobytes()), tensors["identity"].numpy())
    if tensors["rest"].shape != model.template.shape or not tensors["rest"].isfinite().all():
        raise ValueError("its vertices are not the model's")
    return Rig(model, tensors["identity"], tensors["rest"])


def _check(model: HeadModel, name: object, identity: np.ndarray) -> None:
    if name != model.name:
        raise ValueError(f"it was made with the model {name}, and this is {model.name}")
    if identity.shape != (len(model.identity_basis),) or not np.isfinite(identity).all():
        raise ValueError(f"its identity is not {len(model.identity_basis)} numbers")


def _wrinkles(model: HeadModel, folder: Location) -> WrinkleMaps:
    try:
        maps = read_wrinkle_maps(lambda name: (folder / name).read())
    except (OSError, RuntimeError, safetensors.SafetensorError) as error:
        raise InputError(f"The wrinkle maps in {folder} cannot be used: {error}") from error
    if any(len(own.full_tension) != len(model.template) for own in maps.both):
        raise ValueError(f"it is for the model {maps.record.model}, and this is {model.name}")
    return maps


def _colours(data: bytes) -> np.ndarray:
    """An image editor may have added transparency or a palette."""
    with Image.open(io.BytesIO(data), formats=["PNG"]) as image:
        return _square(np.array(image.convert("RGB")))


def _square(pixels: np.ndarray) -> np.ndarray:
    if pixels.shape[0] != pixels.shape[1]:
        raise ValueError(f"it has {pixels.shape[1]} x {pixels.shape[0]} pixels, and is not square")
    return pixels
