"""The textured faces in a built dataset, or among the heads that `photos` made."""

import hashlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from headsmith.errors import InputError
from headsmith.formats.datasets import Tables, read_manifest
from headsmith.schemas.dataset import SHAPE_FILE
from headsmith.store.locations import Location, printable

if TYPE_CHECKING:
    import numpy as np

HEAD_FILES = {"albedo": "albedo.png", "mask": "visibility.png", "shape": "neutral.obj"}
VALID_FROM = 200
"""In a mask. Below it, a head's texel was filled in or borrowed from the other side."""


@dataclass(frozen=True)
class SourceFace:
    name: str
    person: str
    files: Mapping[str, tuple[Location, str]]
    """The place and SHA-256 of its `albedo`, `mask` and `shape`."""


@dataclass(frozen=True)
class Source:
    faces: Sequence[SourceFace]
    warnings: Sequence[str]
    reserved: Sequence[str]
    """People whom the dataset holds out."""
    summary: Mapping[str, Any]


def square_pixels(data: bytes, mode: str, noun: str) -> "np.ndarray":
    import numpy as np
    from PIL import Image

    try:
        with Image.open(io.BytesIO(data)) as image:
            if image.width != image.height:
                raise InputError(f"its {noun} is not square")
            if image.mode.startswith("I"):  # 16 bits, which Pillow would clip and not scale
                return np.array(Image.fromarray((np.array(image) >> 8).astype("u1")).convert(mode))
            return np.array(image.convert(mode))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"its {noun} is damaged, or is no picture") from error


def dataset_faces(root: Location, version: int) -> Source:
    """Every expression's texture goes with the person's neutral shape (section 9)."""
    manifest = read_manifest(root, version)
    tables = Tables.read(root, manifest)
    hashes = {file.path: file.sha256 for file in tables.files}
    folders = {scan.input: scan.folder for scan in tables.scans if "poor_fit" not in scan.flags}
    neutrals = {row.person: folders.get(row.neutral_input or "") for row in tables.people}
    faces, warnings = [], []
    for scan in tables.scans:
        if scan.has_albedo and scan.input in folders:
            paths = {
                "albedo": f"{scan.folder}/albedo.png",
                "mask": f"{scan.folder}/valid.png",
                "shape": f"{neutrals.get(scan.person) or scan.folder}/{SHAPE_FILE}",
            }
            files = {role: (root / path, hashes[path]) for role, path in paths.items()}
            faces.append(SourceFace(scan.input, scan.person, files))
        else:
            cause = "its registration is poor" if scan.has_albedo else "it has no colour"
            warnings.append(f"{scan.input} was left out: {cause}.")
    reserved = [row.person for row in tables.people if row.split != "train"]
    summary = {"dataset_version": manifest.version, "dataset_digest": manifest.digest}
    return Source(faces, warnings, reserved, summary)


def head_faces(root: Location) -> Source:
    """A head's folder names its person."""
    faces, warnings = [], []
    for path in root.sizes():
        *folders, file = path.split("/")
        if file != "head.json" or not folders or any(own.startswith(".") for own in folders):
            continue
        folder, name = root / "/".join(folders), printable("/".join(folders))
        files = {role: (folder / own).read() for role, own in HEAD_FILES.items()}
        if missing := [HEAD_FILES[role] for role, data in files.items() if data is None]:
            warnings.append(f"{name} was left out: it has no {missing[0]}.")
            continue
        places = {
            role: (folder / HEAD_FILES[role], hashlib.sha256(data or b"").hexdigest())
            for role, data in files.items()
        }
        faces.append(SourceFace(name, printable(folders[-1]), places))
    return Source(faces, warnings, (), {})
