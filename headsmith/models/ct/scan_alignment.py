"""A surface scan of the same person, laid on a CT's skin (Qiu et al. 2022, section 4.2)."""

import numpy as np

from headsmith.errors import InputError
from headsmith.formats.scans.scan import Scan
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.similarity import Similarity
from headsmith.models.ct.extraction import Extraction
from headsmith.models.ct.rigid import aligned
from headsmith.models.ct.target import Cloud
from headsmith.models.head.builtin import builtin_head
from headsmith.models.registration.measures import summarised
from headsmith.models.registration.register import CELL_MM
from headsmith.models.registration.search import HEAD_RADIUS_MM, find_head
from headsmith.models.registration.surface import surface_within
from headsmith.models.registration.target import FACE_RADIUS_MM, Target
from headsmith.models.registration.template import template_for
from headsmith.models.registration.units import choose_unit
from headsmith.schemas.ct import ScanAlignment
from headsmith.schemas.registration import RegistrationSettings

_LOWER_FACE_WEIGHT = 0.2
"""Cheeks and jaw sag differently in a patient who lies down. Forehead and nose do not."""


def align_to_skin(
    scan: Scan, ct: Extraction, settings: RegistrationSettings, device: str = "cpu"
) -> ScanAlignment:
    """Rigidly, once the unit is known. Without a common unit, the CT gives the scan its size."""
    template = template_for(builtin_head().standardised)
    frame = next(find_head(scan, template.landmarks("mediapipe"), device), None)
    if frame is None:
        raise InputError("it is no head: no face was found in views from all around")
    nose = template.nose()
    seen = Target.of(surface_within(scan, frame, HEAD_RADIUS_MM, CELL_MM), nose, settings.seed)
    weights = np.where(seen.points[:, 1] > nose[1] - 15, 1, _LOWER_FACE_WEIGHT) * seen.areas_mm2
    near = np.linalg.norm(seen.points - nose, axis=1) < FACE_RADIUS_MM
    face = Cloud(seen.points, seen.normals, weights).only(near).thinned(4000)
    shell = ct.parts["skin"]
    skin = Cloud.of_vertices(shell.vertices, shell.scanned_triangles)

    onto = aligned(face, skin, ct.frame.inverse, np.geomspace(10, 1.5, 30))[0]
    unit, mm_per_unit = choose_unit(frame.scale * onto.scale, settings)
    if unit != "estimated":
        scale = mm_per_unit / frame.scale
        start = Similarity(scale, onto.rotation, onto(nose) - scale * onto.rotation @ nose)
        onto = aligned(face, skin, start, np.geomspace(4, 1, 20), scales=False)[0]
    centre = onto(nose)
    index = MeshIndex(shell.vertices - centre, shell.scanned_triangles)
    gaps = index.closest(onto(face.points) - centre).distances
    return ScanAlignment(
        to_volume=frame.then(onto).matrix.tolist(),
        mm_per_unit=mm_per_unit,
        distance_mm=summarised(gaps),
    )
