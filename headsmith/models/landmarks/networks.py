"""Running the `.tflite` models: loaded once a process, on one thread, and quietly."""

import threading
from functools import cache

import numpy as np
from ai_edge_litert.interpreter import Interpreter
from jaxtyping import Float32
from PIL import Image

from headsmith.models.landmarks.weights import ensure_weights
from headsmith.quiet import without_native_notices

_lock = threading.Lock()
_weights_folder = cache(ensure_weights)


def run_network(
    name: str, picture: Image.Image, black: float = 0.0
) -> list[Float32[np.ndarray, " value"]]:
    """A model's outputs, flattened, for an RGB picture whose values are mapped to `black`..1."""
    values = np.asarray(picture, dtype=np.float32)[None]
    values *= (1 - black) / 255
    values += black
    with _lock:  # an interpreter holds its tensors, so it serves one caller at a time
        interpreter, source, results = _load(name)
        interpreter.set_tensor(source, values)
        interpreter.invoke()
        return [interpreter.get_tensor(result).ravel() for result in results]


@cache
def _load(name: str) -> tuple[Interpreter, int, list[int]]:
    # Bytes, not a path: the native loader cannot open every Unicode path on every system.
    content = (_weights_folder() / f"{name}.tflite").read_bytes()
    with without_native_notices(b"INFO: "):
        interpreter = Interpreter(model_content=content, num_threads=1)
        interpreter.allocate_tensors()
    results = [details["index"] for details in interpreter.get_output_details()]
    return interpreter, interpreter.get_input_details()[0]["index"], results
