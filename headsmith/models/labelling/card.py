"""The model card of a landmark or normal network."""

import json
from collections.abc import Mapping
from typing import Any

from headsmith.models.synth.points import DENSE_COUNT
from headsmith.schemas.labelling import LabelTraining, LandmarkTraining

NORMAL_LIMITS = """\
- No error was measured on real photos, which have no true normals here.
- Normals are those of the bare face and eyes. Hair, glasses and what covers the face get none."""
LANDMARK_LIMITS = """\
- The jaw's points are fixed to the skin. In a turned face, the far ones lie behind the cheek.
- Hidden points are guesses, and are not marked as such."""


def model_card(plan: LabelTraining, data: Mapping[str, Any], weights: bytes) -> str:
    shape = plan.network
    encoder = f"{shape.stages} stages of a ResNet-{shape.depth} of width {shape.width}"
    start = "ImageNet weights, which have seen real photos" if plan.imagenet else "random weights"
    if isinstance(plan, LandmarkTraining):
        kind, limits = "landmarks", LANDMARK_LIMITS
        job = f"{DENSE_COUNT} points of a face, translated to the iBUG 68"
        real = data.get("labelled_photos")
        translation = (
            f"The translation to 68 points was then fitted to {real} labelled real photos."
            if real
            else "The translation to 68 points was fitted to the synthetic labels too."
        )
    else:
        kind, limits, translation = "normals", NORMAL_LIMITS, ""
        job = "a face's camera-space normals, by a U-Net"
    return f"""# The {kind} network

Made by `headsmith train {kind}`, and run by `headsmith label`. From a crop of {shape.size} px it
gives {job}.
Its encoder is {encoder}, and its file has {len(weights):,} bytes.

## Data

Starting from {start}, it was trained on {data["images"]:,} images made by `headsmith synth`.
{data["held_out_images"]:,} more, of other synthetic people, were held out.
{translation}

```json
{json.dumps(data["synth"], indent=1)}
```

## Limits

- It finds no faces itself: the crop comes from the detector of `photos`.
- The synthetic faces have no strand hair, and show what their textures' sources show. Expect larger
  errors on long beards, children, profiles, and people unlike those sources.
{limits}

## Settings

```json
{plan.model_dump_json(indent=1, exclude={"count", "samples", "translation"})}
```
"""
