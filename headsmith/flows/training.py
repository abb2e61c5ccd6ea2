"""What starts the `retrain` flow. Prefect loads only if there is work to do."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import cast

from headsmith.errors import HeadsmithError, UsageError
from headsmith.flows.connection import prefect_api
from headsmith.flows.kinds.base import Run, trainer_for
from headsmith.flows.preflight import checked_settings, shown_settings
from headsmith.flows.retrain_dag import retrained
from headsmith.flows.walking import NotStoredError
from headsmith.models.choice import chosen_model, stranded_models
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.base import Record
from headsmith.schemas.plan_changes import changed
from headsmith.schemas.registry import ModelKind, ModelVersion, TrainingResult
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.schemas.training import FlexTraining, Preset, TrainedModel
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.store.locations import Location
from headsmith.store.registry import Registry
from headsmith.tasks.steps import Step, resolve_device
from headsmith.tasks.training import RUNS


def train(
    kind: str,
    source: str | Path | None = None,
    *,
    preset: str = "cpu",
    changes: Iterable[str] = (),
    out: str | Path | None = None,
    promote: bool = True,
    settings: Settings | None = None,
    devices: int = 1,
    progress: Progress | None = None,
) -> TrainingResult:
    """What `headsmith train KIND` does: train, register, and promote the model if it is better.

    `changes` are like `--set`'s. Workers are spawned, so a script must call this under
    `if __name__ == "__main__":`.
    """
    presets = trainer_for(kind).presets
    if preset not in presets:
        raise UsageError(f"The preset {preset!r} is not one of {', '.join(presets)}.")
    plan = changed(presets[cast(Preset, preset)], changes)
    return train_plan(
        cast(ModelKind, kind), plan, source, out, promote, settings, devices, progress
    )


def train_flex(
    plan: FlexTraining,
    out: str | Path | None = None,
    settings: Settings | None = None,
    devices: int = 1,
    progress: Progress | None = None,
) -> TrainedModel:
    """What `headsmith train flex` does: weights and their card in `out`, or else in the store.

    Workers are spawned, so a script must call this under `if __name__ == "__main__":`.
    """
    result = train_plan("flex", plan, None, out, True, settings, devices, progress)
    return TrainedModel(
        kind="flex",
        key=result.model.artifact or "",
        folder=result.folder,
        logs=result.logs,
        scores=result.model.metrics,
        cached=result.cached,
    )


def train_plan(
    kind: ModelKind,
    plan: Record,
    source: str | Path | None = None,
    out: str | Path | None = None,
    promote: bool = True,
    settings: Settings | None = None,
    devices: int = 1,
    progress: Progress | None = None,
) -> TrainingResult:
    """`train`, from a plan of the kind's own class."""
    settings, progress = checked_settings(settings), progress or Progress()
    store, folder = Store(settings.store), None if out is None else Location.parse(out)
    if folder and (folder.info() or {}).get("type") == "file":
        raise UsageError(f"{folder} is a file. --out takes a folder.")
    if not settings.dask and (devices > 1 or settings.device == "cuda"):
        from headsmith.models.training.devices import check_devices

        check_devices(resolve_device(settings.device), devices)

    def stored(activity: str, steps: Sequence[Step]) -> list[Artifact]:
        artifacts = list(filter(None, (store.get(step.recipe.key) for step in steps)))
        if len(artifacts) < len(steps):
            raise NotStoredError
        return artifacts

    head = chosen_model(settings, "head")
    run = Run(checked_source(kind, source), settings, store, head, stored, devices, progress)
    try:
        model, cached = retrained(kind, plan, run, promote), True
    except (NotStoredError, DamagedArtifactError):
        model, cached = None, False
    model = model or _run_flow(kind, plan, run, promote)

    registry = Registry(store)
    registered = registry.folder(kind, model.version)
    for name in model.files if folder else ():
        ((folder or registered) / name).write((registered / name).read() or b"")
    promoted = registry.current(kind) == model.version
    if promoted and kind == "head":
        run.warnings.extend(stranded_models(store))
    return TrainingResult(
        model=model,
        promoted=promoted,
        folder=str(folder or registered),
        logs=str(store.root / RUNS),
        cached=cached,
        warnings=list(dict.fromkeys(run.warnings)),
    )


def checked_source(kind: ModelKind, source: str | Path | None) -> Location | None:
    if source is None:
        if needed := trainer_for(kind).needs_source:
            raise UsageError(f"`train {kind}` needs SRC: {needed}.")
        return None
    place = Location.parse(source)
    if place.info() is None:
        raise HeadsmithError(f"There is nothing at {place}.")
    return place


def _run_flow(kind: ModelKind, plan: Record, run: Run, promote: bool) -> ModelVersion:
    run.progress.begin("Starting Prefect", None)
    with prefect_api():
        from headsmith.flows.retrain import caller, retrain_flow

        token = caller.set(run)
        try:
            source = str(run.source) if run.source else None
            values, shown = plan.model_dump(mode="json"), shown_settings(run.settings)
            return retrain_flow(values, shown, run.devices, kind, source, promote)
        finally:
            caller.reset(token)
