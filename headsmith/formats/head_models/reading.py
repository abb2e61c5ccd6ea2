"""Telling from its content which project's model a file or folder is, and reading it."""

import dataclasses
import zipfile
import zlib
from collections.abc import Collection
from pathlib import PurePosixPath
from typing import BinaryIO

import numpy as np

from headsmith.errors import InputError
from headsmith.formats.head_models import flame, gnm, ict, sculptor
from headsmith.formats.head_models.contents import LARGEST_BYTES, ForeignModel
from headsmith.formats.head_models.pickles import read_pickled_arrays
from headsmith.formats.scans.obj import read_template
from headsmith.formats.scans.siblings import opened, size_of
from headsmith.formats.sources import SourceFile, list_files
from headsmith.schemas.results import Progress
from headsmith.store.locations import Location

NEEDED = (
    f"give ICT-FaceKit's folder with {ict.NEUTRAL}, a FLAME pickle such as generic_model.pkl, "
    "GNM's gnm_head.npz, or SCULPTOR's paradict.npy"
)
_TOO_LARGE = f"it is larger than the limit of {LARGEST_BYTES // 2**30} GB"


def read_model(
    source: Location, arkit_names: Collection[str], progress: Progress | None = None
) -> ForeignModel:
    """Raises `InputError` with the cause. `arkit_names` are the expressions to look for."""
    path = PurePosixPath(source.path)
    if path.name.lower() == ict.NEUTRAL and not source.is_web and source.info():
        source = Location(source.fs, str(path.parent))
    files = list_files(source)[0]
    if len(files) == 1 and files[0].location == source:
        return _from_file(files[0])
    paths = {PurePosixPath(file.name): file for file in files}
    if folders := [own.parent for own in paths if own.name.lower() == ict.NEUTRAL]:
        folder = min(folders, key=lambda folder: len(folder.parts))
        inside = {own.name.lower(): file for own, file in paths.items() if own.parent == folder}
        return ict.read(inside, arkit_names, progress or Progress())
    models = [file for own, file in paths.items() if own.suffix.lower() in (".pkl", ".npz")]
    models = models or [file for own, file in paths.items() if own.suffix.lower() == ".npy"]
    if len(models) > 1:
        raise InputError(f"it holds several models: name one, such as {models[0].name}")
    if not models:
        raise InputError(f"it holds no head model: {NEEDED}")
    return _from_file(models[0])


def with_uvs(model: ForeignModel, obj: Location) -> ForeignModel:
    """With the UVs of an OBJ file of the same mesh, such as FLAME's head_template.obj."""
    try:
        with opened(SourceFile(PurePosixPath(obj.path).name, obj)) as stream:
            mesh = read_template(stream)
        if mesh.corner_uvs is None or not np.isfinite(mesh.corner_uvs).all():
            raise InputError("it has no UVs")
        if not np.array_equal(mesh.triangles, model.triangles):
            raise InputError("its faces are not the model's, in the model's order")
    except InputError as error:
        raise InputError(f"{obj}: {error}") from error
    return dataclasses.replace(model, corner_uvs=mesh.corner_uvs)


def _from_file(file: SourceFile) -> ForeignModel:
    with opened(file) as stream:
        start = stream.read(32)
        stream.seek(0)
        if size_of(stream) > LARGEST_BYTES:
            raise InputError(_TOO_LARGE)
        if start.startswith(b"version https://git-lfs"):
            raise InputError("the file is only a Git LFS pointer: fetch it with `git lfs pull`")
        if start.startswith(b"PK"):
            arrays = _from_archive(stream)
        elif start.startswith((b"\x80", b"(", b"}", b"c")):
            arrays = read_pickled_arrays(stream.read())
        elif start.startswith(b"\x93NUMPY") and b"'|O'" in start:
            width = 2 if start[6] == 1 else 4  # of the header's length, by the format's version
            stream.seek(8 + width + int.from_bytes(start[8 : 8 + width], "little"))
            arrays = read_pickled_arrays(stream.read())
        else:
            arrays = {}
    for project in (flame, gnm, sculptor):
        if project.TEMPLATE in arrays:
            return project.read(arrays)
    raise InputError(f"it is no head model: {NEEDED}")


def _from_archive(stream: BinaryIO) -> dict[str, np.ndarray]:
    """Arrays of Python objects are left out, as they are pickles."""
    arrays = {}
    try:
        with zipfile.ZipFile(stream) as archive:
            members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
            if sum(member.file_size for member in members) > LARGEST_BYTES:
                raise InputError(_TOO_LARGE)
            for member in members:
                with archive.open(member) as file:
                    if b"'|O'" not in file.read(64):
                        file.seek(0)
                        arrays[member.filename[:-4]] = np.lib.format.read_array(file)
    except (
        zipfile.BadZipFile,
        zlib.error,
        ValueError,
        EOFError,
        RuntimeError,
        MemoryError,
    ) as error:
        raise InputError("the archive is cut off or damaged") from error
    return arrays
