"""The model registry's records."""

from datetime import datetime
from typing import Literal

from pydantic import JsonValue

from headsmith.schemas.artifacts import Blob
from headsmith.schemas.base import Record
from headsmith.schemas.training import Score

REGISTRY_FORMAT = 1

ModelKind = Literal["flex", "head", "deca", "gan", "landmarks", "normals"]

CARD = "model-card.md"
SCORES = "scores.json"
PROVENANCE = "provenance.json"
SHIPPED = "shipped"
"""Stands for a version, where the weights that come with headsmith are meant."""


class ModelChoices(Record):
    """Each is a version from `models ls`, `shipped`, or the folder that `train --out` wrote. By
    default it is the promoted version, and else the shipped one."""

    deca: str | None = None
    """The encoders of `photos --method deca`: a version, `shipped`, or a folder."""
    gan: str | None = None
    """The generator of `synth`: a version, `shipped`, or a folder."""
    landmarks: str | None = None
    """The landmark network: a version, `shipped`, or a folder."""
    normals: str | None = None
    """The normal network: a version or a folder."""


class Provenance(Record):
    """`provenance.json`, which goes wherever the weights go."""

    format_version: Literal[1] = 1
    people: list[str] = []
    """A short hash of the name of each person whom the model was trained on."""
    head: str | None = None
    """The head model that a network is tied to."""
    geometry: str | None = None
    """Of a head model: the one whose mesh, shapes and UVs it keeps."""


class Verdict(Record):
    """How a version compared with the one in use, on the same held-out set."""

    better: bool
    reason: str
    rival: str | None = None
    """A version, or `shipped`. None if there was only a trivial baseline to beat."""
    rival_scores: list[Score] = []


class ModelVersion(Record):
    """One finished training run, or one imported model."""

    format_version: Literal[1] = 1
    kind: ModelKind
    version: str
    name: str
    """Follows from the weights. Artifacts' recipes and `head.json` name the model by it."""
    origin: Literal["trained", "imported"]
    created: datetime
    code_version: str
    files: dict[str, Blob]
    provenance: Provenance = Provenance()
    artifact: str | None = None
    """The key for `store show`, which traces the weights back to their data."""
    data: dict[str, JsonValue] = {}
    preset: str | None = None
    """None if the settings are not exactly a preset's."""
    settings: dict[str, JsonValue] = {}
    seed: int | None = None
    metrics: list[Score] = []
    verdict: Verdict | None = None


class Promotion(Record):
    """One entry of a kind's history."""

    format_version: Literal[1] = 1
    number: int
    action: Literal["train", "promote", "rollback"]
    created: datetime
    stack: list[str]
    """The version in use is the last, and a rollback returns to the one before it."""


class TrainingResult(Record):
    """What `headsmith.train` did."""

    model: ModelVersion
    promoted: bool
    """This version is now the one in use."""
    folder: str
    """Holds the weights, the model card and the plots."""
    logs: str
    """For TensorBoard."""
    cached: bool
    """Nothing had to be computed."""
    warnings: list[str] = []
