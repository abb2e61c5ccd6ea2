"""The user's backgrounds and wrinkle maps, reduced once and then read from the store."""

import dataclasses
import functools
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from headsmith.errors import HeadsmithError, InputError
from headsmith.formats.images import Pixels, png_bytes, png_pixels
from headsmith.schemas.artifacts import Artifact
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.tasks.casting import NEUTRAL_ALBEDO, Background, WrinkleSource
from headsmith.tasks.keys import (
    keyed_as,
)
from headsmith.tasks.steps import (
    Step,
)

if TYPE_CHECKING:
    from headsmith.models.synth.relief import Donor
    from headsmith.models.tension.maps import WrinkleMaps

REASON_FILE, PHOTO_FILE, THUMBNAIL_FILE = "reason.txt", "photo.png", "thumbnail.png"
HELD_PHOTO_PIXELS = 20_000_000


@dataclass(frozen=True)
class ReduceBackground(Step, kind="background", version=1):
    photo: Background
    size: int

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.formats.photos import decode_photo
        from headsmith.models.synth.backgrounds import reduced_photo

        try:
            with self.photo.file.open() as (file, sha256):
                if sha256 != self.photo.sha256:
                    raise InputError("it changed during the run")
                try:
                    pixels = decode_photo(file).pixels
                except InputError as error:
                    return {REASON_FILE: str(error).encode()}
        except InputError as error:
            raise InputError(f"The background {self.photo.file.location}: {error}.") from error
        return {PHOTO_FILE: png_bytes(reduced_photo(pixels, self.size))}


@dataclass(frozen=True)
class ReduceWrinkles(Step, kind="donor", version=1):
    source: WrinkleSource
    size: int
    vertex_count: int

    def in_key(self) -> dict[str, Any]:
        return {"source": keyed_as("maps", self.source)}

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        try:
            return self._files()
        except (HeadsmithError, MemoryError):
            raise
        except Exception as error:  # Pillow, OpenEXR, safetensors and pydantic share no class
            return {REASON_FILE: " ".join(str(error).split())[:200].encode()}

    def _files(self) -> dict[str, bytes]:
        from headsmith.models.tension.files import read_wrinkle_maps, wrinkle_files
        from headsmith.models.tension.grafting import COMPARED_PX
        from headsmith.models.tension.resampling import as_levels, at_size

        folder = self.source.folder
        maps = read_wrinkle_maps(lambda name: (folder / name).read())
        if any(len(own.full_tension) != self.vertex_count for own in maps.both):
            raise ValueError(f"they were made with another head model, {maps.record.model}")
        compressed, expanded = (
            dataclasses.replace(
                own,
                albedo=None
                if own.albedo is None
                else as_levels(at_size(own.albedo[..., :3], self.size)),
                offset_mm=at_size(
                    np.nan_to_num(own.offset_mm, posinf=0, neginf=0), self.size, "bicubic"
                ),
            )
            for own in maps.both
        )
        files = wrinkle_files(dataclasses.replace(maps, compressed=compressed, expanded=expanded))
        if albedo := (folder / NEUTRAL_ALBEDO).read():
            with Image.open(io.BytesIO(albedo), formats=["PNG"]) as image:
                pixels = np.asarray(image.convert("RGB"))
            for name, size in ((NEUTRAL_ALBEDO, self.size), (THUMBNAIL_FILE, COMPARED_PX)):
                files[name] = png_bytes(as_levels(at_size(pixels, size)))
        return files


class PhotoPicker:
    """Draws backgrounds. One that cannot be decoded gives way to the next, and is noted."""

    def __init__(self, store: Store, photos: Sequence[Background], size: int) -> None:
        self._store, self._photos, self._size = store, photos, size
        self._read = functools.lru_cache(HELD_PHOTO_PIXELS // (6 * size**2))(self._pixels_or_reason)
        self.remarks: set[str] = set()

    def __call__(self, random: np.random.Generator) -> tuple[str, Pixels]:
        first, count = int(random.integers(len(self._photos))), len(self._photos)
        for step in range(count):
            photo = self._photos[(first + step) % count]
            if not isinstance(found := self._read(photo), str):
                return photo.file.name, found
            self.remarks.add(f"The background {photo.file.name} was left out: {found}.")
        raise InputError("\n".join(["No background can be read.", *sorted(self.remarks)[:10]]))

    def _pixels_or_reason(self, photo: Background) -> Pixels | str:
        files = _files(self._store, ReduceBackground(photo, self._size))
        return (
            files[REASON_FILE].decode() if REASON_FILE in files else png_pixels(files[PHOTO_FILE])
        )


def load_donors(
    store: Store, sources: Sequence[WrinkleSource], size: int, vertex_count: int
) -> tuple[dict[str, "Donor"], list[str]]:
    """The usable ones by name, and a remark on each of the others."""
    from headsmith.models.synth.relief import Donor

    donors, remarks = {}, []
    for source in sources:
        step = ReduceWrinkles(source, size, vertex_count)
        files = _files(store, step, (REASON_FILE, THUMBNAIL_FILE))
        if reason := files.get(REASON_FILE):
            remarks.append(f"The wrinkle maps of {source.name} were left out: {reason.decode()}.")
        else:
            thumbnail = png_pixels(files[THUMBNAIL_FILE]) if files else None
            donors[source.name] = Donor(thumbnail, functools.partial(_read_donor, store, step))
    if sources and not donors:
        raise InputError("\n".join(["No wrinkle maps can be used.", *remarks[:10]]))
    return donors, remarks


def _read_donor(store: Store, step: ReduceWrinkles) -> tuple[Pixels | None, "WrinkleMaps"]:
    from headsmith.models.tension.files import read_wrinkle_maps

    files = _files(store, step)
    albedo = png_pixels(files[NEUTRAL_ALBEDO]) if NEUTRAL_ALBEDO in files else None
    return albedo, read_wrinkle_maps(files.get)


def _files(store: Store, step: Step, only: Sequence[str] | None = None) -> dict[str, bytes]:
    """Made now, if the store lacks them or holds them damaged."""

    def read(artifact: Artifact) -> dict[str, bytes]:
        return {
            name: store.read(artifact, name) for name in artifact.blobs if name in (only or [name])
        }

    try:
        return read(store.get(step.recipe.key) or step.run(store, "cpu"))
    except DamagedArtifactError:
        return read(step.run(store, "cpu"))
