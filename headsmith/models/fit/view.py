"""One photo's share of a fit: its unknowns, and the evidence for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float

from headsmith.formats.photos import Photo
from headsmith.models.fit.appearance import Appearance
from headsmith.models.fit.crop import HeadCrop
from headsmith.models.fit.eyes import EyeColours
from headsmith.models.fit.guide import Guide, guide_for
from headsmith.models.fit.landmark_terms import (
    FEATURES,
    Targets,
    iris_cost,
    landmark_cost,
    landmark_whitener,
)
from headsmith.models.fit.light import usable_area
from headsmith.models.fit.outline import Edges, edge_cost, find_edges
from headsmith.models.fit.priors import camera_prior, closed_lips_prior, expression_prior
from headsmith.models.fit.projection import CAMERA_VALUES, Pose
from headsmith.models.fit.shading_term import ShadingTerm
from headsmith.models.fit.sight import Sight
from headsmith.models.fit.skin_mask import skin_mask
from headsmith.models.fit.solver import Quadratic, joint_step
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks import topology as mp
from headsmith.models.landmarks.derived import pyramid_of
from headsmith.schemas.detection import Face
from headsmith.schemas.fitting import FitSettings
from headsmith.schemas.head import ViewCamera, ViewFit

Identity = Float[np.ndarray, " identity"]


@dataclass(frozen=True, eq=False)
class PixelEvidence:
    edges: Edges
    shading: ShadingTerm
    appearance: Appearance


class View:
    evidence: PixelEvidence
    """There once `look` has been called."""

    def __init__(
        self,
        model: HeadModel,
        photo: Photo,
        face: Face,
        settings: FitSettings,
        start: ViewFit | None = None,
    ) -> None:
        self.model, self.guide, self.face, self.settings = model, guide_for(model), face, settings
        self.height, self.width = photo.pixels.shape[:2]
        self.exif_focal_px = photo.focal_length_px
        self.targets = Targets.of(face, self.width, self.height)
        self.expression = np.zeros(len(model.expression_names))
        self.pose = Pose.guess(
            self.guide.landmarks.mean.astype(float),
            self.targets.points,
            settings.usual_distance_mm,
            self.exif_focal_px,
        )
        if start:
            self.expression = model.expression_weights(start.expression).double().cpu().numpy()
            self.pose = Pose.of_camera(start.camera, self.pose.pivot_mm)
        self.weight = 1.0
        self._expression_prior = expression_prior(model.expression_names, settings)
        self._whitener = landmark_whitener(self.guide, self.targets, self.pose, settings)

    @property
    def camera(self) -> ViewCamera:
        return self.pose.camera(self.width, self.height, self.exif_focal_px is not None)

    @property
    def light(self) -> Float[np.ndarray, "9 3"]:
        return self.evidence.appearance.coloured(self.evidence.shading.light_and_albedo[:9])

    def shape(self, identity: Identity) -> Float[np.ndarray, " shape"]:
        return np.r_[identity, self.expression]

    def landmark_error(self, identity: Identity) -> float:
        """The mean miss on eyes, nose and lips, over the outer eye distance seen from the front."""
        points = self.guide.landmarks.at(self.shape(identity))
        misses = np.linalg.norm(self.pose.project(points) - self.targets.points, axis=1)[FEATURES]
        eyes_mm = np.linalg.norm(points[mp.RIGHT_EYE[0]] - points[mp.LEFT_EYE[0]])
        return float(misses.mean() / self.pose.px_per_mm / eyes_mm)

    def look(self, photo: Photo, identity: Identity) -> None:
        """Take in the photo's pixels, around the present estimate."""
        guide, shape, pyramid = self.guide, self.shape(identity), pyramid_of(photo)
        crop = HeadCrop.of(photo, self.face)
        vertices = torch.from_numpy(guide.vertices.at(shape)).to(self.model.template.device)
        sight = Sight.of(self.model, vertices, self.camera, crop)
        areas_cm2 = usable_area(guide, crop, sight, skin_mask(guide, crop, sight))
        self.evidence = PixelEvidence(
            find_edges(guide, crop, self.pose, shape),
            ShadingTerm.of(guide, crop, sight, areas_cm2),
            Appearance.of(guide, crop, sight, areas_cm2, EyeColours.of(pyramid, self.face, crop)),
        )

    def cost(self, identity: Identity, iris_share: float, with_pixels: bool) -> Quadratic:
        guide, pose, shape, settings = self.guide, self.pose, self.shape(identity), self.settings
        cost = landmark_cost(guide, self.targets, self._whitener, pose, shape, settings)
        cost += iris_cost(guide, self.targets, pose, shape, settings) * iris_share
        if with_pixels:
            cost += edge_cost(guide, self.evidence.edges, pose, shape, settings)
            cost += self.evidence.shading.cost(guide, pose, shape, settings)

        expression, camera = slice(len(identity), -CAMERA_VALUES), slice(-CAMERA_VALUES, None)
        prior = self._expression_prior
        cost.hessian[expression, expression] += prior.hessian
        cost.gradient[expression] += prior.gradient + prior.hessian @ self.expression
        prior = camera_prior(pose, self.exif_focal_px, (self.width, self.height), settings)
        cost.hessian[camera, camera] += prior.hessian
        cost.gradient[camera] += prior.gradient
        return cost * self.weight


def identity_prior(guide: Guide, identity: Identity, spread: float, total: float = 1) -> Quadratic:
    """About `identity`, beside views whose weights add up to `total`.

    The landmark network errs alike on all photos of a person, so they count for less than their
    number.
    """
    prior = Quadratic.of(identity / spread, np.eye(len(identity)) / spread) * total**0.5
    return prior + closed_lips_prior(guide, identity) * total


def view_costs(views: Sequence[View], identity: Identity, with_pixels: bool) -> list[Quadratic]:
    """An iris is as far from the average in each photo, so it counts once."""
    iris_share = sum(view.weight for view in views) ** -0.5
    return [view.cost(identity, iris_share, with_pixels) for view in views]


def improve(
    views: Sequence[View], identity: Identity, spread: float, with_pixels: bool = False
) -> Identity:
    """One step for the identity, which is returned, and for each view, which is changed."""
    prior = identity_prior(views[0].guide, identity, spread, sum(view.weight for view in views))
    return stepped(views, identity, prior, with_pixels)


def stepped(
    views: Sequence[View], identity: Identity, prior: Quadratic, with_pixels: bool = False
) -> Identity:
    """`improve`, under any prior about `identity`."""
    costs = view_costs(views, identity, with_pixels)
    identity_step, steps = joint_step(prior, costs, [view.expression for view in views])
    for view, step in zip(views, steps, strict=True):
        view.expression = (view.expression + step[:-CAMERA_VALUES]).clip(0, 1)
        view.pose = view.pose.stepped(step[-CAMERA_VALUES:])
    return identity + identity_step
