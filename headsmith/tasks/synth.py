"""The steps of `synth`: a shard of samples, and a person as a rigged head."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from headsmith.formats.coco import annotation_line
from headsmith.formats.shards import Sample, samples_in, shard_bytes
from headsmith.models.choice import load_head
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.synth import ShardNotes
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.tasks.casting import Casting
from headsmith.tasks.steps import (
    Latest,
    Step,
)
from headsmith.tasks.synth_inputs import PhotoPicker, load_donors

if TYPE_CHECKING:
    from headsmith.models.synth.studio import Studio

SHARD_FILE, NOTES_FILE, COCO_LINES = "samples.tar", "notes.json", "coco.jsonl"
HEAD_FILE = "head.glb"
WORKER_MODULES = ("headsmith.models.synth.studio",)
YAW_BANDS_DEG = {15: "under 15°", 30: "15° to 30°", 45: "30° to 45°", 1000: "over 45°"}
TONE_BANDS = {0.12: "dark", 0.22: "medium", 0.34: "light", 1000: "very light"}
"""By the luminance of the cheeks' linear albedo."""


@dataclass(frozen=True)
class _Prepared:
    studio: "Studio"
    picker: PhotoPicker | None
    remarks: list[str]


_prepared: Latest[_Prepared] = Latest()


@dataclass(frozen=True)
class DrawShard(Step, kind="samples", version=3):
    casting: Casting
    first: int
    count: int
    earlier: Artifact | None = field(default=None, compare=False)
    """The same shard from a run with another count, whose samples are taken over."""

    @property
    def new_count(self) -> int:
        """How many samples have to be drawn."""
        had = self.earlier.recipe.settings["count"] if self.earlier else 0
        assert isinstance(had, int)
        return max(0, self.count - had)

    def reusing(self, store: Store, shard_size: int) -> "DrawShard":
        """With the longest stored shard that starts where this one does."""
        others = (dataclasses.replace(self, count=count) for count in range(shard_size, 0, -1))
        earlier = next(filter(None, (store.get(other.recipe.key) for other in others)), None)
        return dataclasses.replace(self, earlier=earlier)

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        samples, remarks = self._taken_over(store)
        if len(samples) < self.count:
            prepared = _prepare(store, self.casting, device)
            skipped = prepared.picker.remarks if prepared.picker else set()
            skipped.clear()
            indices = range(self.first + len(samples), self.first + self.count)
            samples += (prepared.studio.sample(self.casting.seed, index) for index in indices)
            remarks |= {*prepared.remarks, *skipped}
        tallies: dict[str, Counter[str]] = defaultdict(Counter)
        lines = []
        for sample in samples:
            labels = Sample(sample.key, sample.files).labels  # a copy, which keeps none of them
            lines.append(annotation_line(labels))
            for trait, value in _traits(labels):
                tallies[trait][value] += 1
        notes = ShardNotes(
            texture=labels["texture"], remarks=sorted(remarks), tallies=dict(tallies)
        )
        return {
            SHARD_FILE: shard_bytes(samples),
            NOTES_FILE: notes.model_dump_json().encode(),
            COCO_LINES: b"".join(lines),
        }

    def _taken_over(self, store: Store) -> tuple[list[Sample], set[str]]:
        if self.earlier is None:
            return [], set()
        try:
            samples = list(samples_in(store.read(self.earlier, SHARD_FILE)))
            return samples[: self.count], set(read_notes(store, self.earlier).remarks)
        except DamagedArtifactError:
            return [], set()


@dataclass(frozen=True)
class ExportPerson(Step, kind="person", version=1):
    casting: Casting
    number: int

    def make(self, store: Store, device: str) -> dict[str, bytes]:
        studio = _prepare(store, self.casting, device).studio
        return {HEAD_FILE: studio.head_glb(self.casting.seed, self.number)}


def shard_steps(casting: Casting, count: int, shard_size: int = 100) -> Sequence[DrawShard]:
    """For the samples from 0 to `count`. Each artifact holds a tar file as `SHARD_FILE`."""
    firsts = range(0, count, shard_size)
    return [DrawShard(casting, first, min(shard_size, count - first)) for first in firsts]


def read_notes(store: Store, shard: Artifact) -> ShardNotes:
    return ShardNotes.model_validate_json(store.read(shard, NOTES_FILE))


def _prepare(store: Store, casting: Casting, device: str) -> _Prepared:
    """Once for each process."""

    def load() -> _Prepared:
        from headsmith.models.synth.studio import Studio, one_thread, texture_size

        model, settings, gan = load_head(casting.head), casting.settings, None
        with one_thread():
            size = texture_size(settings)
            donors, remarks = load_donors(store, casting.donors, size, len(model.template))
            if casting.gan:
                from headsmith.models.gan.sampler import OtherLayoutError, load_gan

                try:
                    gan = load_gan(casting.gan.files, model, device)
                except OtherLayoutError as error:
                    if casting.needs_gan:
                        raise
                    remarks.append(f"The GAN was not used. {error}")
        picker = (
            PhotoPicker(store, casting.backgrounds, settings.size) if casting.backgrounds else None
        )
        return _Prepared(Studio(model, settings, gan, donors, picker, device), picker, remarks)

    return _prepared.get(f"{casting.studio_key} {device} {store.root}", load)


def _traits(labels: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    from headsmith.formats.srgb import LUMINANCE

    def band(bands: Mapping[Any, str], value: float) -> str:
        return next(name for limit, name in bands.items() if value < limit)

    looks = labels["appearance"]
    yield "Skin tone", band(TONE_BANDS, LUMINANCE @ looks["skin"]["skin"])
    yield "Hair", looks["hair"]["style"] if looks["hair"] else "the texture's own"
    yield "Expression", labels["expression_name"].replace("_", " ")
    yield "Eyes", labels["eyes"]
    yield "Yaw", band(YAW_BANDS_DEG, abs(labels["head_angles_deg"][0]))
    yield "Glasses", looks["glasses"] or "none"
    yield "Occluder", ", ".join(labels["occluders"]) or "none"
    for name, value in labels["inferred_attributes"].items():
        if isinstance(value, str):
            yield f"{name} (inferred)", value
