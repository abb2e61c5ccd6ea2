"""WebDataset shards of synthetic samples, and the encodings of their label maps."""

import io
import itertools
import json
import tarfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, UInt8
from PIL import Image

from headsmith.errors import InputError
from headsmith.formats.images import png_bytes, png_pixels
from headsmith.store.locations import Location

INDEX_FILE = "dataset.json"
DEPTH_STEPS_PER_MM = 10
UV_STEPS = 4096
"""Red and green hold the upper eight bits of u and v, and blue the lower four of each."""


@dataclass(frozen=True, eq=False)
class Sample:
    """One sample's files, by what follows its key. Each is decoded when it is asked for."""

    key: str
    files: Mapping[str, bytes]

    @cached_property
    def labels(self) -> dict[str, Any]:
        """With the keys of `SampleLabels`."""
        return json.loads(self._file("json"))

    @property
    def image(self) -> UInt8[np.ndarray, "size size 3"]:
        with Image.open(io.BytesIO(self._file("jpg")), formats=["JPEG"]) as image:
            return np.array(image.convert("RGB"))

    @property
    def normals(self) -> Float[np.ndarray, "size size 3"]:
        """Unit vectors with x right, y down and z away from the camera. Zero on the background."""
        pixels = png_pixels(self._file("normals.png"))
        vectors = pixels / np.float32(127.5) - 1
        lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
        return vectors / lengths * pixels.any(-1, keepdims=True)

    @property
    def depth_mm(self) -> Float[np.ndarray, "size size"]:
        """Along the camera's axis. Zero on the background."""
        return png_pixels(self._file("depth.png")).astype(np.float32) / DEPTH_STEPS_PER_MM

    @property
    def regions(self) -> UInt8[np.ndarray, "size size"]:
        """Indices into `schemas.synth.REGIONS`."""
        return png_pixels(self._file("regions.png"))

    @property
    def uv(self) -> Float[np.ndarray, "size size 2"]:
        """In the skin's maps. Zero where something else is seen."""
        pixels = png_pixels(self._file("uv.png")).astype(np.int32)
        fine = np.stack([pixels[..., 2] >> 4, pixels[..., 2] & 15], axis=-1)
        return (pixels[..., :2] * 16 + fine).astype(np.float32) / UV_STEPS

    def _file(self, name: str) -> bytes:
        if name not in self.files:
            raise InputError(
                f"The sample {self.key} has no {self.key}.{name}. "
                "`headsmith synth` writes the maps that the setting synth.samples.maps names."
            )
        return self.files[name]


def sample_key(index: int) -> str:
    return f"{index:09d}"


def shard_name(number: int) -> str:
    return f"shard-{number:06d}.tar"


def normals_png(
    normals: Float[np.ndarray, "size size 3"], covered: Bool[np.ndarray, "size size"]
) -> bytes:
    return png_bytes((normals * 127.5 + 128).astype(np.uint8) * covered[..., None])


def depth_png(depth_mm: Float[np.ndarray, "size size"]) -> bytes:
    file = io.BytesIO()
    steps = (depth_mm * DEPTH_STEPS_PER_MM + 0.5).clip(0, 2**16 - 1).astype(np.uint16)
    Image.fromarray(steps).save(file, "PNG", compress_level=1)
    return file.getvalue()


def uv_png(uv: Float[np.ndarray, "size size 2"]) -> bytes:
    u, v = (uv * UV_STEPS + 0.5).clip(0, UV_STEPS - 1).astype(np.uint16).transpose(2, 0, 1)
    return png_bytes(np.dstack([u >> 4, v >> 4, (u & 15) << 4 | v & 15]).astype(np.uint8))


def shard_bytes(samples: Iterable[Sample]) -> bytes:
    """A tar file with no time or owner in it, so that equal samples give equal bytes."""
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w", format=tarfile.USTAR_FORMAT) as tar:
        for sample in samples:
            for name, data in sample.files.items():
                member = tarfile.TarInfo(f"{sample.key}.{name}")
                member.size = len(data)
                tar.addfile(member, io.BytesIO(data))
    return file.getvalue()


def samples_in(shard: bytes) -> Iterator[Sample]:
    """The inverse of `shard_bytes`."""
    with tarfile.open(fileobj=io.BytesIO(shard), mode="r:") as tar:
        members = (member for member in tar if member.isfile())
        for key, own in itertools.groupby(members, lambda member: member.name.partition(".")[0]):
            files = {each.name.partition(".")[2]: tar.extractfile(each) for each in own}
            yield Sample(key, {name: file.read() for name, file in files.items() if file})


def list_shards(folder: str | Path) -> list[Location]:
    """The shards of a finished run of `synth`, in order. Raises `InputError`."""
    root = Location.parse(folder)
    try:
        return [root / name for name in json.loads((root / INDEX_FILE).read() or b"")["shards"]]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{root} holds no finished synthetic dataset: its {INDEX_FILE} is missing or lists no "
            "shards. `headsmith synth --count N --out DIR` makes one."
        ) from error


def read_samples(folder: str | Path) -> Iterator[Sample]:
    """Every sample in a folder or bucket that `synth` wrote, with one shard in memory at a time."""
    for shard in list_shards(folder):
        try:
            yield from samples_in(shard.read() or b"")
        except tarfile.TarError as error:
            raise InputError(
                f"{shard} is missing or damaged ({error}). Delete it and run `synth` again."
            ) from error
