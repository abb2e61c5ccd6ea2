"""One scan onto the head model's mesh."""

import itertools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from headsmith.errors import InputError
from headsmith.formats.scans.scan import Scan
from headsmith.geometry.proximity import load_open3d
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points
from headsmith.models.head.model import HeadModel
from headsmith.models.registration import measures
from headsmith.models.registration.ears import with_ears
from headsmith.models.registration.fitting import FINAL_TOLERANCES_MM, Fit, fit_model
from headsmith.models.registration.landmarks import (
    Landmarks,
    align,
    detected_landmarks,
    given_landmarks,
)
from headsmith.models.registration.refinement import add_detail, refine
from headsmith.models.registration.result import Registration
from headsmith.models.registration.search import HEAD_RADIUS_MM, find_head
from headsmith.models.registration.surface import surface_within
from headsmith.models.registration.target import Target
from headsmith.models.registration.template import Template, template_for
from headsmith.models.registration.units import choose_unit
from headsmith.schemas.registration import (
    LandmarkSource,
    RegistrationSettings,
    RegistrationSummary,
)

CELL_MM = 1.0
"""A denser scan is thinned to this for registering. Maps are baked from all of it."""
MOST_CANDIDATES = 2
MAX_GIVEN_MISFIT_MM = 15.0
"""From the mean face's landmarks. A wide-open mouth stays below it."""
MAX_SIZE = 2.5
"""A given unit that makes the head this many times too large or too small is a mistake."""
MIN_COVERAGE = 0.25
"""Of the face. With less, the result would be mostly the model's guess."""
_UNUSED_COLOUR = "the colours show no clear face, so the landmarks were found from the shape"
_LINE_WIDTH = 0.05  # points narrower than this share of their length leave a turn open


@dataclass(frozen=True, eq=False)
class Alignment:
    """All that comes before free deformation, in a frame where the head has the usual size."""

    frame: Similarity
    """From the scan's frame to that one."""
    target: Target
    landmarks: Landmarks
    source: LandmarkSource
    fit: Fit


def register_scan(
    model: HeadModel,
    scan: Scan,
    settings: RegistrationSettings | None = None,
    landmarks: Float[np.ndarray, "68 3"] | None = None,
    device: str = "cpu",
) -> Registration:
    """Lay the model's skin and eyeballs on a mesh or point cloud of any unit and orientation.

    `landmarks` are iBUG's, in the scan's frame, with NaN for those not given; they take the place
    of detection. `device` draws the views. What is no head raises `InputError`.
    """
    settings, template = settings or RegistrationSettings(), template_for(model)
    found = align_scan(template, scan, settings, landmarks, device)
    coarse = refine(template, found.fit, found.target, found.landmarks, settings.stiffness)
    vertices = add_detail(template, coarse, found.target, settings.stiffness)
    warnings = [_UNUSED_COLOUR] if scan.has_colour and found.source == "shape" else []
    return _describe(template, found, vertices, settings, warnings)


def align_scan(
    template: Template,
    scan: Scan,
    settings: RegistrationSettings,
    given: Float[np.ndarray, "68 3"] | None = None,
    device: str = "cpu",
) -> Alignment:
    load_open3d()  # a missing library is told at once
    if given is None:
        frames = find_head(scan, template.landmarks("mediapipe"), device)
        refusal = "it is no head: no face was found in views from all around"
    else:
        frames = iter([_frame_of(template, given)])
    for frame in itertools.islice(frames, MOST_CANDIDATES):
        surface = surface_within(scan, frame, HEAD_RADIUS_MM, CELL_MM)
        target = Target.of(surface, template.nose(), settings.seed)
        source: LandmarkSource = "user"
        if given is None:
            landmarks, coloured = detected_landmarks(template, surface, device)
            source = "colour" if coloured else "shape"
        else:
            landmarks = given_landmarks(template, frame(given))
        fit = fit_model(template, target, landmarks)
        landmarks = with_ears(template, fit.vertices(template), target, landmarks)
        fit = fit_model(template, target, landmarks, fit, FINAL_TOLERANCES_MM)
        fitted = fit.vertices(template)
        printed = given is None and measures.lacks_a_nose(template, fitted, target)
        if not printed and measures.fits_a_face(template, fitted, target):
            return Alignment(frame, target, landmarks, source, fit)
        refusal = (
            "it is no head: something on it looks like a face, but has not the shape of one"
            if given is None
            else "the surface at the given landmarks has not the shape of a face"
        )
    raise InputError(refusal)


def _frame_of(template: Template, given: Float[np.ndarray, "68 3"]) -> Similarity:
    expected = template.landmarks("ibug68")
    if np.shape(given) != expected.shape:
        raise InputError(f"landmarks must be {len(expected)} points in 3D, not {np.shape(given)}")
    known = np.isfinite(given).all(1)
    if known.sum() < 3:
        raise InputError(f"at least 3 landmarks are needed, and {known.sum()} were given")
    for points in (given[known], expected[known]):
        length, width, _ = np.linalg.svdvals(points - points.mean(0))
        if width <= _LINE_WIDTH * length:
            raise InputError("the landmarks lie on one line; add one from another part of the face")
    frame, misfit_mm = align(given[known], expected[known])
    if not misfit_mm <= MAX_GIVEN_MISFIT_MM:
        raise InputError("the landmarks do not form a face; check their order, and left and right")
    return frame


def _describe(
    template: Template,
    found: Alignment,
    vertices: Points,
    settings: RegistrationSettings,
    warnings: list[str],
) -> Registration:
    model, fit = template.model, found.fit
    estimate = found.frame.scale / fit.pose.scale
    unit, mm_per_unit = choose_unit(estimate, settings)
    size = mm_per_unit / estimate
    if not 1 / MAX_SIZE < size < MAX_SIZE:
        raise InputError(
            f"at {mm_per_unit:g} mm per unit, the head is {size:.3g} times the usual size; "
            f"about {estimate:.3g} would fit"
        )
    to_model = fit.pose.inverse.then(Similarity(size, np.eye(3), np.zeros(3)))
    mm = to_model.scale

    gaps = mm * measures.scan_distances(
        template, vertices, found.target, measures.MEASURED_RADIUS_MM / mm
    )
    matched, distances, coverage = measures.matches(
        template, vertices, found.target, settings.match_mm / mm
    )
    if coverage < MIN_COVERAGE or not len(gaps):
        raise InputError(f"too little of a face: the scan covers {coverage:.0%} of one")

    count = len(template.vertices)
    coefficients = (model.template.new_tensor(values) for values in (fit.identity, fit.expression))
    whole = size * model.vertices(*coefficients).numpy()
    whole[:count] = to_model(vertices[:count])
    kept = model.material_mask("skin", "eyes")
    summary = RegistrationSummary(
        model=model.name,
        to_scan=to_model.inverse.then(found.frame.inverse).matrix.tolist(),
        mm_per_unit=mm_per_unit,
        unit=unit,
        size=size,
        identity=fit.identity.tolist(),
        expression=dict(zip(model.expression_names, fit.expression.tolist(), strict=True)),
        landmarks_3d=found.frame.inverse(template.landmarks("ibug68", vertices)).tolist(),
        landmark_source=found.source,
        distance_mm=measures.summarised(gaps),
        coverage=coverage,
        warnings=warnings,
    )
    return Registration(
        summary,
        to_model(vertices).astype(np.float32),
        template.finer.triangles,
        template.finer.of_corners(model.corner_uvs[kept].numpy()),
        model.triangle_materials[kept].numpy().repeat(4),
        matched,
        (mm * distances).astype(np.float32),
        whole,
    )
