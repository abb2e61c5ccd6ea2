"""One identity from one or more photos of a person."""

import math
from collections.abc import Sequence

import numpy as np

from headsmith.formats.photos import Photo
from headsmith.models.fit.calibration import calibrated
from headsmith.models.fit.quality import assess
from headsmith.models.fit.view import Identity, View, improve
from headsmith.models.head.model import HeadModel
from headsmith.schemas.detection import Face
from headsmith.schemas.fitting import FitSettings
from headsmith.schemas.head import Gaze, HeadFit, ViewFit

LOOSENING = (0.1, 0.4)
"""The identity's spread in the first steps, which are there to settle the camera."""
IRIS_ARM_MM = 10.5
"""From a real eye's centre of rotation to its iris. A model's eyeballs may be larger."""


def fit_head(
    model: HeadModel,
    photos: Sequence[Photo],
    faces: Sequence[Face],
    settings: FitSettings | None = None,
    device: str = "cpu",
    start: HeadFit | None = None,
) -> HeadFit:
    """Fit to landmarks, then to pixels. `faces` holds the person's face in each photo.

    Each photo is taken from `photos` once and then let go. `device` draws the head; the solver's
    systems are too small to gain from a GPU. `start` is a rough fit to the same photos, such as
    DECA's, from which fewer steps are needed.
    """
    if not faces or len(photos) != len(faces):
        raise ValueError(f"need one face for each photo, but got {len(faces)} for {len(photos)}")
    if start and len(start.views) != len(faces):
        raise ValueError(f"the start has {len(start.views)} views for {len(faces)} photos")
    settings = settings or FitSettings()
    views, identity = overlaid(model, photos, faces, settings, device, start)
    quality = assess(views, identity)
    if settings.calibrated:
        identity = calibrated(views, identity, settings)

    neutral = views[0].guide.vertices.on_surface(model.landmarks["ibug68"])
    coefficients = model.identity_at(model.template.new_tensor(identity)).double().cpu().numpy()
    return HeadFit(
        model=model.name,
        identity=coefficients.round(5).tolist(),
        landmarks_3d=neutral.at(np.r_[identity, 0 * views[0].expression])
        .astype(float)
        .round(3)
        .tolist(),
        quality=quality,
        views=[_record(view, identity) for view in views],
    )


def overlaid(
    model: HeadModel,
    photos: Sequence[Photo],
    faces: Sequence[Face],
    settings: FitSettings,
    device: str = "cpu",
    start: HeadFit | None = None,
) -> tuple[list[View], Identity]:
    """The head that lies best on the photos, before calibration."""
    standard = model.standardised.to(device)
    views, identities = [], []
    for index, face in enumerate(faces):
        photo = photos[index]
        view = View(standard, photo, face, settings, start.views[index] if start else None)
        identity = np.zeros(len(model.identity_basis))
        shares = [*LOOSENING, *[1] * settings.landmark_iterations]
        if start:
            deviations = model.deviations_of(model.template.new_tensor(start.identity))
            identity = deviations.double().cpu().numpy()
            shares = [1] * math.ceil(settings.landmark_iterations / 2)
        for share in shares:
            identity = improve([view], identity, share * settings.identity_spread)
        view.look(photo, identity)
        views.append(view)
        identities.append(identity)

    if len(views) > 1:
        trust = np.array([_trust(view, own) for view, own in zip(views, identities, strict=True)])
        for view, weight in zip(views, trust / trust.max(), strict=True):
            view.weight = float(weight)
        identity = np.average(identities, axis=0, weights=trust)
    for _ in range(max(settings.pixel_iterations, 6 * (len(views) > 1))):
        identity = improve(views, identity, settings.identity_spread, settings.pixel_iterations > 0)
    return views, identity


def _trust(view: View, identity: Identity) -> float:
    """Less for a photo that is turned, small, covered or badly matched on its own."""
    turn = np.interp(view.pose.turn_deg, [15, 45, 65], [1, 0.5, 0.02])
    size = np.interp(view.face.size_px, [40, 200], [0.2, 1])
    match = np.interp(view.landmark_error(identity), [0.015, 0.04], [1, 0.05])
    bare = np.interp(view.evidence.appearance.bare_share, [0.2, 0.6], [0.3, 1])
    smile = np.interp(np.linalg.norm(view.expression), [0.4, 1.4], [1, 0.6])
    return float(turn * size * match * bare * smile * (1 if view.face.reliable else 0.05))


def _record(view: View, identity: Identity) -> ViewFit:
    model, shape, camera = view.model, view.shape(identity), view.camera
    landmarks = view.guide.vertices.on_surface(model.landmarks["ibug68"]).at(shape)
    pixels = view.pose.project(landmarks) + np.array(camera.K)[:2, 2]
    looks = view.expression * [name.startswith("eyeLook") for name in model.expression_names]
    shift = view.guide.pupils.basis[..., len(identity) :].mean(0) @ looks
    yaw, pitch = np.degrees(np.arcsin((shift[:2] / IRIS_ARM_MM).clip(-1, 1))).round(1).tolist()
    return ViewFit(
        camera=camera,
        expression=dict(
            zip(model.expression_names, view.expression.round(4).tolist(), strict=True)
        ),
        gaze=Gaze(yaw_deg=yaw, pitch_deg=pitch),
        light=view.light.round(5).tolist(),
        landmarks_2d=pixels.round(2).tolist(),
        landmark_error=round(view.landmark_error(identity), 5),
        weight=round(view.weight, 3),
    )
