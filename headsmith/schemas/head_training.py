"""Settings of `train head`."""

from typing import Literal

from pydantic import Field

from headsmith.schemas.base import Record
from headsmith.schemas.training import Preset

SHAPE_SCORE = "Face completed from 68 noisy landmarks, mm"
EXPRESSION_SCORE = "Expression rebuilt by the PCA, root mean square mm"
ALBEDO_SCORE = "Albedo rebuilt by the basis, % of the skin's luminance"
SKULL_SCORE = "Skull inferred from the skin, mm from the CT's bone"
JAW_SCORE = "Expression fitted with the jaw's pose, mm"
DECIDING_SCORES = (SHAPE_SCORE, EXPRESSION_SCORE, ALBEDO_SCORE, SKULL_SCORE)


class ShapeSettings(Record):
    """How identities are learned from scans."""

    start_people: float = Field(30.0, gt=0)
    """The starting model's prior counts as this many people, so a few scans forbid nobody."""
    new_components: int = Field(20, ge=0, le=200)
    """Principal components of what the starting basis cannot express, added to that basis."""
    expression_components: int = Field(30, ge=0, le=200)
    """Of the differences between a person's expressions and their neutral face."""
    mirror: bool = True
    """Count each identity's mirror image too, if the model is symmetric."""
    surface_mm: float = Field(0.4, gt=0)
    """How far a registered vertex may lie from the model, across the surface."""
    slide_mm: float = Field(2.0, gt=0)
    """The same along smooth skin, where a registration can only guess."""
    feature_slide_mm: float = Field(0.6, gt=0)
    """The same along lids and lips."""


class AlbedoSettings(Record):
    """How the skin's colour is learned from textured scans and from photos."""

    size: int = Field(256, ge=16, le=1024, multiple_of=2)
    """Of the mean, in pixels. The basis has half as many, and so holds no moles or freckles."""
    patterns: int = Field(12, ge=0, le=200)
    """Principal components, beside the three of skin tone."""
    people_per_pattern: int = Field(4, ge=1)
    """With fewer people there are fewer patterns, so that the basis gives nobody back."""
    rounds: int = Field(3, ge=1, le=20)
    """Of PCA. Each but the first takes what is not valid from the round before."""
    mirror: bool = True
    """Average each albedo with its mirror image, if the UV map is symmetric."""
    photos_per_person: int = Field(6, ge=1)


class SkullSettings(Record):
    """How the skull is learned, from a dataset that has CTs."""

    rounds: int = Field(3, ge=1, le=20)
    """Each takes pose and expression out of the CTs, then learns shapes, traits and the jaw."""
    start_people: float = Field(3.0, gt=0)
    """How skulls vary under one face starts as a guess, which counts as this many people."""
    hidden_components: int = Field(60, ge=1, le=300)
    """Principal components of what the face does not tell about the skull."""
    trait_components: int = Field(10, ge=1, le=100)
    """Principal components of before minus after surgery."""
    fewest_pairs: int = Field(3, ge=1)
    """With fewer people who have both CTs, the simulated traits are kept."""
    most_scans: int = Field(64, ge=0, le=1000)
    """The jaw is learned from so many scans of expressions, in which it moves furthest."""
    collision_weight: float = Field(50.0, ge=0)
    """Of a squared millimetre by which the skin comes too near the bone."""


class HeadTraining(Record):
    """All that decides a learned head model, beside its data."""

    learn: Literal["both", "shape", "albedo"] = "both"
    """What is left out, or what the source lacks, is kept from the model in use."""
    shape: ShapeSettings = ShapeSettings()
    albedo: AlbedoSettings = AlbedoSettings()
    skull: SkullSettings = SkullSettings()
    seed: int = Field(0, ge=0)
    """Of the noise on the held-out landmarks, and of the pictured heads. Learning draws nothing."""


HEAD_PRESETS: dict[Preset, HeadTraining] = {
    "tiny": HeadTraining(
        shape=ShapeSettings(new_components=2, expression_components=4),
        albedo=AlbedoSettings(size=64, rounds=2, photos_per_person=1),
        skull=SkullSettings(rounds=1, hidden_components=20, most_scans=8),
    ),
    "cpu": HeadTraining(),
    "paper": HeadTraining(
        shape=ShapeSettings(new_components=80, expression_components=100),
        albedo=AlbedoSettings(size=512, patterns=50, photos_per_person=16),
        skull=SkullSettings(rounds=5, hidden_components=150, trait_components=50, most_scans=256),
    ),
}
