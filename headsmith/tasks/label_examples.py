"""The steps that cut examples for the landmark and normal networks, and the rows that they give."""

import json
import tarfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import safetensors.numpy

from headsmith.errors import HeadsmithError, InputError
from headsmith.formats.shards import samples_in
from headsmith.models.labelling import framing
from headsmith.models.landmarks.crops import Pyramid
from headsmith.models.synth.points import DENSE_COUNT
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.schemas.detection import DetectionSettings
from headsmith.store.artifacts import Store, blob_of
from headsmith.store.locations import Location
from headsmith.tasks.keys import (
    Ingredients,
)
from headsmith.tasks.photos import PhotoLostError, PhotoRef
from headsmith.tasks.steps import (
    MEDIAPIPE,
    Step,
)
from headsmith.tasks.training import TENSORS

if TYPE_CHECKING:
    import torch

    from headsmith.models.labelling.examples import Examples

PEOPLE = "people.json"
"""Whom each row shows."""
PROBLEM = "problem.txt"
"""Stands in for the other files, if the input is of no use."""
MOST_APART = 0.3
"""Of the crop's side: labels further than this from every detected face belong to none."""


@dataclass(frozen=True)
class Rows:
    """Some of the examples in a list of artifacts, counted through from the first."""

    shards: Sequence[Artifact]
    places: Sequence[int]

    def ingredients(self, name: str) -> Ingredients:
        hashes = [*(shard.content_hash for shard in self.shards), hash_of(list(self.places))]
        return Ingredients(inputs={name: hashes}, parents=self.shards)

    def opened(self, store: Store, device: "torch.device") -> "Examples":
        from headsmith.models.labelling.examples import Examples
        from headsmith.models.training.shards import ShardRows

        return Examples(ShardRows(store, self.shards).rows, self.places, device)


@dataclass(frozen=True)
class CutShard(Step, kind="shard", version=1):
    """Every sample of one of `synth`'s shards."""

    examples: str
    """`landmarks` or `normals`."""
    size: int
    shard: Location
    sha256: str
    made_by: Sequence[Artifact] = ()

    def in_key(self) -> dict[str, Any]:
        return {
            "shard": Ingredients(inputs={"samples": [self.sha256]}),
            "sha256": None,
            "made_by": Ingredients(parents=self.made_by),
        }

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        for artifact in self.made_by:  # which withdraws a damaged one
            for name in artifact.blobs:
                store.read(artifact, name)
        data = self.shard.read() or b""
        if blob_of(data).sha256 != self.sha256:
            raise HeadsmithError(f"{self.shard} changed during the run. Run again.")
        cut = framing.landmark_example if self.examples == "landmarks" else framing.normal_example
        try:
            samples = list(samples_in(data))
            examples = [cut(sample, self.size) for sample in samples]
            for points in (example["points"] for example in examples if "points" in example):
                if points.shape != (DENSE_COUNT, 2) or not np.isfinite(points).all():
                    raise ValueError(f"a sample lacks some of the {DENSE_COUNT} dense points")
            return _files(examples, (int(sample.labels["person"]) for sample in samples))
        except InputError as error:
            return {PROBLEM: str(error).encode()}
        except (tarfile.TarError, OSError, ValueError, LookupError, TypeError) as error:
            return {PROBLEM: f"it is damaged, or is not one of synth's shards ({error})".encode()}


@dataclass(frozen=True)
class CutPhoto(Step, kind="shard", version=1, models=MEDIAPIPE):
    """The face in a real photo that its labels belong to, framed as `label` would frame it."""

    photo: PhotoRef
    labels: Sequence[Sequence[float] | None]
    """The 68, with None for a point that has no label."""
    size: int
    detection: DetectionSettings

    def in_key(self) -> dict[str, Any]:
        return {
            "labels": Ingredients(inputs={"labels": [hash_of(self.labels)]}),
            "detection": self.detection.model_dump(mode="json"),
        }

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        from headsmith.models.landmarks.faces import find_faces

        try:
            photo = self.photo.load()
        except PhotoLostError:
            raise
        except InputError as error:
            return {PROBLEM: str(error).encode()}
        points = np.array([point or [np.nan, np.nan] for point in self.labels])
        centre = np.nanmean(points, axis=0)
        for square in map(framing.detected_square, find_faces(photo, self.detection)):
            if np.linalg.norm(square.centre - centre) < MOST_APART * square.side:
                example = framing.point_example(Pyramid(photo.pixels), square, points, self.size)
                return _files([example], [0])
        return {PROBLEM: b"no face was found where its labels are"}


def _files(examples: Sequence[framing.Example], people: Iterable[int]) -> dict[str, bytes]:
    if not examples:
        raise InputError("it holds no sample")
    columns = {name: np.stack([example[name] for example in examples]) for name in examples[0]}
    return {TENSORS: safetensors.numpy.save(columns), PEOPLE: json.dumps([*people]).encode()}
