"""Which rasteriser this machine uses. Asking imports neither."""

import importlib.util
import os

from headsmith.errors import UsageError

VARIABLE = "HEADSMITH_RASTERISER"
RASTERISERS = ("warp", "pytorch3d")
INSTALL_PAGE = "https://github.com/facebookresearch/pytorch3d/blob/main/INSTALL.md"


def chosen_rasteriser() -> str:
    """From the environment, since it depends on what is installed, and workers inherit it."""
    name = os.environ.get(VARIABLE, "").strip().lower() or RASTERISERS[0]
    if name not in RASTERISERS:
        raise UsageError(f"{VARIABLE} is {name!r}. Choose from {', '.join(RASTERISERS)}.")
    if name == "pytorch3d" and importlib.util.find_spec(name) is None:
        raise UsageError(f"{VARIABLE} is pytorch3d, which is not installed. See {INSTALL_PAGE}")
    return name
