"""The fit's landmark cost, against its definition."""

import dataclasses

import numpy as np
import pytest

from headsmith.models.fit.guide import guide_for
from headsmith.models.fit.landmark_terms import Targets, landmark_cost
from headsmith.models.fit.projection import Pose
from headsmith.models.landmarks.topology import INNER_LIP_PAIRS
from headsmith.schemas.fitting import FitSettings

PX_PER_MM = 4.0


@pytest.mark.parametrize("closure_spread_mm", [0.3, 2.0])
def test_a_moved_lip_pulls_by_its_own_spread_and_by_that_of_the_gap(head_model, closure_spread_mm):
    guide, (upper, lower) = guide_for(head_model), INNER_LIP_PAIRS[0]
    shape, places = np.zeros(guide.landmarks.basis.shape[-1]), guide.landmarks.mean
    pose = Pose(np.diag([1.0, -1, -1]), places.mean(0), np.zeros(2), PX_PER_MM, 4000.0)
    exact = Targets(pose.project(places), pose.project(guide.pupils.mean), np.ones(2), np.ones(468))
    moved = dataclasses.replace(exact, points=exact.points.copy())
    moved.points[upper, 1] -= 2 * PX_PER_MM
    spread_mm, gap_spread_mm = 1.5, np.hypot(closure_spread_mm, 0.5 / PX_PER_MM)

    def defined(shape):
        errors = (pose.project(guide.landmarks.at(shape)) - moved.points) / PX_PER_MM
        own, gap = errors[upper] / spread_mm, (errors[upper] - errors[lower]) / gap_spread_mm
        return (own @ own + gap @ gap) / 2

    settings = FitSettings(closure_spread_mm=closure_spread_mm)
    before, after = (
        landmark_cost(guide, own, np.eye(468) / spread_mm, pose, shape, settings).gradient
        for own in (exact, moved)
    )
    slopes = [(defined(step) - defined(-step)) / 0.02 for step in 0.01 * np.eye(len(shape))]
    np.testing.assert_allclose((after - before)[: len(shape)], slopes, rtol=0.01, atol=0.02)
