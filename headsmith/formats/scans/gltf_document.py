"""A glTF or GLB file's JSON, and the arrays and images that it points to."""

import base64
import io
import json
import struct
from contextlib import ExitStack
from typing import Any, BinaryIO
from urllib.parse import unquote

import numpy as np

from headsmith.errors import InputError
from headsmith.formats.scans.contents import check_indices
from headsmith.formats.scans.siblings import Siblings, opened, size_of
from headsmith.formats.scans.textures import Texture
from headsmith.formats.sources import SourceFile
from headsmith.text import shown

GLB_MAGIC = b"glTF"
_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4}

Json = dict[str, Any]


class Document:
    """Buffers are opened when first used, and only the parts that are used are read."""

    def __init__(self, file: BinaryIO, siblings: Siblings, closing: ExitStack) -> None:
        self._siblings, self._closing = siblings, closing
        self._buffers: dict[int, tuple[BinaryIO, int]] = {}
        self._embedded: tuple[BinaryIO, int] | None = None
        start = file.read(20)
        if start.startswith(GLB_MAGIC):
            _, version, _, length, _ = struct.unpack("<5I", start.ljust(20))
            if 20 + length > size_of(file):
                raise InputError("the file is cut off")
            if version != 2:
                raise InputError(f"the file is glTF {version}, and only glTF 2 is read")
            text, self._embedded = file.read(length), (file, 20 + length + 8)
        else:
            text = start + file.read()
        try:
            self.json: Json = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"the file is cut off or damaged: its JSON fails ({error})") from error
        if str(self.json.get("asset", {}).get("version", "2")).startswith("1"):
            raise InputError("the file is glTF 1, and only glTF 2 is read")

    def item(self, kind: str, index: int) -> Json:
        if not 0 <= index < len(self.json.get(kind, ())):
            raise InputError(f"an index is out of range: there is no entry {index} among {kind}")
        return self.json[kind][index]

    def find(self, uri: str) -> SourceFile | None:
        """Some programs do not escape their URIs."""
        if uri.startswith("data:"):
            return None
        return self._siblings.find(unquote(uri)) or self._siblings.find(uri)

    def image(self, index: int) -> Texture:
        image = self.item("images", index)
        uri = image.get("uri")
        if uri is not None and not uri.startswith("data:"):
            return Texture(uri, self.find(uri))
        data = _data(uri) if uri else self._view(image["bufferView"])
        return Texture(str(image.get("name", f"image {index}")), data)

    def array(self, index: int) -> np.ndarray:
        """An accessor's values, a row each. Normalised integers become floats."""
        accessor = self.item("accessors", index)
        shape = (accessor["count"], _WIDTHS[accessor["type"]])
        dtype = np.dtype(_COMPONENTS[accessor["componentType"]])
        values = self._rows(accessor, shape, dtype)
        if sparse := accessor.get("sparse"):
            index_dtype = np.dtype(_COMPONENTS[sparse["indices"]["componentType"]])
            places = self._rows(sparse["indices"], (sparse["count"], 1), index_dtype)[:, 0]
            check_indices(places, len(values))
            values = values.copy()
            values[places] = self._rows(sparse["values"], (len(places), shape[1]), dtype)
        if accessor.get("normalized") and dtype.kind != "f":
            return (values.astype(np.float32) / np.iinfo(dtype).max).clip(-1)
        return values

    def _rows(self, accessor: Json, shape: tuple[int, int], dtype: np.dtype) -> np.ndarray:
        if "bufferView" not in accessor or not shape[0]:
            return np.zeros(shape, dtype)
        row_bytes = shape[1] * dtype.itemsize
        stride = self.item("bufferViews", accessor["bufferView"]).get("byteStride") or row_bytes
        length = stride * (shape[0] - 1) + row_bytes
        data = self._view(accessor["bufferView"], accessor.get("byteOffset", 0), length)
        return np.ndarray(shape, dtype, data, strides=(stride, dtype.itemsize))

    def _view(self, index: int, skip: int = 0, length: int | None = None) -> bytes:
        view = self.item("bufferViews", index)
        length = view["byteLength"] if length is None else length
        file, start = self._buffer(view["buffer"])
        offset = view.get("byteOffset", 0)
        if min(offset, skip, length) < 0 or skip + length > view["byteLength"]:
            raise InputError("the file is damaged: an accessor reaches beyond its buffer view")
        if start + offset + skip + length > size_of(file):
            raise InputError("the file is cut off or damaged: a buffer is shorter than it says")
        file.seek(start + offset + skip)
        return file.read(length)

    def _buffer(self, index: int) -> tuple[BinaryIO, int]:
        if index not in self._buffers:
            uri = self.item("buffers", index).get("uri")
            if uri is None:
                if self._embedded is None:
                    raise InputError("the file is damaged: a buffer has no data")
                self._buffers[index] = self._embedded
            elif uri.startswith("data:"):
                self._buffers[index] = io.BytesIO(_data(uri)), 0
            elif source := self.find(uri):
                self._buffers[index] = self._closing.enter_context(opened(source)), 0
            else:
                raise InputError(f"its buffer {shown(uri)} is not in the source folder")
        return self._buffers[index]


def _data(uri: str) -> bytes:
    return base64.b64decode(uri.partition(",")[2] + "==")
