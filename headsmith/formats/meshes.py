"""Reading raw scans: OBJ, PLY, STL, glTF and point clouds."""

from pathlib import Path
from types import ModuleType
from typing import BinaryIO

import numpy as np

from headsmith.errors import DownloadError, InputError
from headsmith.formats.scans import gltf, obj, ply, stl, xyz
from headsmith.formats.scans.contents import checked_scan
from headsmith.formats.scans.gltf_document import GLB_MAGIC
from headsmith.formats.scans.limits import TooLargeError
from headsmith.formats.scans.scan import Scan as Scan
from headsmith.formats.scans.siblings import Siblings, opened
from headsmith.formats.sources import SourceFile
from headsmith.store.locations import Location, StorageError

_READERS: dict[str, ModuleType] = {
    **{".obj": obj, ".ply": ply, ".stl": stl, ".gltf": gltf, ".glb": gltf},
    **dict.fromkeys([".xyz", ".xyzn", ".xyzrgb", ".pts", ".asc"], xyz),
}
SCAN_SUFFIXES = frozenset(_READERS)
OTHER_MESH_SUFFIXES = frozenset(
    [".3ds", ".3mf", ".abc", ".dae", ".e57", ".fbx", ".las", ".off", ".pcd", ".usdz", ".wrl"]
)
"""Listed, so that their owner is told why they gave no head."""
MESH_SUFFIXES = SCAN_SUFFIXES | OTHER_MESH_SUFFIXES

Place = str | Path | Location


def read_scan(scan: Place, root: Place | None = None) -> Scan:
    """A mesh or point cloud with its colour, from a path or a URL.

    Its materials, buffers and textures are read only from inside `root`, which is by default the
    scan's own folder. Raises `InputError`, with the scan's name and the cause.
    """
    try:
        return decode_scan(scan, root)
    except InputError as error:
        raise InputError(f"{_siblings(scan, root).scan.name}: {error}") from error


def decode_scan(scan: Place, root: Place | None = None) -> Scan:
    """`read_scan`, but an `InputError` gives only the cause."""
    siblings = _siblings(scan, root)
    # Damaged numbers overflow on their way to the check that reports them.
    with opened(siblings.scan) as file, np.errstate(all="ignore"):
        contents = _reader(file, siblings.scan).read(file, siblings)
        return checked_scan(contents, siblings.warnings)


def scan_dependencies(scan: Place, root: Place | None = None) -> list[SourceFile]:
    """The other files that `read_scan` may read, in order of name, found without parsing the mesh.

    A damaged scan has none. One that is too large, or that its bucket withholds, raises
    `InputError`.
    """
    return dependencies_among(_siblings(scan, root))


def dependencies_among(siblings: Siblings) -> list[SourceFile]:
    found: list[SourceFile] = []
    try:
        with opened(siblings.scan, whole=False) as file, np.errstate(all="ignore"):
            if lister := getattr(_reader(file, siblings.scan), "dependencies", None):
                found = lister(file, siblings)
    except TooLargeError:
        raise
    except StorageError as error:
        raise DownloadError(str(error)) from error
    except InputError:
        return []
    by_name = {source.name: source for source in found}
    return [by_name[name] for name in sorted(by_name)]


def _siblings(scan: Place, root: Place | None) -> Siblings:
    root = root if root is None or isinstance(root, Location) else Location.parse(root)
    if isinstance(scan, Location):
        return Siblings(scan, root)
    if root is not None and root.is_local:
        # Resolved as a whole, a linked scan would seem to lie outside the root.
        path = Path(scan).expanduser()
        return Siblings(Location.parse(path.parent) / path.name, root)
    return Siblings(Location.parse(scan), root)


def _reader(file: BinaryIO, source: SourceFile) -> ModuleType:
    """By content where a format has a signature, and else by name."""
    start = file.read(64)
    file.seek(0)
    if not start:
        raise InputError("the file is empty")
    if start.startswith(b"version https://git-lfs"):
        raise InputError("the file is only a Git LFS pointer: fetch it with `git lfs pull`")
    if start.startswith((b"ply\n", b"ply\r")):
        return ply
    if start.startswith(GLB_MAGIC + b"\2\0"):
        return gltf
    if source.suffix not in _READERS:
        raise InputError("this kind of file is not read: export it as OBJ, PLY, STL, glTF or XYZ")
    return _READERS[source.suffix]
