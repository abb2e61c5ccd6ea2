"""Between the encoder's codes, which are about crops, and a `HeadFit`, which is about photos."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from headsmith.formats.photos import Photo
from headsmith.models.deca.codes import Codes
from headsmith.models.deca.crops import crop_square, share_map
from headsmith.models.fit.guide import Guide, guide_for
from headsmith.models.fit.head import IRIS_ARM_MM
from headsmith.models.fit.landmark_terms import FEATURES
from headsmith.models.fit.priors import SHORTEST_FOCAL
from headsmith.models.fit.projection import CAMERA_VALUES, Pose
from headsmith.models.fit.quality import assess
from headsmith.models.fit.view import View
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks import topology as mp
from headsmith.schemas.detection import Face
from headsmith.schemas.fitting import FitSettings
from headsmith.schemas.head import Gaze, HeadFit, Quality, ViewFit

IN_THE_PICTURE = slice(2, 6)
"""Of a camera's values: roll, shift and scale."""
PLACING_STEPS = 2
UNRELIABLE_WEIGHT = 0.05


def fit_from_codes(
    model: HeadModel,
    codes: Codes,
    photos: Sequence[Photo],
    faces: Sequence[Face],
    look: bool = True,
) -> HeadFit:
    """One person's head from the codes of their photos. Its shape is their weighted mean.

    With `look`, light and quality are measured in the photos, as the optimiser measures them.
    Without, the light is the network's and nothing is flagged: enough to start the optimiser.
    """
    if not len(codes) == len(photos) == len(faces):
        raise ValueError(f"got {len(codes)} codes, {len(photos)} photos and {len(faces)} faces")
    model, codes = model.to("cpu"), codes.to("cpu")
    standard, weights = model.standardised, _weights(codes, faces)
    identity = torch.from_numpy(weights / weights.sum()).float() @ codes.identity
    deviations = model.deviations_of(identity).double().numpy()
    records, views = [], []
    for index, face in enumerate(faces):
        photo = photos[index]
        record = _placed(standard, deviations, codes[index : index + 1], photo, face)
        update: dict[str, object] = {"weight": round(float(weights[index]), 3)}
        if look:
            view = View(standard, photo, face, FitSettings(), record)
            view.weight = float(weights[index])
            view.look(photo, deviations)
            views.append(view)
            update["light"] = [tuple(row) for row in view.light.round(5).tolist()]
        records.append(record.model_copy(update=update))
    landmarks = model.landmarks["ibug68"].on(model.vertices(identity))
    return HeadFit(
        model=model.name,
        identity=identity.double().numpy().round(5).tolist(),
        landmarks_3d=landmarks.double().numpy().round(3).tolist(),
        quality=assess(views, deviations) if look else Quality(ok=True, flags=[]),
        views=records,
    )


def codes_of_fit(model: HeadModel, fit: HeadFit, faces: Sequence[Face]) -> Codes:
    """A fit's views, as codes of the faces' crops. A fit has no albedo code."""
    cameras = [view.camera for view in fit.views]
    K = [share_map(crop_square(face)) @ own.K for face, own in zip(faces, cameras, strict=True)]
    return Codes(
        identity=torch.tensor([fit.identity] * len(faces)),
        expression=torch.stack([model.expression_weights(view.expression) for view in fit.views]),
        albedo=torch.zeros(len(faces), 0),
        light=torch.tensor([view.light for view in fit.views]),
        K=torch.from_numpy(np.array(K)).float(),
        R=torch.tensor([camera.R for camera in cameras]),
        t=torch.tensor([camera.t for camera in cameras]),
    )


def _weights(codes: Codes, faces: Sequence[Face]) -> Float[np.ndarray, " photo"]:
    """Less for a photo that is small, or turned further than those that training sees."""
    turns_deg = np.degrees(np.arccos((-codes.R[:, 2, 2].double().numpy()).clip(-1, 1)))
    weights = np.interp(turns_deg, [45, 65], [1, 0.05])
    weights *= np.interp([face.size_px for face in faces], [40, 200], [0.2, 1])
    weights *= [1 if face.reliable else UNRELIABLE_WEIGHT for face in faces]
    return weights / weights.max()


def _placed(
    standard: HeadModel, deviations: np.ndarray, codes: Codes, photo: Photo, face: Face
) -> ViewFit:
    guide, (height, width) = guide_for(standard), photo.pixels.shape[:2]
    centre, expression = (np.array([width, height]) - 1) / 2, codes.expression[0].double().numpy()
    shape, targets = np.r_[deviations, expression], (face.landmarks - centre)[FEATURES]
    pose, features = _pose(guide, codes, photo, face), guide.landmarks[np.array(FEATURES)]
    # The shape may be a mean over photos, and the lens stretches a face that is off the centre.
    for _ in range(PLACING_STEPS):
        pixels, jacobian = pose.linearised(features, shape)
        columns = jacobian[..., -CAMERA_VALUES:][..., IN_THE_PICTURE].reshape(targets.size, -1)
        step = np.zeros(CAMERA_VALUES)
        step[IN_THE_PICTURE] = np.linalg.lstsq(columns, (targets - pixels).ravel())[0]
        pose = pose.stepped(step)

    corners = guide.landmarks.at(shape)[[mp.RIGHT_EYE[0], mp.LEFT_EYE[0]]]
    eyes_px = np.linalg.norm(corners[0] - corners[1]) * pose.px_per_mm
    misses_px = np.linalg.norm(pose.project(features.at(shape)) - targets, axis=1)
    looks = expression * [name.startswith("eyeLook") for name in standard.expression_names]
    shift = guide.pupils.basis[:, :2, len(deviations) :].mean(0) @ looks / IRIS_ARM_MM
    yaw, pitch = np.degrees(np.arcsin(shift.clip(-1, 1))).round(1).tolist()
    landmarks = guide.vertices.on_surface(standard.landmarks["ibug68"]).at(shape)
    return ViewFit(
        camera=pose.camera(width, height, photo.focal_length_px is not None),
        expression=dict(zip(standard.expression_names, expression.round(4).tolist(), strict=True)),
        gaze=Gaze(yaw_deg=yaw, pitch_deg=pitch),
        light=codes.light[0].double().numpy().round(5).tolist(),
        landmarks_2d=(pose.project(landmarks) + centre).round(2).tolist(),
        landmark_error=round(float(misses_px.mean() / eyes_px), 5),
    )


def _pose(guide: Guide, codes: Codes, photo: Photo, face: Face) -> Pose:
    """The crop's camera looks straight at the face. The photo's looks at the photo's centre."""
    square, (height, width) = crop_square(face), photo.pixels.shape[:2]
    pivot_mm = guide.landmarks.mean.mean(0)
    x, y, depth_mm = codes.project(torch.from_numpy(pivot_mm).float()[None, None])[0, 0].tolist()
    pivot_px = square.to_picture(np.array([x, y]) + 0.5) - (np.array([width, height]) - 1) / 2
    focal_px = float(codes.K[0, 0, 0]) * square.side
    px_per_mm = focal_px / depth_mm
    focal_px = photo.focal_length_px or max(focal_px, SHORTEST_FOCAL * max(width, height))
    aside = Rotation.align_vectors([np.append(pivot_px, focal_px)], [[0, 0, 1]])[0]
    turn = (aside * Rotation.from_rotvec([0, 0, square.angle])).as_matrix()
    return Pose(turn @ codes.R[0].double().numpy(), pivot_mm, pivot_px, px_per_mm, focal_px)
