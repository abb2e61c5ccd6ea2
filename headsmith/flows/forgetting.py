"""What `store forget` does: trace one person through a store and its outputs, and erase them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from headsmith.errors import HeadsmithError, UsageError
from headsmith.flows.connection import prefect_api
from headsmith.flows.server import named_server_url
from headsmith.formats.datasets import list_versions
from headsmith.models.training.people import person_hash
from headsmith.schemas.registry import ModelVersion
from headsmith.store.artifacts import Store
from headsmith.store.collecting import delete_garbage, find_garbage
from headsmith.store.lineage import Lineage, derived_from, erase_blobs, erase_manifests
from headsmith.store.locations import Location
from headsmith.store.notes import SEEN, noted_outputs, output_note, read_note
from headsmith.store.registry import Registry
from headsmith.tasks.forgetting.datasets import DATA_FOLDERS, DatasetTraces
from headsmith.tasks.forgetting.outputs import OutputTraces, remove_files
from headsmith.tasks.forgetting.subject import Subject
from headsmith.tasks.locks import one_run_at_a_time
from headsmith.tasks.output import TOP, OutputFolder
from headsmith.tasks.training import RUN_NOTE, RUNS

Traces = OutputTraces | DatasetTraces


@dataclass
class Erasure:
    """What goes, and what is left for the user to see to."""

    subject: Subject
    lineage: Lineage
    outputs: list[Traces]
    runs: list[Location]
    """Checkpoints and TensorBoard's pictures."""
    models: list[tuple[ModelVersion, str]]
    """With how each saw them. These are not erased."""
    absent: list[Location]
    """Outputs that the store knows of, and that are not there."""
    problems: list[str]
    left: list[Location] = field(default_factory=list)
    previews: int = 0
    young_garbage: int = 0

    @property
    def is_empty(self) -> bool:
        return not (self.lineage.artifacts or self.outputs or self.models)


def trace(given: Sequence[str], store: Store, outs: Sequence[str] = ()) -> Erasure:
    """Changes nothing. `outs` are outputs that the store does not know of."""
    subject, artifacts = Subject.of(given, store), list(store)
    outputs, absent, problems = _opened(store, outs)
    for name in subject.bare_names:
        if len({source for own in outputs for source in own.sources_with(name)}) > 1:
            raise UsageError(
                f"Several sources have a folder {name!r}, and may mean different people. "
                "Give the folder's path, even if it has been deleted."
            )
    # Datasets last, as they tell whose a row is by the content that the others have found.
    for output in sorted(outputs, key=lambda own: isinstance(own, DatasetTraces)):
        output.recognise(subject, artifacts)
    # An output leads to further artifacts, such as a model trained on it, and those to outputs.
    known = -1
    while known < len(subject.inputs):
        known = len(subject.inputs)
        lineage = derived_from(artifacts, subject.inputs)
        for output in outputs:
            output.follow(subject, lineage)
    keys = {artifact.key for artifact in lineage.artifacts}
    holding = [own for own in outputs if own.folders]
    runs, models = list(_runs(store, keys)), list(_models(store, subject, keys))
    return Erasure(subject, lineage, holding, runs, models, absent, problems)


def erase(erasure: Erasure, store: Store) -> None:
    """The data first and the records of it last, so that a killed command can be run again."""
    if named_server_url():
        _delete_previews(erasure)
    erase_blobs(store, erasure.lineage)
    for run in erasure.runs:
        remove_files(run)
    for output in erasure.outputs:
        root = output.output.root
        with one_run_at_a_time(root.path if root.is_local else str(root)):
            erasure.left += output.erase()
            if not root.names():  # its address may hold their name
                output_note(store, root).remove()
    erase_manifests(store, erasure.lineage)
    for name in (store.root / SEEN).sizes():
        if read_note(store.root / SEEN / name).get("sha256") in erasure.subject.inputs:
            (store.root / SEEN / name).remove()
    # What a killed run left has no manifest to say whose it is.
    garbage = find_garbage(store)
    delete_garbage(store, garbage)
    erasure.young_garbage = garbage.too_young


def _opened(store: Store, outs: Sequence[str]) -> tuple[list[Traces], list[Location], list[str]]:
    named = [Location.parse(out) for out in outs]
    outputs, absent, problems = list[Traces](), [], []
    for root in {str(own): own for own in (*noted_outputs(store), *named)}.values():
        try:
            pages = list(OutputFolder(root, root, "").pages())
            top = next((page for page in pages if page.folder == TOP), None)
            command = top.owner if top else "photos" if pages else "dataset"
            output = OutputFolder(root, root, command)
            if command != "dataset":
                outputs.append(OutputTraces(output, pages))
            elif top or list_versions(root) or any((root / own).names() for own in DATA_FOLDERS):
                outputs.append(DatasetTraces(output, top.source if top else ""))
            elif root in named:
                raise UsageError(f"{root} holds no output of headsmith's.")
            else:
                absent.append(root)
        except UsageError:
            raise
        except HeadsmithError as error:
            problems.append(f"{root} was not searched: {error}")
    return outputs, absent, problems


def _runs(store: Store, keys: set[str]) -> Iterator[Location]:
    starts = {key[:16] for key in keys}
    for name in (store.root / RUNS).names():
        run = store.root / RUNS / name
        if name[-16:] in starts or not keys.isdisjoint(
            read_note(run / RUN_NOTE).get("parents", ())
        ):
            yield run


def _models(store: Store, subject: Subject, keys: set[str]) -> Iterator[tuple[ModelVersion, str]]:
    hashes = set(map(person_hash, subject.names))
    for model in Registry(store).versions():
        held_out = model.data.get("held_out_people")
        judges = map(person_hash, map(str, held_out if isinstance(held_out, list) else ()))
        if str(model.data.get("ct_sha256")) in subject.inputs:
            yield model, "its skull is from their CT"
        elif not hashes.isdisjoint(model.provenance.people):
            yield (
                model,
                "trained on " + ("them" if model.artifact in keys else "someone of that name"),
            )
        elif not hashes.isdisjoint(judges):
            yield model, "scored on them, and not trained on them under that name"
        elif model.artifact in keys:
            yield model, "made from data that derives from them"


def _delete_previews(erasure: Erasure) -> None:
    blobs = (blob for own in erasure.lineage.artifacts for blob in own.blobs.items())
    pictures = {blob.sha256 for name, blob in blobs if name.endswith(".jpg")}
    pictures.update(*(output.pictures for output in erasure.outputs))
    for model, _ in erasure.models:
        pictures.update(blob.sha256 for blob in model.files.values())
    with prefect_api():
        from headsmith.flows.reporting import delete_previews

        erasure.previews = delete_previews(sorted(pictures))
