"""A run of `synth`: what the store already has, what goes to the output, and starting the flow."""

import itertools
import time
from collections import Counter, defaultdict
from contextlib import AbstractContextManager
from pathlib import Path

from headsmith.errors import UsageError
from headsmith.flows.connection import prefect_api
from headsmith.flows.launch import checked_settings, shown_settings
from headsmith.formats.coco import coco_pieces
from headsmith.formats.shards import INDEX_FILE, sample_key, samples_in, shard_name
from headsmith.models.synth.points import DENSE_MIRROR
from headsmith.reports.synth import COCO_FILE, REPORT_FILES, SHEET_SAMPLES, synth_report
from headsmith.schemas.artifacts import Artifact, hash_of
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.schemas.synth import MAX_COUNT, MAX_SEED, SynthSummary
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.store.locations import Location
from headsmith.store.notes import note_output
from headsmith.tasks.casting import Casting
from headsmith.tasks.locks import one_run_at_a_time
from headsmith.tasks.output import REPORT_TIME_SHARE, TOP, OutputFile, OutputFolder, stored_files
from headsmith.tasks.streamed import StreamedFile
from headsmith.tasks.synth import (
    COCO_LINES,
    SHARD_FILE,
    WORKER_MODULES,
    DrawShard,
    ExportPerson,
    read_notes,
    shard_steps,
)

ATTEMPTS = 4
"""A damaged blob shows only as it is published, and is then made again."""


