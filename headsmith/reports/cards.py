"""The little that the gallery says of a head, so that a run can keep it for any number of them."""

import sys
from dataclasses import dataclass
from statistics import median
from typing import Self

from headsmith.schemas.head import HeadFit, QualityFlag
from headsmith.schemas.head_skin import HeadSkin


@dataclass(frozen=True, slots=True)
class FitNotes:
    """What a head's card says of its fit."""

    model: str
    ok: bool
    flags: tuple[QualityFlag, ...]
    notes: tuple[QualityFlag, ...]
    inputs: tuple[str | None, ...]
    """Of its views."""

    @classmethod
    def of(cls, fit: HeadFit) -> Self:
        quality, inputs = fit.quality, tuple(view.input for view in fit.views)
        return cls(sys.intern(fit.model), quality.ok, (*quality.flags,), (*quality.notes,), inputs)


@dataclass(frozen=True, slots=True)
class SkinNotes:
    """What a head's card says of its skin."""

    folds: str
    has_pores: bool
    measured: str | None
    priors: list[str]

    @classmethod
    def of(cls, skin: HeadSkin) -> Self:
        folds = f"{skin.folds.measured:.0%} of the face"
        if skin.folds.mirrored >= 0.01:
            folds += f", and mirrored onto {skin.folds.mirrored:.0%} more"
        if skin.folds.source == "deca":
            folds += "; drawn by DECA's decoder from what it saw there"
        by_reason: dict[str | None, list[str]] = {}
        for name, region in skin.regions.items():
            by_reason.setdefault(region.reason, []).append(name.replace("_", " "))
        measured = None
        if patches := skin.measured_patches:
            distance_mm = median(patch.pore_distance_mm for patch in patches)
            measured = (
                f"about {distance_mm:.1f} mm apart, "
                f"in {len(patches)} patch{'es' * (len(patches) > 1)} "
                f"({', '.join(by_reason.pop(None))})"
            )
        priors = [
            f"{'whole face' if len(names) == len(skin.regions) else ', '.join(names)} ({reason})"
            for reason, names in by_reason.items()
        ]
        return cls(folds, skin.detail == "pores", measured, priors)
