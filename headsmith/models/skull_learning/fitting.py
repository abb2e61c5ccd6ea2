"""The pose, expression and coefficients that explain a head in the model's topology.

Skin and bones are one list of vertices here, the model's and then the skull's.
"""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from jaxtyping import Bool, Float
from scipy.spatial.transform import Rotation

from headsmith.geometry.similarity import Similarity
from headsmith.geometry.solving import solve_bounded
from headsmith.geometry.triangles import Points, Triangles, vertex_areas
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import CONDYLES, Skull, jaw_features
from headsmith.models.skull.collision import region

PATCH_MM2, NOISE_MM = 60.0, 1.0
"""So much surface counts as one measurement, which is this far off."""
OFF_FACE_TRUST, LID_TRUST = 0.1, 5.0
OUTLIER_MM = 3.0
_STEPS, _EVERY = 5, 4
_POSE = 12


@dataclass(frozen=True)
class Spreads:
    """Standard deviations of what is not neutral."""

    jaw: tuple[float, ...]
    expression: float


LYING_STILL = Spreads((0.1, 0.005, 0.005, 0.3, 0.5, 0.5), 0.08)
"""A patient's jaw may hang open, but it hardly slides. The eyes may be shut."""
PULLING_FACES = Spreads((0.3, 0.05, 0.05, 2.0, 3.0, 4.0), 0.4)
AT_REST = Spreads((1e-4,) * 6, 1e-3)


@dataclass(frozen=True, eq=False)
class Fit:
    shape: Float[np.ndarray, " shape"]
    jaw: Float[np.ndarray, " 6"]
    expression: Float[np.ndarray, " expression"]
    """Of the fitter's own shapes, which leave the jaw alone."""
    frame: Similarity
    """From the given head's frame to the model's."""
    predicted: Points
    unposed: Points
    """The model's head and the given one, both without pose and expression."""


