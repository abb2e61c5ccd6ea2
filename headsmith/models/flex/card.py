"""The model card that goes with FLEX's weights."""

import hashlib
from collections.abc import Sequence

from headsmith.models.flex.presets import PRESETS
from headsmith.models.flex.weights import WEIGHTS
from headsmith.schemas.training import FlexTraining, Score


def model_card(plan: FlexTraining, weights: bytes, scores: Sequence[Score]) -> str:
    preset = next((name for name, own in PRESETS.items() if own == plan), None)
    command = f"`headsmith train flex --preset {preset}`" if preset else "`headsmith train flex`"
    wrinkles, detector = plan.wrinkles, plan.detector
    runs = [
        f"{own.graphs * own.runs_per_graph:,} runs of the reference simulator, on {own.graphs} graphs {own.side:g} pore distances wide"
        for own in (wrinkles.data, wrinkles.held_out)
    ]
    patches = [
        f"{own.shards * own.patches_per_shard:,} simulated photos of {own.least_size} to {own.most_size} px"
        for own in (detector.data, detector.held_out)
    ]
    rows = "\n".join(
        f"| {s.name} | {s.value:.3g} | {s.baseline:.3g} | {s.baseline_name} |" for s in scores
    )
    return f"""# FLEX's networks

The neural wrinkle simulation and the pore detector, made by {command}.
`{WEIGHTS}` has {len(weights):,} bytes, and the SHA-256
`{hashlib.sha256(weights).hexdigest()}`.

## Data

All of it is simulated. Neither network has seen a photo of a person, or measured skin.

| Network | Trained on | Held out, from other seeds |
|---|---|---|
| Wrinkles | {runs[0]} | {runs[1]} |
| Detector | {patches[0]} | {patches[1]} |

## Held-out errors

| Measure | Network | Baseline | The baseline is |
|---|---|---|---|
{rows}

Depths run from 0 to 1. The detector's photos include some whose pores are lost in blur and noise.

## Limits

- These errors are on simulated data. Real skin has no ground truth here.
- The detector answers for any patch, even one without pores. Recovery's confidence tells them apart.
- The wrinkle network is smooth in its parameters, so it lacks the simulator's randomness.

## Settings

```json
{plan.model_dump_json(indent=1)}
```
"""
