"""The model card of a head model whose skull comes from one CT."""

from headsmith.models.skull.template import BoneMesh
from headsmith.schemas.ct import SkullSummary


def model_card(start: str, bones: BoneMesh, summary: SkullSummary) -> str:
    fits = "\n".join(
        f"| {part} | {fit.to_bone_mm.median:.2f} mm | {fit.matched_share:.0%} |"
        for part, fit in summary.bones.items()
    )
    return f"""# A head model with a skull from one CT

Made by `headsmith skull template`. All but the skull is `{start}`.

The skull has {len(bones.vertices):,} vertices. It was registered to one CT, and carried from under
that person's face to under the model's template. Before it was subdivided:

| Bone | Median distance to the CT | On the CT's bone |
|---|---|---|
{fits}

## Limits

- Every skull from this model is an estimate, not for clinical or forensic use.
- It has one person's bones, tissue depths, teeth and asymmetries. Share it only as you may share
  their CT.
- How the skull follows the face is a smooth interpolation, and the traits are simulated. Neither
  was learned from people.
"""