@dataclass(frozen=True, eq=False)
class Fitter:
    model: HeadModel
    """With standard scores as its coefficients."""
    skull: Skull

    @classmethod
    def of(cls, model: HeadModel) -> Self:
        standard = model.standardised
        assert standard.skull is not None
        return cls(standard, standard.skull)

    @property
    def skin_count(self) -> int:
        return len(self.model.template)

    @functools.cached_property
    def mean(self) -> Points:
        return torch.cat([self.model.template, self.skull.template]).double().numpy()

    @functools.cached_property
    def triangles(self) -> Triangles:
        return torch.cat([self.model.triangles, self.skull.triangles + self.skin_count]).numpy()

    @functools.cached_property
    def areas_mm2(self) -> Float[np.ndarray, " vertex"]:
        return vertex_areas(self.mean, self.triangles)

    @functools.cached_property
    def parts(self) -> dict[str, Float[np.ndarray, " vertex"]]:
        """Each vertex's share of the face, of the cranium and of the mandible."""
        skin, lower = np.zeros(self.skin_count), self.skull.is_mandible.numpy()
        masks = {
            "face": np.r_[region(self.model, "face"), 0 * lower],
            "cranium": np.r_[skin, ~lower],
            "mandible": np.r_[skin, lower],
        }
        return {
            name: mask * self.areas_mm2 / (mask @ self.areas_mm2) for name, mask in masks.items()
        }

    @functools.cached_property
    def trust(self) -> Float[np.ndarray, " vertex"]:
        """How many measurements each vertex is worth."""
        inner = region(self.model, "mouth_interior", "eye_sockets") > 0.5
        is_skin = np.isin(
            np.arange(len(inner)), self.model.triangles[self.model.material_mask("skin")]
        )
        skin = region(self.model, "face").clip(OFF_FACE_TRUST) + LID_TRUST * region(
            self.model, "eyelids"
        )
        bones = np.ones(len(self.skull.template))
        return np.r_[skin * is_skin * ~inner, bones] * self.areas_mm2 / PATCH_MM2

    @functools.cached_property
    def bases(self) -> dict[str, Float[np.ndarray, "component vertex 3"]]:
        skull, identity = self.skull, self.model.identity_basis
        missing = len(identity) - len(skull.identity_basis)
        pairs: dict[str, tuple[Any, Any]] = {
            "identity": (identity, np.pad(skull.identity_basis, ((0, missing), (0, 0), (0, 0)))),
            "hidden": (
                torch.zeros(len(skull.hidden_basis), self.skin_count, 3),
                skull.hidden_basis,
            ),
            "traits": (skull.trait_skin_basis, skull.trait_basis),
        }
        return {name: np.concatenate(pair, axis=1) for name, pair in pairs.items()}

    @functools.cached_property
    def is_still(self) -> Bool[np.ndarray, " all_expression"]:
        """Which expression shapes leave the jaw alone. The jaw's pose stands for the others."""
        named = [
            name.startswith("jaw") or name == "mouthClose" for name in self.model.expression_names
        ]
        return ~(self.skull.expression_jaw.any(1).numpy() | np.array(named))

    @functools.cached_property
    def expressions(self) -> Float[np.ndarray, "expression vertex 3"]:
        own = self.model.expression_basis.numpy()[self.is_still]
        return np.pad(own, ((0, 0), (0, len(self.skull.template)), (0, 0)))

    @functools.cached_property
    def jaw_weights(self) -> Float[np.ndarray, " vertex"]:
        return np.r_[self.skull.jaw_weights, self.skull.regions["mandible"]].astype(float)

    @functools.cached_property
    def _used(self) -> np.ndarray:
        return np.flatnonzero(self.trust)[::_EVERY]

    def pivot(self, rest: Points) -> Float[np.ndarray, " 3"]:
        return rest[[self.skin_count + self.skull.landmarks[name] for name in CONDYLES]].mean(0)

    def travel(self, rest: Points, jaw: Float[np.ndarray, " 6"]) -> Points:
        """How far each vertex would go as a part of the mandible."""
        arms = rest - self.pivot(rest)
        return Rotation.from_rotvec(jaw[:3]).apply(arms) - arms + jaw[3:]

    def unposed(self, points: Points, pivot: np.ndarray, jaw: Float[np.ndarray, " 6"]) -> Points:
        """The inverse of `Skull.moved`."""
        bend, weights = Rotation.from_rotvec(jaw[:3]).as_matrix() - np.eye(3), self.jaw_weights
        rest = points - pivot - weights[:, None] * jaw[3:]
        moving = weights > 0
        blends = np.eye(3) + weights[moving, None, None] * bend
        rest[moving] = np.linalg.solve(blends, rest[moving, :, None])[..., 0]
        rest[: self.skin_count] -= self._corrected(jaw)
        return rest + pivot

    def fit(
        self,
        points: Points,
        known: Bool[np.ndarray, " vertex"],
        bases: tuple[str, ...],
        start: Points | None = None,
        spreads: Spreads = LYING_STILL,
    ) -> Fit:
        """Robust least squares on `start`, by default the mean, plus the named bases.

        Each step undoes the pose found so far, and solves for what is left to first order.
        """
        start, used = self.mean if start is None else start, self._used[known[self._used]]
        blocks = [*(self.bases[name] for name in bases), self.expressions]
        columns = np.concatenate([self._motions(start, used), *(own[:, used] for own in blocks)])
        columns = columns.reshape(len(columns), -1).astype(np.float32)
        free = len(columns) - len(self.expressions)
        names = np.array(self.model.expression_names)[self.is_still]
        expression = np.where(np.char.startswith(names, "eyeBlink"), 1, spreads.expression)
        firmness = np.r_[np.full(6, 1e3), spreads.jaw, np.ones(free - _POSE), expression] ** -2.0
        trust = _EVERY * self.trust[used] / NOISE_MM**2
        frame = Similarity.rigid_between(
            points[used], start[used], trust * (1.01 - self.jaw_weights[used])
        )
        jaw, pivot, sure = np.zeros(6), self.pivot(start), np.ones(len(used))
        for step in range(_STEPS):
            gaps = (self.unposed(frame(points), pivot, jaw) - start)[used].ravel()
            weighted = columns * np.repeat(trust * sure, 3).astype(np.float32)
            if step in (0, 2):
                system, held = (weighted @ columns.T).astype(float) + np.diag(firmness), weighted
            pull = (held @ gaps.astype(np.float32)).astype(float)
            pull[6:_POSE] -= firmness[6:_POSE] * jaw
            values = solve_bounded(system, pull, free)
            misses = (values.astype(np.float32) @ columns - gaps).reshape(-1, 3)
            sure = 1 / (1 + (misses**2).sum(1) / OUTLIER_MM**2)
            turn = Rotation.from_rotvec(-values[:3]).as_matrix()
            frame, jaw = frame.then(Similarity(1.0, turn, -values[3:6])), jaw + values[6:_POSE]
            parts = np.split(
                values[_POSE:].astype(np.float32), np.cumsum([len(b) for b in blocks[:-1]])
            )
            if step in (1, _STEPS - 1):
                predicted = sum(
                    (np.tensordot(*p, 1) for p in zip(parts, blocks[:-1], strict=False)), start
                )
                pivot = self.pivot(predicted)
        unposed = self.unposed(frame(points), pivot, jaw) - np.tensordot(parts[-1], blocks[-1], 1)
        return Fit(values[_POSE:free], jaw, parts[-1], frame, predicted, unposed)

    def _corrected(self, jaw: np.ndarray) -> Points:
        features = jaw_features(torch.tensor(jaw, dtype=torch.float32))
        return torch.tensordot(features, self.skull.jaw_correctives, 1).numpy()

    def _motions(self, rest: Points, used: np.ndarray) -> Float[np.ndarray, "12 used 3"]:
        """Of the whole head and of the jaw, to first order."""
        axes, points = np.eye(3)[:, None], rest[used]
        shifts = np.broadcast_to(axes, (3, *points.shape))
        jaw = np.concatenate([np.cross(axes, points - self.pivot(rest)), shifts])
        jaw *= self.jaw_weights[used, None]
        on_skin = used < self.skin_count
        jaw[:, on_skin] += self._corrective_slopes[:, used[on_skin]]
        return np.concatenate([np.cross(axes, points), shifts, jaw])

    @functools.cached_property
    def _corrective_slopes(self) -> Float[np.ndarray, "6 skin 3"]:
        return np.stack([self._corrected(0.01 * own) / 0.01 for own in np.eye(6)])
