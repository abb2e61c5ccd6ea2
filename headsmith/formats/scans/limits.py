"""How large a scan may be. Readers check before they load it."""

from headsmith.errors import InputError

MAX_TRIANGLES = 20_000_000
MAX_POINTS = 20_000_000


class TooLargeError(InputError):
    """A scan is above a limit."""


def check_size(triangles: int, vertices: int = 0) -> None:
    """With no triangles, the vertices are a point cloud."""
    if triangles > MAX_TRIANGLES:
        raise _too_many("triangles", MAX_TRIANGLES)
    if not triangles and vertices > MAX_POINTS:
        raise _too_many("points", MAX_POINTS)
    if vertices > 3 * MAX_TRIANGLES:
        raise _too_many("vertices", 3 * MAX_TRIANGLES)


def _too_many(things: str, limit: int) -> TooLargeError:
    most = f"{limit / 1e6:g} million {things}"
    return TooLargeError(f"the scan is above the limit of {most}: decimate it")
