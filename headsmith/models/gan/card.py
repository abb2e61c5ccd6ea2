"""The model card that goes with a GAN's weights."""

import hashlib
from collections.abc import Sequence

from headsmith.schemas.gan import WEIGHTS, GanTraining


def model_card(
    plan: GanTraining, weights: bytes, head: str, people: Sequence[str], attributes: int
) -> str:
    """`people` names each training face's person."""
    size, group = plan.fine.shape.size, plan.matching.group
    kept = (
        "each training person's shape, to the rank of the shapes' basis"
        if group == 1
        else f"the mean shapes of groups of at least {group} people, and no one person's"
    )
    clusters = (
        f"Attributes ({attributes}) are inferred from the nearest cluster of training people. They "
        "are guesses, and are nobody's own."
        if attributes
        else "The training people carried no attributes, so none are inferred."
    )
    return f"""# The masked GAN

Skin textures of {size} px and geometry images of {plan.geometry.shape.size} px, with the linear
models that give a texture a shape. Made by `headsmith train gan`, for the UV map of `{head}`.
`{WEIGHTS}` has {len(weights):,} bytes, and the SHA-256
`{hashlib.sha256(weights).hexdigest()}`.

## Data

{len(people):,} textures of {len(set(people)):,} people, with their valid masks and neutral shapes.
Textures and shapes from photos are estimates: the light is not wholly gone from them, and the
shapes lean towards the head model's mean.

## Limits

- The faces resemble the training people as a group, in age, skin, make-up and facial hair.
- What no training face shows, often the scalp, ears and neck, is plain skin.
- The file holds {kept}.
- {clusters}
- Identities are compared by coarse textures, and not by a face-recognition network. Passing the
  check for copies is no guarantee of anonymity.
- SWD is the sliced Wasserstein distance times 1000. With few held-out people it is noisy.

## Settings

```json
{plan.model_dump_json(indent=1)}
```
"""