class SynthRun:
    """Creating one leaves what the store lacks in `shards` and `people`."""

    worker_modules = WORKER_MODULES

    def __init__(
        self,
        count: int,
        seed: int,
        out: str | Path,
        settings: Settings,
        progress: Progress | None = None,
    ) -> None:
        if not 1 <= count <= MAX_COUNT:
            raise UsageError(
                f"--count is {count}, and needs to be at least 1 and at most {MAX_COUNT:,}."
            )
        if not 0 <= seed <= MAX_SEED:
            raise UsageError(f"--seed is {seed}, and needs to be from 0 to {MAX_SEED}.")
        self.count, self.settings, self.progress = count, settings, progress or Progress()
        self.store, root = Store(settings.store), Location.parse(out)
        if settings.synth.backgrounds and Location.parse(settings.synth.backgrounds) == root:
            raise UsageError(f"{root} holds the backgrounds. Give the output a folder of its own.")
        self.output, self._coco = OutputFolder(root, root, "synth"), StreamedFile(root, COCO_FILE)
        self._shard_size = size = settings.synth.shard_size
        self._names = [shard_name(number) for number in range(-(-count // size))]
        self.output.check([*REPORT_FILES, INDEX_FILE, COCO_FILE, *self._names])
        note_output(self.store, root)
        self.casting = Casting.of(self.store, settings, seed)
        self._made: dict[str, Artifact] = {}
        self._rendered, self._next_publication = 0, 0.0
        self._heads: set[str] = set()
        self.shards = self._missing_shards()
        self.people = self._missing_people() if settings.synth.gltf else []

    @property
    def job_count(self) -> int:
        return max(len(self.shards), len(self.people))

    def keep_shard(self, step: DrawShard, shard: Artifact) -> None:
        """Shards appear in the output as they finish, and the files that list them at the end."""
        self._made[shard_name(step.first // self._shard_size)] = shard
        self._rendered += step.new_count
        self.progress.advance(step.new_count)
        if (start := time.monotonic()) >= self._next_publication:
            self._publish({})
            self._coco.remove()
            self._next_publication = start + (time.monotonic() - start) / REPORT_TIME_SHARE

    def keep_person(self, step: ExportPerson, head: Artifact) -> None:
        folder = f"heads/{sample_key(step.number)}"
        self.output.publish(folder, folder, stored_files(self.store, head))
        self._heads.add(folder)

    def finish(self) -> SynthSummary:
        shards = [self._made[name] for name in self._names]
        summary = self._summary(shards)
        samples = (
            each for shard in shards for each in samples_in(self.store.read(shard, SHARD_FILE))
        )
        files = synth_report(summary, list(itertools.islice(samples, SHEET_SAMPLES)))
        files[INDEX_FILE] = summary.model_dump_json().encode()
        key = hash_of([shard.key for shard in shards])
        if not self._coco.holds(key):
            self._publish({})
            lines = (self.store.read(shard, COCO_LINES) for shard in shards)
            size = self.casting.settings.size
            self._coco.write(key, coco_pieces(self.count, size, self._shard_size, lines))
        self._publish(files)
        self.output.remove_stale(self._heads)
        return summary

    def _missing_shards(self) -> list[DrawShard]:
        missing: list[DrawShard] = []
        steps = shard_steps(self.casting, self.count, self._shard_size)
        for name, step in zip(self._names, steps, strict=True):
            shard = self.store.get(step.recipe.key)
            # Another count ended in the first shard that is missing, or after this run's last.
            if shard is None and (not missing or step.count < self._shard_size):
                step = step.reusing(self.store, self._shard_size)
                shard = None if step.new_count else step.run(self.store, "cpu")
            if shard is None:
                missing.append(step)
            else:
                self._made[name] = shard
        return missing

    def _missing_people(self) -> list[ExportPerson]:
        missing = []
        for number in range(-(-self.count // self.casting.settings.views_per_person)):
            step = ExportPerson(self.casting, number)
            try:
                if head := self.store.get(step.recipe.key):
                    self.keep_person(step, head)
                    continue
            except DamagedArtifactError:
                pass
            missing.append(step)
        return missing

    def _publish(self, others: dict[str, bytes]) -> None:
        files = {
            name: stored_files(self.store, shard)[SHARD_FILE] for name, shard in self._made.items()
        }
        files |= {name: OutputFile.of(data) for name, data in others.items()}
        self.output.publish(TOP, self.output.command, files)

    def _summary(self, shards: list[Artifact]) -> SynthSummary:
        casting, remarks = self.casting, set[str]()
        tallies: dict[str, Counter[str]] = defaultdict(Counter)
        for notes in (read_notes(self.store, shard) for shard in shards):
            remarks.update(notes.remarks)
            for trait, counts in notes.tallies.items():
                tallies[trait].update(counts)
        used = ("head", "gan") if notes.texture == "gan" else ("head",)
        return SynthSummary(
            count=self.count,
            seed=casting.seed,
            settings=casting.settings,
            models={kind: casting.models[kind] for kind in used},
            texture=notes.texture,
            backgrounds=len(casting.backgrounds),
            wrinkle_donors=[donor.name for donor in casting.donors],
            shards=self._names,
            dense_mirror=list(DENSE_MIRROR),
            tallies={
                trait: dict(sorted(counts.items(), key=lambda each: (-each[1], each[0])))
                for trait, counts in tallies.items()
            },
            gltf=self.settings.synth.gltf,
            warnings=[*casting.warnings, *sorted(remarks)],
            out=str(self.output.root),
            rendered=self._rendered,
        )


def make_samples(
    count: int,
    out: str | Path,
    seed: int = 0,
    settings: Settings | None = None,
    progress: Progress | None = None,
) -> SynthSummary:
    """What `headsmith synth` does: shards, COCO keypoints, a card and a contact sheet in `out`.

    Workers are spawned, so a script must call this under `if __name__ == "__main__":`.
    """
    settings = checked_settings(settings)
    for _ in range(ATTEMPTS):
        try:
            with one_run_at_a_time(out, progress):
                run = SynthRun(count, seed, out, settings, progress)
                return _launched(run) if run.job_count else run.finish()
        except DamagedArtifactError as error:
            damage = error
    raise DamagedArtifactError(f"The store is damaged ({damage}): run again.") from damage


def _launched(run: SynthRun) -> SynthSummary:
    def start_workers() -> AbstractContextManager[object]:
        from headsmith.flows.handover import handing_over

        return handing_over(run)

    run.progress.begin("Starting Prefect and loading the models", None)
    with prefect_api(start_workers):
        from headsmith.flows.synth import synth_flow

        shown = shown_settings(run.settings)
        return synth_flow(run.count, run.casting.seed, str(run.output.root), shown)
