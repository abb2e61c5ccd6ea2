"""Where the head lies in a volume, whatever its header says about the patient's position."""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool
from scipy.spatial.transform import Rotation

from headsmith.errors import InputError
from headsmith.formats.scans.scan import Scan
from headsmith.formats.volumes.grid import Volume
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points, wound_outwards
from headsmith.models.ct.masks import Mask, box_around, corner, grown, largest, shrunk
from headsmith.models.ct.rigid import aligned
from headsmith.models.ct.skin import SKIN_HU, without_airways
from headsmith.models.ct.surfaces import Shell, shell_of
from headsmith.models.ct.target import Cloud
from headsmith.models.head.builtin import builtin_head
from headsmith.models.registration.search import find_head
from headsmith.models.registration.template import template_for
from headsmith.models.registration.terms import exposed

LPS_TO_HEAD = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
NO_HEAD = "it shows no head: nothing in it has the shape of one"
_COARSE = 2
_TOLERANCES_MM = np.geomspace(20, 6, 20)
_SCALES = (0.6, 1.25)
_LEAST_FIT, _LEAST_FIT_WITHOUT_FACE, _LEAST_SEEN = 0.35, 0.45, 0.15
_FACE_WEIGHT = 4.0
_GUESS_DROPS_MM = (0, -50, -100, 50)


def find_frame(volume: Volume) -> tuple[Similarity, bool]:
    """From the volume's frame to the built-in mean head's, and whether a face was seen.

    With no face, as in a defaced volume or one of the brain alone, the header's axes are the start.
    """
    shell = _rough_skin(volume)
    template = template_for(builtin_head().standardised)
    head, skin = _mean_head(), Cloud.of_vertices(shell.vertices, shell.scanned_triangles)

    def is_seen(points: Points) -> Bool[np.ndarray, " point"]:
        return volume.depth_mm(points) > 2

    def fit(start: Similarity) -> tuple[float, Similarity]:
        frame, share = aligned(head, skin, start, _TOLERANCES_MM, counts=is_seen)
        seen = np.average(is_seen(frame(head.points)), weights=head.areas_mm2)
        return share * (seen > _LEAST_SEEN and _SCALES[0] < frame.scale < _SCALES[1]), frame.inverse

    faces = find_head(Scan(shell.vertices, shell.triangles), template.landmarks("mediapipe"), "cpu")
    for share, frame in (fit(face.inverse) for face in itertools.islice(faces, 2)):
        if share >= _LEAST_FIT:
            return frame, True
    share, frame = max(map(fit, _guesses(shell.vertices, template.vertices)), key=lambda f: f[0])
    if share < _LEAST_FIT_WITHOUT_FACE:
        raise InputError(NO_HEAD)
    return frame, False


def _rough_skin(volume: Volume) -> Shell:
    every = (slice(None, None, _COARSE),) * 3
    values = volume.hounsfield[every]
    solid = values > SKIN_HU
    core: Mask = largest(shrunk(solid, 2))
    if not core.any():
        raise InputError(NO_HEAD)
    box = box_around(core, 8)
    body = without_airways(grown(core[box], 4, solid[box]), 2)
    rough = shell_of(Volume(values[box], np.eye(4), volume.source_spacing_mm), body, SKIN_HU)
    vertices = volume.world(_COARSE * (rough.vertices + corner(box)))
    triangles = wound_outwards(vertices, rough.triangles)
    return Shell(vertices, np.ascontiguousarray(triangles), volume.depth_mm(vertices) < _COARSE)


def _guesses(skin: Points, mean_head: Points) -> Iterator[Similarity]:
    """The crown at the top of the skin, or above it where the scan stops short."""
    upright = skin @ LPS_TO_HEAD.T
    top = upright[:, 1].max()
    ours = upright[upright[:, 1] > top - 100]
    middle, own = ((p.min(0) + p.max(0)) / 2 for p in (ours, mean_head[mean_head[:, 1] > 50]))
    for drop, pitch_deg in itertools.product(_GUESS_DROPS_MM, (0, -20, 20)):
        turn = Rotation.from_euler("x", pitch_deg, degrees=True).as_matrix()
        shift = np.array([middle[0], top - 50 - drop, middle[2]]) - turn @ own
        yield Similarity(1.0, LPS_TO_HEAD.T @ turn, LPS_TO_HEAD.T @ shift)


def _mean_head() -> Cloud:
    """Without its ears and neck, and with more weight on the face."""
    template = template_for(builtin_head().standardised)
    cloud = Cloud.of_vertices(template.vertices, template.triangles)
    used = exposed(template.vertices, template.triangles) & template.is_skin
    used &= template.region("ears", "neck") < 0.5
    used &= template.vertices[:, 1] > -0.7 * template.vertices[:, 2].clip(0)
    weights = cloud.areas_mm2 * (1 + (_FACE_WEIGHT - 1) * template.region("face"))
    return Cloud(cloud.points, cloud.normals, weights).only(used).thinned(2000)
