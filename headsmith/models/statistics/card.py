"""The model card that goes with a learned head model."""

from typing import TYPE_CHECKING

from headsmith.schemas.head_training import HeadTraining

if TYPE_CHECKING:
    from headsmith.models.head.model import HeadModel


def model_card(
    plan: HeadTraining, model: "HeadModel", start: str, shapes: int, albedos: int
) -> str:
    """`shapes` and `albedos` count the people whom each was learned from."""

    def part(basis: object, people: int) -> str:
        size = f"{len(basis)} components" if hasattr(basis, "__len__") else "None"
        return f"{size} | " + (f"{people:,} people" if people else f"As in `{start}`")

    return f"""# A learned head model

Made by `headsmith train head`. It keeps the mesh, rig, blendshapes and UV map of `{start}`.

| Part | Size | Learned from |
|---|---|---|
| Identity: a mean and a covariance | {part(model.identity_basis, shapes)} |
| Expression PCA, where people have several scans | {part(model.expression_pca_basis, shapes)} |
| Albedo | {part(model.albedo_basis, albedos)} |

## Limits

- Fits lean towards the training people, in ancestry, age and sex.
- The prior of `{start}` counts as {plan.shape.start_people:g} people, so a few move it little.
- {model.added_identities} identity components were added for what the basis could not express.
  With about as few people as that, they come close to holding each person's own shape.
- The albedo's range of tone is widened beyond the data, to very dark and very light skin. Patterns
  on tones that nobody had are guesses. From photos, some of the light stays in it.

## Settings

```json
{plan.model_dump_json(indent=1)}
```
"""
