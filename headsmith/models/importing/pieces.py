"""The pieces that an imported head is put together from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from headsmith.geometry.topology import within
from headsmith.geometry.triangles import Points, Triangles
from headsmith.models.importing.matching import Match

ANCHOR_REACH_MM = 12.0
"""A part that the file lacks follows the skin that lies within about this of it."""
STIFFNESS_MM = 6.0
"""Across less skin than this, the part shifts with the skin but does not stretch."""


@dataclass(frozen=True, eq=False)
class Piece:
    """With its own numbers for its vertices, and all that the built-in head can say of them."""

    material: str
    vertices: Points
    triangles: Triangles
    corner_uvs: Float[np.ndarray, "triangle 3 2"]
    binding: sparse.csr_array
    """From offsets of the file's vertices to those of these."""
    sources: Int[np.ndarray, " vertex"]
    """The file's number for each vertex, or -1 if it is the built-in head's."""
    expressions: Float[np.ndarray, "expression vertex 3"]
    weights: Float[np.ndarray, "vertex joint"]
    regions: dict[str, Float[np.ndarray, " vertex"]]


def selection(chosen: Bool[np.ndarray, " vertex"]) -> sparse.csr_array:
    return sparse.eye_array(len(chosen), format="csr")[np.flatnonzero(chosen)]


def affine_weights(
    anchors: Points, points: Points, shares: Float[np.ndarray, " anchor"], stiffness_mm: float = 0.1
) -> Float[np.ndarray, "point anchor"]:
    """Weights that move the points by the affine motion that best fits that of the anchors."""
    shares = shares / shares.sum()
    centre = shares @ anchors
    arms = (anchors - centre).T * shares
    spread = arms @ (anchors - centre) + stiffness_mm**2 * np.eye(3)
    return shares + (points - centre) @ np.linalg.solve(spread, arms)


def moving_like(match: Match, region: str, points: Points) -> Float[np.ndarray, "shape point 3"]:
    """The expressions of points that move as a rigid part of the built-in head does."""
    own = match.builtin.regions[region].numpy() > 0.5
    weights = affine_weights(match.laid[own], points, np.ones(own.sum()))
    return weights.astype(np.float32) @ match.builtin.expression_basis.numpy()[:, own]


def borrowed(
    match: Match, skin: Piece, material: str, chosen: Bool[np.ndarray, " theirs"]
) -> Piece:
    """These vertices of the built-in head, bound to the skin around them."""
    builtin, vertices = match.builtin, match.laid[chosen]
    front = vertices[vertices[:, 2] > vertices[:, 2].max() - ANCHOR_REACH_MM]
    gaps = np.linalg.norm(skin.vertices - skin.vertices.clip(front.min(0), front.max(0)), axis=1)
    near = np.flatnonzero(gaps < gaps.min() + 2 * ANCHOR_REACH_MM)
    shares = match.smoother.areas_mm2[near] * np.exp(-((2 * gaps[near] / ANCHOR_REACH_MM) ** 2))
    weights = affine_weights(skin.vertices[near], vertices, shares + 1e-30, STIFFNESS_MM)
    triangles = builtin.triangles.numpy()
    return Piece(
        material,
        vertices,
        within(chosen, triangles),
        builtin.corner_uvs.numpy()[chosen[triangles].all(1)],
        sparse.csr_array(weights) @ skin.binding[near],
        np.full(len(vertices), -1),
        builtin.expression_basis.numpy()[:, chosen],
        builtin.skinning_weights.numpy()[chosen],
        {name: values.numpy()[chosen] for name, values in builtin.regions.items()},
    )


def joint_weights(match: Match, **by_joint: np.ndarray) -> Float[np.ndarray, "vertex joint"]:
    nothing = 0 * next(iter(by_joint.values()))
    return np.stack([by_joint.get(name, nothing) for name in match.builtin.joint_names], axis=1)


def region_of(pieces: Sequence[Piece], name: str) -> Float[np.ndarray, " vertex"]:
    return np.concatenate([own.regions.get(name, np.zeros(len(own.vertices))) for own in pieces])
