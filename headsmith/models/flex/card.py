"""The model card that goes with FLEX's weights."""

import hashlib
from collections.abc import Sequence

from headsmith.models.flex.presets import PRESETS
from headsmith.models.flex.weights import WEIGHTS
from headsmith.schemas.training import FlexTraining, PatchSet, Score, WrinkleSet


def model_card(plan: FlexTraining, weights: bytes, scores: Sequence[Score]) -> str:
    preset = next((name for name, own in PRESETS.items() if own == plan), None)
    command = f"`headsmith train flex --preset {preset}`" if preset else "`headsmith train flex`"
    wrinkles, detector = plan.wrinkles, plan.detector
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
| Wrinkles | {_runs(wrinkles.data)} | {_runs(wrinkles.held_out)} |
| Detector | {_photos(detector.data)} | {_photos(detector.held_out)} |

## Held-out errors

| Measure | Network | Baseline | The baseline is |
|---|---|---|---|
{rows}

Depths run from 0 to 1. The detector's photos include some whose pores are lost in blur and noise,
and each gets one look, without the zooming that recovery adds.

## Limits

- These errors are on simulated data. Real skin has no ground truth here.
- The detector answers for any patch, even one without pores. Recovery's confidence says which.
- The wrinkle network is smooth in its parameters, so it lacks the simulator's randomness.

## Settings

```json
{plan.model_dump_json(indent=1)}
```
"""


def _runs(own: WrinkleSet) -> str:
    graphs = f"{own.graphs} graphs {own.side:g} pore distances wide"
    return f"{own.graphs * own.runs_per_graph:,} runs of the reference simulator, on {graphs}"


def _photos(own: PatchSet) -> str:
    sizes = "-".join(map(str, sorted({own.least_size, own.most_size})))
    return f"{own.shards * own.patches_per_shard:,} simulated photos of {sizes} px"
