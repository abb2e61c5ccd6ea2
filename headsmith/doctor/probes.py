"""Native libraries, each loaded in a process of its own: a broken one may crash or hang."""

import importlib
import json
import subprocess
import sys
from dataclasses import dataclass
from typing import Any

from headsmith.errors import HeadsmithError

TIMEOUT_S = 90
"""After an install, the first import of torch also compiles it."""
_MARK = "headsmith-probe "


@dataclass(frozen=True)
class Answer:
    value: Any = None
    error: str | None = None


def probe(name: str) -> Answer:
    """`name` is one of `_SPECIAL`, or a module to import."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__, name],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        return Answer(error=f"there was no answer in {TIMEOUT_S} s")
    _, mark, answer = done.stdout.partition(_MARK)
    if not mark:
        return Answer(error=f"its process crashed, with status {done.returncode}")
    return Answer(**json.loads(answer.splitlines()[0]))


def _torch() -> dict[str, Any]:
    import torch

    gpus = [torch.cuda.get_device_name(number) for number in range(torch.cuda.device_count())]
    return {"version": torch.__version__, "cuda": torch.version.cuda, "gpus": gpus}


def _warp() -> None:
    import warp

    warp.init()


def _open3d() -> None:
    from headsmith.geometry.proximity import load_open3d

    load_open3d()


def _server() -> None:
    """As a run connects, with the same credentials and certificates."""
    from headsmith.flows.connection import prefect_api

    with prefect_api():
        pass


_SPECIAL = {"torch": _torch, "warp": _warp, "open3d": _open3d, "server": _server}


def _answer(name: str) -> dict[str, Any]:
    try:
        if name in _SPECIAL:
            return {"value": _SPECIAL[name]()}
        importlib.import_module(name)
    except Exception as error:
        kind = "" if isinstance(error, HeadsmithError) else f"{type(error).__name__}: "
        return {"error": " ".join(f"{kind}{error}".split())}
    return {}


if __name__ == "__main__":
    print(_MARK + json.dumps(_answer(sys.argv[1])), flush=True)
