"""Nearest points on a mesh and rays against it, by Open3D."""

import functools
import platform
import re
import sys
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from headsmith.errors import HeadsmithError
from headsmith.installing import pip_command

_DEBIAN_PACKAGES = {
    "libusb": "libusb-1.0-0",
    "libGL": "libgl1",
    "libEGL": "libegl1",
    "libX11": "libx11-6",
    "libgomp": "libgomp1",
    "libgfortran": "libgfortran5",
    "libudev": "libudev1",
}


@functools.cache
def load_open3d() -> ModuleType:
    """Open3D, which takes seconds to import and needs system libraries even without a screen."""
    try:
        import open3d
    except (ImportError, OSError) as error:
        missing = re.search(r"(lib[A-Za-z0-9]+)[\w.+-]*\.so", str(error))
        if missing is None:
            is_slim = (sys.platform, platform.machine()) == ("linux", "x86_64")
            remedy = f"`{pip_command('open3d-cpu' if is_slim else 'open3d')}` installs it"
        else:
            package = _DEBIAN_PACKAGES.get(missing[1], " ".join(_DEBIAN_PACKAGES.values()))
            remedy = f"on Debian and Ubuntu, `apt-get install {package}` brings what it lacks"
        raise HeadsmithError(f"scans need Open3D, which did not load ({error}); {remedy}") from None
    open3d.utility.set_verbosity_level(open3d.utility.VerbosityLevel.Error)
    return open3d


class Hits(NamedTuple):
    """Places on a mesh. A ray that misses has the triangle -1 and an infinite distance."""

    triangle: Int[np.ndarray, " n"]
    weights: Float[np.ndarray, "n 3"]
    """Barycentric."""
    points: Float[np.ndarray, "n 3"]
    distances: Float[np.ndarray, " n"]


class MeshIndex:
    """A search tree over a mesh's triangles. It works in single precision, so centre the mesh."""

    def __init__(
        self, vertices: Float[np.ndarray, "vertex 3"], triangles: Int[np.ndarray, "triangle 3"]
    ) -> None:
        self._scene = load_open3d().t.geometry.RaycastingScene(nthreads=1)
        self._scene.add_triangles(_tensor(vertices), _tensor(triangles, np.uint32))

    def closest(self, points: Float[np.ndarray, "n 3"]) -> Hits:
        found = self._scene.compute_closest_points(_tensor(points), nthreads=1)
        nearest = found["points"].numpy().astype(float)
        return _hits(found, nearest, np.linalg.norm(nearest - points, axis=1))

    def cast(
        self, origins: Float[np.ndarray, "n 3"], directions: Float[np.ndarray, "#n 3"]
    ) -> Hits:
        """The first hit of each ray. Distances are in lengths of its direction."""
        found = self._scene.cast_rays(_rays(origins, directions), nthreads=1)
        distances = found["t_hit"].numpy().astype(float)
        travel = np.where(np.isfinite(distances), distances, 0)[:, None] * directions
        return _hits(found, origins + travel, distances)

    def blocked(
        self,
        origins: Float[np.ndarray, "n 3"],
        directions: Float[np.ndarray, "#n 3"],
        start: float,
        end: float = np.inf,
    ) -> np.ndarray:
        """Whether each ray meets the mesh between two distances."""
        rays = _rays(origins, directions)
        return self._scene.test_occlusions(rays, start, end, nthreads=1).numpy()


def _tensor(values: np.ndarray, dtype: type = np.float32) -> Any:
    return load_open3d().core.Tensor.from_numpy(np.require(values, dtype, ["C", "W"]))


def _rays(origins: np.ndarray, directions: np.ndarray) -> Any:
    rays = np.empty((len(origins), 6), np.float32)
    # By columns: NumPy is slow along an axis of three.
    for column, values in zip(rays.T, (*origins.T, *directions.T), strict=True):
        column[:] = values
    return _tensor(rays)


def _hits(found: dict[str, Any], points: np.ndarray, distances: np.ndarray) -> Hits:
    triangle = found["primitive_ids"].numpy().astype(np.int32).astype(np.int64)
    later = found["primitive_uvs"].numpy()
    second, third = (later if np.isfinite(later).all() else np.nan_to_num(later)).T
    weights = np.empty((len(later), 3))
    weights[:, 0], weights[:, 1], weights[:, 2] = (
        1 - np.add(second, third, dtype=float),
        second,
        third,
    )
    return Hits(triangle, weights, points, distances)
