"""What a learned head model's card says about its skull."""

from headsmith.models.head.skull import Skull
from headsmith.schemas.skull import ESTIMATE


def skull_section(skull: Skull, people: int, pairs: int, has_expressions: bool) -> str:
    """`pairs` counts those of the `people` whose surgery the traits were learned from."""
    traits = f"{pairs:,} pairs of CTs" if pairs else "Nobody: the starting skull's are kept"
    jaw = (
        "The scans of expressions" if has_expressions else "Nobody: there is no scanned expression"
    )
    return f"""
## Skull

| Part | Size | Learned from |
|---|---|---|
| Mean, and how it follows the face | {len(skull.template):,} vertices | CTs of {people:,} people |
| Variation under one face | {len(skull.hidden_basis)} components | The same, and a smooth prior |
| Traits | {len(skull.trait_basis)} components | {traits} |
| The jaw's weights and correctives | | {jaw} |

- {ESTIMATE}: that is every skull from this model.
- With few people, the components come close to holding each patient's own skull. Share the model
  only as you may share their CTs.
- Patients lie down in a CT, so their cheeks sag otherwise than in a photo.
"""
