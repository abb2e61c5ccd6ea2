"""Finding the face on a scan of any size, place and orientation."""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from headsmith.errors import InputError
from headsmith.formats.photos import Photo
from headsmith.formats.scans.scan import Scan
from headsmith.geometry.clouds import cluster
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points, area_vectors, blend, scatter, triangle_areas, unit
from headsmith.models.landmarks.faces import find_faces
from headsmith.models.registration.landmarks import FACE_SPAN_MM, INNER_POINTS, align
from headsmith.models.registration.surface import Surface, surface_within
from headsmith.models.registration.views import View, look
from headsmith.schemas.detection import DetectionSettings

HEAD_RADIUS_MM = 240.0
"""From the model's origin. What lies further out is of no use."""
MAX_MISFIT_MM = 9.0
"""Real faces' landmarks lie 3 to 6 mm from the mean face's. Those of a flat picture, or of a mask
that is seen from behind, lie much further."""

_SEARCH_PX, _CHECK_PX = 256, 256
_GLIMPSE = DetectionSettings(min_face_px=56, min_score=0.6, crop_pairs=1)
_SURE_SCORE = 0.8
_MARGIN, _CELL = 1.3, 3 / _SEARCH_PX  # in radii of the ball that is searched
_SAMPLES, _MOST_TRIANGLES = 20_000, 150_000
_MOST_PIECES = 3
_SMALLEST_PIECE = 0.02  # of all the surface
_CLOSER = 0.6  # a part is worth its own search if it is at most this large beside the whole
_END_SHARE = 0.25  # of a body's length, which holds its head


def find_head(scan: Scan, mean_face: Points, device: str) -> Iterator[Similarity]:
    """Similarities from the scan to the model's frame, for whatever looks like a face.

    `mean_face` holds the model's MediaPipe landmarks.
    """
    for centre, radius in _places(scan):
        frame = Similarity(1 / radius, np.eye(3), -centre / radius)
        surface = surface_within(scan, frame, _MARGIN, _CELL, _MOST_TRIANGLES)
        if not area_vectors(surface.vertices, surface.triangles).any():
            continue
        for number, axes in enumerate(_viewpoints()):
            # Colours that hide the face, such as a heat map's, must not spoil every view.
            coloured = scan.has_colour and number % 3 != 2
            view = look(surface, np.zeros(3), axes, 2.0, _SEARCH_PX, coloured, device)
            glimpse = _face_in(view, mean_face, 2 * MAX_MISFIT_MM)
            if glimpse and (found := _confirm(surface, glimpse[0], mean_face, device)):
                yield frame.then(found)


def _confirm(
    surface: Surface, frame: Similarity, mean_face: Points, device: str
) -> Similarity | None:
    """Look again from straight ahead, where a true face is plain to see."""
    for coloured in (True, False) if surface.colour_at else (False,):
        better = frame
        for _ in range(2):
            back = better.inverse
            span = back.scale * FACE_SPAN_MM
            view = look(
                surface, back(mean_face.mean(0)), better.rotation, span, _CHECK_PX, coloured, device
            )
            if (face := _face_in(view, mean_face, 2 * MAX_MISFIT_MM)) is None:
                break
            better, score, misfit_mm = face
        else:
            if score >= _SURE_SCORE and misfit_mm <= MAX_MISFIT_MM:
                return better
    return None


def _face_in(
    view: View, mean_face: Points, max_misfit_mm: float
) -> tuple[Similarity, float, float] | None:
    """The largest face's frame, the networks' score and the landmarks' misfit."""
    for face in find_faces(Photo(view.pixels), _GLIMPSE):
        points, seen = view.lift(np.array(face.landmarks))
        seen &= INNER_POINTS
        if seen.sum() > INNER_POINTS.sum() / 2:
            frame, misfit_mm = align(points[seen], mean_face[seen])
            if misfit_mm <= max_misfit_mm:
                return frame, face.score, misfit_mm
    return None


def _viewpoints() -> Iterator[Float[np.ndarray, "3 3"]]:
    """Towards a cube's faces, corners and edges, with the usual fronts of scans first."""
    directions = [d for d in itertools.product((0, -1, 1), (0, -1, 1), (1, 0, -1)) if any(d)]
    directions.sort(key=lambda direction: (1, 3, 2).index(np.count_nonzero(direction)))
    for towards in unit(np.array(directions, float)):
        right = unit(np.cross([0, 0, 1] if abs(towards[1]) == 1 else [0, 1, 0], towards))
        yield np.stack([right, np.cross(towards, right), towards])


def _places(scan: Scan) -> Iterator[tuple[Float[np.ndarray, " 3"], float]]:
    """Balls to search: all of the scan, its largest pieces, and the ends of a long one."""
    points = _evenly_spread(scan)
    centre, radius = _ball(points)
    if not 0 < radius < np.inf:
        raise InputError("it is no head: the scan has no extent")
    yield centre, radius
    for piece in _pieces(points):
        if 0 < (ball := _ball(points[piece]))[1] < _CLOSER * radius:
            yield ball
    along = (points - centre) @ np.linalg.eigh(np.cov((points - centre).T))[1][:, -1]
    low, high = np.percentile(along, [0.2, 99.8])
    for end in (along - low, high - along):
        if 0 < (ball := _ball(points[end < _END_SHARE * (high - low)]))[1] < _CLOSER * radius:
            yield ball


def _evenly_spread(scan: Scan) -> Points:
    """By area, but a few huge triangles, such as a floor's, count for little."""
    if scan.is_point_cloud:
        return scan.vertices[:: 1 + len(scan.vertices) // _SAMPLES]
    triangles = scan.triangles[:: 1 + len(scan.triangles) // _MOST_TRIANGLES]
    areas = triangle_areas(scan.vertices, triangles)
    shares = areas.clip(max=np.percentile(areas, 95))
    chosen, weights = scatter(shares, _SAMPLES, np.random.default_rng(0))
    return blend(scan.vertices, triangles[chosen], weights)


def _ball(points: Points) -> tuple[Float[np.ndarray, " 3"], float]:
    centre = np.percentile(points, [1, 99], axis=0).mean(0)
    return centre, float(np.percentile(np.linalg.norm(points - centre, axis=1), 97))


def _pieces(points: Points) -> Iterator[Bool[np.ndarray, " point"]]:
    """The largest groups of points that gaps set apart."""
    spacing = float(np.median(KDTree(points).query(points, [min(8, len(points))])[0]))
    if spacing == 0:
        return
    centre = np.median(points, axis=0)
    cells, groups = cluster((points - centre).clip(-1e5 * spacing, 1e5 * spacing), spacing)
    pairs = KDTree(cells).query_pairs(2.5 * spacing, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(cells),) * 2)
    labels = csgraph.connected_components(links, directed=False)[1][groups]
    sizes = np.bincount(labels)
    for label in np.argsort(-sizes)[:_MOST_PIECES]:
        if sizes[label] > _SMALLEST_PIECE * len(points):
            yield labels == label
