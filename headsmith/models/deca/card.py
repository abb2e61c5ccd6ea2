"""The model card that goes with DECA's weights."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

from headsmith.models.deca.presets import PRESETS
from headsmith.schemas.deca import DecaTraining


class Counts(NamedTuple):
    """What was trained on."""

    people: int
    photos: int


def model_card(plan: DecaTraining, head: str, counts: Counts, files: Mapping[str, bytes]) -> str:
    preset = next((f" --preset {name}" for name, own in PRESETS.items() if own == plan), "")
    weights = "\n".join(
        f"| `{name}` | {len(data):,} | `{hashlib.sha256(data).hexdigest()}` |"
        for name, data in sorted(files.items())
        if name.endswith(".safetensors")
    )
    plots = "\n".join(f"![{name}]({name})" for name in sorted(files) if name.endswith(".png"))
    heads = plan.renders.shards * plan.renders.heads_per_shard
    fitted = plan.coarse.weights.fits or plan.pretraining.weights.fits
    return f"""# DECA's networks

The coarse encoder and the detail networks (Feng et al. 2021), made by
`headsmith train deca PHOTOS{preset}`. They work with the head model `{head}` alone.

| File | Bytes | SHA-256 |
|---|---|---|
{weights}

## Data

| Trained on | Labels |
|---|---|
| {counts.photos:,} photos of {counts.people:,} people | Model-labelled: MediaPipe's landmarks, \
skin masks{", and the optimiser's fits" if fitted else ""} |
| {heads:,} simulated heads from the model's prior, each drawn twice in those people's textures \
| Their true shape, expression, camera and light |

## Limits

- No photo came with a scan. Errors on people are against the optimiser, which errs too.
- What a photo does not show, such as the back of the head and most of its depth, is the prior's.
- People, light and cameras unlike those of the training photos get less accurate heads.
- The detail networks saw no measured relief. Depths are guesses, and only the expressions in the
  training photos make wrinkles.
- The identity loss compared `{plan.identity_features.rpartition("/")[2]}` features.

## Training

{plots}

```json
{plan.model_dump_json(indent=1)}
```
"""
