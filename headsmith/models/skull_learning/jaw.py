"""The jaw's skinning weights and pose correctives, from scans of expressions (eqs. 10 and 11)."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.rotations import rotation_from_vector
from headsmith.geometry.triangles import Points, area_vectors, dot, unit
from headsmith.models.head.skull import Anatomy, Skull, follow_jaw, jaw_features
from headsmith.models.skull.collision import THINNEST_MM, envelope_of
from headsmith.models.skull_learning.fitting import PULLING_FACES, Fitter
from headsmith.schemas.head_training import SkullSettings

WEIGHT_SPREAD = 0.1
TURN_SPREAD_MM, SHIFT_SPREAD = 4.0, 0.15
"""How far a corrective may stray from the start: in mm a radian, and in mm a millimetre."""
SCAN_NOISE_MM = 0.7
_WATCHED_MM, _DEEPEST_MM = 6.0, 25.0
_SOLVER_STEPS = 30


@dataclass(frozen=True, eq=False)
class PosedScan:
    neutral: Points
    """The person's skin, and then the bones that the model expects under it."""
    skin: Points


@dataclass(frozen=True, eq=False)
class _Contacts:
    """Skin vertices, each with the plane that touches the bone under it.

    Bone is mostly convex, so skin that slides along such a plane stays outside it.
    """

    scans: Int[Tensor, " contact"]
    vertices: Int[Tensor, " contact"]
    normals: Float[Tensor, "contact 3"]
    bones: Float[Tensor, "contact 3"]

    def depths_mm(self, skins: Float[Tensor, "scan vertex 3"]) -> Float[Tensor, " contact"]:
        return ((skins[self.scans, self.vertices] - self.bones) * self.normals).sum(1)

    def threatened_by(self, skins: Float[Tensor, "scan vertex 3"]) -> "_Contacts":
        """Those that these skins come near, or pass."""
        kept = self.depths_mm(skins) < _WATCHED_MM
        return _Contacts(*(own[kept] for own in vars(self).values()))


def fitted_scans(
    fitter: Fitter, scans: Sequence[PosedScan]
) -> tuple[Anatomy, Float[Tensor, "scan 6"], Float[Tensor, "scan vertex 3"]]:
    """Each person with the scan's expression but a shut jaw; the jaw's pose; and the scan."""
    count, rests, jaws, targets = fitter.skin_count, [], [], []
    for scan in scans:
        points, known = np.r_[scan.skin, scan.neutral[count:]], np.arange(len(scan.neutral)) < count
        fit = fitter.fit(points, known, (), scan.neutral, PULLING_FACES)
        rests.append(scan.neutral + np.tensordot(fit.expression, fitter.expressions, 1))
        jaws.append(fit.jaw)
        targets.append(fit.frame(scan.skin))
    rest, jaw, target = (torch.tensor(np.array(own)).float() for own in (rests, jaws, targets))
    return Anatomy(rest[:, :count], rest[:, count:]), jaw, target


def with_jaw(
    fitter: Fitter, start: Skull, scans: Sequence[PosedScan], settings: SkullSettings
) -> Skull:
    """`start` with new weights and correctives. Each scan's pose is found with the fitter's.

    Minimises vertex distance + collision + distance from the start's weights and correctives.
    """
    rest, jaws, targets = fitted_scans(fitter, scans)
    pivots, features = fitter.skull.jaw_pivot(rest.bones), jaw_features(jaws)
    contacts = _contacts(fitter, fitter.skull.moved(rest, jaw=jaws)).threatened_by(targets)
    model, is_soft = fitter.model, torch.zeros(fitter.skin_count, 1)
    is_soft[model.triangles[model.material_mask("skin")]] = 1

    # Both unknowns are whitened, which makes the cost nearly round.
    spreads = torch.tensor([TURN_SPREAD_MM] * 9 + [SHIFT_SPREAD] * 3)
    curvature = features.T @ features / SCAN_NOISE_MM**2 + torch.diag(spreads**-2)
    unwhiten = torch.linalg.inv(torch.linalg.cholesky(curvature)).T
    arms = rest.skin - pivots[:, None]
    travel = arms @ rotation_from_vector(jaws[:, :3]).mT - arms + jaws[:, None, 3:]
    step = (travel.square().sum((0, 2)) / SCAN_NOISE_MM**2 + WEIGHT_SPREAD**-2).rsqrt()
    slides = torch.zeros_like(start.jaw_weights, requires_grad=True)
    bends = torch.zeros_like(start.jaw_correctives, requires_grad=True)

    def current() -> tuple[Tensor, Tensor]:
        weights = (start.jaw_weights + is_soft[:, 0] * step * slides).clamp(0, 1)
        return weights, is_soft * torch.tensordot(unwhiten, bends, 1)

    def cost() -> Tensor:
        optimiser.zero_grad()
        weights, added = current()
        bent = rest.skin + torch.tensordot(features, start.jaw_correctives + added, 1)
        skins = follow_jaw(bent, weights, pivots, jaws)
        overlaps = (THINNEST_MM - contacts.depths_mm(skins)).relu()
        total = (
            (is_soft * (skins - targets)).square().sum() / SCAN_NOISE_MM**2
            + settings.collision_weight * overlaps.square().sum()
            + (step * slides / WEIGHT_SPREAD).square().sum()
            + (added / spreads[:, None, None]).square().sum()
        )
        total.backward()
        return total

    optimiser = torch.optim.LBFGS(
        [slides, bends], max_iter=_SOLVER_STEPS, history_size=8, line_search_fn="strong_wolfe"
    )
    with torch.enable_grad():
        optimiser.step(cost)
    weights, added = (own.detach() for own in current())
    return dataclasses.replace(
        start, jaw_weights=weights, jaw_correctives=start.jaw_correctives + added
    )


def _contacts(fitter: Fitter, heads: Anatomy) -> _Contacts:
    outer, triangles, found = envelope_of(fitter.model).outer, fitter.skull.triangles.numpy(), []
    for number, (skin, bones) in enumerate(zip(*(own.numpy() for own in heads), strict=True)):
        hits = MeshIndex(bones, triangles).closest(skin[outer])
        away = unit(skin[outer] - hits.points)
        near = (hits.distances < _DEEPEST_MM) & (
            dot(away, area_vectors(bones, triangles[hits.triangle])) > 0
        )
        found.append([own[near] for own in (np.full(len(outer), number), outer, away, hits.points)])
    scans, vertices, normals, points = (
        torch.from_numpy(np.concatenate(own)) for own in zip(*found, strict=True)
    )
    return _Contacts(scans, vertices, normals.float(), points.float())
