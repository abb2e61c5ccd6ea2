"""Arrays from a pickled dict, without running anything that the pickle names.

Each name on the allow-list becomes a class that only records its arguments and state. Arrays are
then made from those records, since even NumPy's own unpickling trusts raw pointers.
"""

import io
import pickle
import pickletools
import re
from contextlib import suppress
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from headsmith.errors import InputError
from headsmith.text import shown

ALLOWED = re.compile(
    r"numpy\.(ndarray|dtype)"
    r"|numpy\._?core\.(multiarray\.(_reconstruct|scalar)|numeric\._frombuffer)"
    r"|torch\.(_utils\._rebuild_tensor_v2|storage\._load_from_bytes)"
    r"|chumpy(\.\w+)+"
    r"|scipy\.sparse(\.\w+)?\.(csc|csr|coo)_(matrix|array)"
    r"|copy_?reg\._reconstructor|_codecs\.encode|collections\.OrderedDict"
    r"|(__builtin__|builtins)\.(object|set|frozenset|bytes|bytearray)"
)
_MOST_OPCODES = 2_000_000  # a model's pickle has hundreds
_MOST_SPARSE_VALUES = 2**26
_STORAGES = {
    f"torch {name}Storage": code
    for name, code in {"Float": "<f4", "Double": "<f8", "Int": "<i4", "Long": "<i8"}.items()
}


class _Record:
    source: ClassVar[str]
    arguments: tuple[Any, ...]
    state: Any = None

    def __new__(cls, *arguments: Any) -> Self:
        record = super().__new__(cls)
        record.arguments = arguments
        return record

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        if not ALLOWED.fullmatch(source := f"{module}.{name}"):
            raise InputError(
                f"the pickle asks for {shown(source)}, which is not on the allow-list of array "
                "types. Nothing in it was run"
            )
        return dict if name == "OrderedDict" else type("Record", (_Record,), {"source": source})


def read_pickled_arrays(data: bytes) -> dict[str, np.ndarray]:
    """Arrays of NumPy, chumpy, PyTorch and `scipy.sparse`. Other entries are left out."""
    try:
        _check_sizes(data)
        content = _Unpickler(io.BytesIO(data), encoding="latin1").load()
    except InputError:
        raise
    except Exception as error:  # a damaged pickle can raise anything
        raise InputError("it is no pickle, or is cut off or damaged") from error
    with suppress(LookupError, TypeError, ValueError, AttributeError):
        [content] = content.state[-1][:1]  # what `numpy.save` wraps in an array of one object
    if not isinstance(content, dict):
        raise InputError("the pickle holds no dict of arrays")
    arrays = {}
    for key, value in content.items():
        with suppress(LookupError, TypeError, ValueError, AttributeError, RecursionError):
            arrays[key.decode() if isinstance(key, bytes) else key] = _array(value)
    return arrays


def _check_sizes(data: bytes) -> None:
    """The unpickler reserves memory for whatever length or index it is told."""
    stream, opcodes = io.BytesIO(data), {each.code: each for each in pickletools.opcodes}
    for _ in range(_MOST_OPCODES):
        opcode = opcodes[stream.read(1).decode("latin1")]
        if opcode.name == "STOP":
            return
        if opcode.name == "STRING":  # Python 2's, which pickletools takes to be ASCII
            stream.readline()
        elif opcode.arg:
            argument = opcode.arg.reader(stream)
            if opcode.name.endswith(("PUT", "FRAME")) and argument > len(data):
                break
    raise ValueError("it is too large")


def _array(record: _Record) -> np.ndarray:
    source, state = record.source, record.state
    if source.endswith("._reconstructor"):
        source = record.arguments[0].source
    if source.endswith("._reconstruct"):
        *_, shape, dtype, is_fortran, raw = state
        return _numbers(raw, dtype).reshape(shape, order="F" if is_fortran else "C")
    if source.endswith("._frombuffer"):
        raw, dtype, shape, order, *axes = record.arguments
        values = _numbers(raw, dtype).reshape(shape, order="F" if order == "F" else "C")
        return values.transpose(*axes) if axes else values
    if source.endswith(".Select"):
        return _array(state["a"]).ravel()[_array(state["idxs"])].reshape(state["preferred_shape"])
    if source.startswith("chumpy."):
        return _array(state["x"])
    if source.startswith("scipy."):
        return _dense(source.rpartition(".")[2][:3], state)
    if source.endswith("._rebuild_tensor_v2"):
        return _tensor(*record.arguments[:4])
    raise TypeError("no array")


def _tensor(
    storage: _Record, start: int, shape: tuple[int, ...], steps: tuple[int, ...]
) -> np.ndarray:
    """A storage is five small pickles, which are only skipped, then its length and its numbers."""
    stream = io.BytesIO(storage.arguments[0])
    words = [str(word) for _ in range(5) for _, word, _ in pickletools.genops(stream)]
    [code] = (_STORAGES[word] for word in words if word in _STORAGES)
    values = np.frombuffer(stream.read()[8:], code)
    if np.prod(shape, dtype=float) > len(values):
        raise ValueError("it repeats its numbers")
    places = np.indices(shape, sparse=True)
    return values[sum((at * step for at, step in zip(places, steps, strict=True)), start)]


def _numbers(raw: Any, dtype: _Record) -> np.ndarray:
    if isinstance(raw, _Record):  # bytes, as old protocols spell them
        return _numbers(raw.arguments[0] if raw.arguments else b"", dtype)
    if not re.fullmatch(r"[<>|=][biuf][1248]", code := dtype.state[1] + dtype.arguments[0]):
        raise TypeError("no numbers")
    return np.frombuffer(raw.encode("latin1") if isinstance(raw, str) else raw, code)


def _dense(layout: str, state: dict[str, Any]) -> np.ndarray:
    rows, columns = map(int, state.get("_shape") or state["shape"])
    if max(rows, 1) * max(columns, 1) > _MOST_SPARSE_VALUES:
        raise ValueError("too large")
    values = _array(state["data"]).astype(float)
    if layout == "coo":
        places = tuple(map(_array, state.get("coords") or (state["row"], state["col"])))
        return sparse.coo_array((values, places), (rows, columns)).toarray()
    parts = values, _array(state["indices"]).copy(), _array(state["indptr"]).copy()
    matrix = (sparse.csc_array if layout == "csc" else sparse.csr_array)(parts, (rows, columns))
    matrix.check_format(full_check=True)
    return matrix.toarray()
