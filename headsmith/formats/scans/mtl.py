"""The colour textures in an OBJ file's material libraries."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePosixPath

from headsmith.errors import InputError
from headsmith.formats.scans.siblings import Siblings, opened, size_of
from headsmith.formats.scans.text import line_blocks
from headsmith.formats.scans.textures import Texture
from headsmith.formats.sources import SourceFile
from headsmith.text import as_name, shown

LARGEST_BYTES = 2**24
UDIM_TILES = range(1001, 1101)

_UDIM = re.compile("<udim>", re.IGNORECASE)
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_OPTION = re.compile(
    rf"-(o|s|t|mm)((?:\s+{_NUMBER}(?=\s)){{1,3}})\s+"
    r"|-(blend[uv]|bm|boost|cc|clamp|colorspace|imfchan|texres|type)\s+(\S+)\s+",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class ColourMap:
    """A `map_Kd` statement."""

    texture: Texture
    tiles: dict[int, Texture]
    """By UDIM number, if the name holds `<UDIM>`."""
    scale: tuple[float, float]
    offset: tuple[float, float]
    clamped: bool


def find_libraries(statements: Iterable[str], siblings: Siblings) -> list[SourceFile]:
    """The files meant by what follows each `mtllib`: one name with spaces in it, or several."""
    found: dict[str, SourceFile] = {}
    for statement in dict.fromkeys(statements):
        names = re.split(r'(?i)(?:(?<=\.mtl)|(?<=\.mtl"))\s+', statement)
        for name in [statement] if siblings.find(statement) else names:
            library = siblings.find(name) or siblings.find(name.partition(" #")[0])
            if library is None and not name.startswith("#"):
                # Scans get renamed along with their libraries, and go on naming the old one.
                library = siblings.find(PurePosixPath(siblings.scan.name).stem + ".mtl")
                outcome = "the scan's namesake is used" if library else "it gives no texture"
                siblings.warnings.append(
                    f"the material file {shown(name)} is not in the source folder, so {outcome}"
                )
            if library:
                found[library.name] = library
    return list(found.values())


def colour_maps(libraries: list[SourceFile], siblings: Siblings) -> dict[str, ColourMap | None]:
    """By material. One with no texture has None."""
    maps: dict[str, ColourMap | None] = {}
    for library in libraries:
        material = ""
        for line in _lines(library, siblings.warnings):
            keyword, rest = [*line.split(None, 1), "", ""][:2]
            if keyword.lower() == "newmtl":
                material = rest.strip()
                maps.setdefault(material, None)
            elif keyword.lower() == "map_kd" and rest:
                maps[material] = _colour_map(rest.strip(), library, siblings)
    return maps


def _lines(library: SourceFile, warnings: list[str]) -> list[str]:
    try:
        with opened(library, whole=False) as file:
            if size_of(file) > LARGEST_BYTES:
                raise InputError(f"it is larger than {LARGEST_BYTES // 2**20} MB")
            return as_name(b"".join(line_blocks(file))).split("\n")
    except InputError as error:
        name = shown(PurePosixPath(library.name).name)
        warnings.append(f"the material file {name} gives no texture ({error})")
        return []


def _colour_map(text: str, library: SourceFile, siblings: Siblings) -> ColourMap:
    options: dict[str, list[str]] = {}
    while option := _OPTION.match(text):
        options[(option[1] or option[3]).lower()] = (option[2] or option[4]).lower().split()
        text = text[option.end() :]

    def pair(option: str, default: float) -> tuple[float, float]:
        values = [float(word.replace(",", ".")) for word in options.get(option, [])]
        u, v = [*values, default, default][:2]
        return u, v

    def texture(name: str) -> Texture:
        uncommented = re.split(r"\s#", name)[0]
        return Texture(name, siblings.find(name, library) or siblings.find(uncommented, library))

    numbers = UDIM_TILES if _UDIM.search(text) else ()
    tiles = {number: texture(_UDIM.sub(str(number), text)) for number in numbers}
    clamped = options.get("clamp") == ["on"]
    return ColourMap(texture(text), tiles, pair("s", 1), pair("o", 0), clamped)
