"""The DAG of `train flex`, and what starts it. Prefect loads only if there is work to do."""

from collections.abc import Callable, Sequence
from pathlib import Path

from headsmith.errors import UsageError
from headsmith.flows.connection import prefect_api
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.loading import load_settings
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.schemas.training import FlexTraining, TrainedModel
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.steps import Step, resolve_device
from headsmith.tasks.training import RUNS, SCORE_LIST, SCORES, ScoreModel, TrainNetwork, shard_steps

Make = Callable[[str, Sequence[Step]], list[Artifact]]
"""From what to call the work, and steps that do not depend on each other, to their artifacts."""


class _NotStoredError(Exception):
    pass


def flex_model(plan: FlexTraining, make: Make, devices: int, progress: Progress) -> Artifact:
    networks, held_out = {}, {}
    for name, part in (("wrinkles", plan.wrinkles), ("detector", plan.detector)):
        training = shard_steps(part.data, plan.seed, f"{name} training")
        testing = shard_steps(part.held_out, plan.seed, f"{name} held out")
        shards = make(f"Simulating data for the {name} network", [*training, *testing])
        held_out[name] = shards[len(training) :]
        step = TrainNetwork(name, part, shards[: len(training)], devices, progress)
        [networks[name]] = make(f"Loading the {name} network's data", [step])
    [model] = make("Scoring on held-out data", [ScoreModel(plan, networks, held_out)])
    return model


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
    settings, progress = settings or load_settings(), progress or Progress()
    store, folder = Store(settings.store), None if out is None else Location.parse(out)
    if folder and (folder.info() or {}).get("type") == "file":
        raise UsageError(f"{folder} is a file. --out takes a folder.")
    if devices > 1 or settings.device == "cuda":
        from headsmith.models.training.devices import check_devices

        check_devices(resolve_device(settings.device), devices)

    def stored(activity: str, steps: Sequence[Step]) -> list[Artifact]:
        artifacts = list(filter(None, (store.get(step.recipe.key) for step in steps)))
        if len(artifacts) < len(steps):
            raise _NotStoredError
        return artifacts

    try:
        model = flex_model(plan, stored, devices, progress)
    except _NotStoredError:
        model = None
    cached = model is not None
    model = model or _run_flow(plan, settings, devices, store, progress)
    folder = folder or store.root / f"models/flex-{model.key[:12]}"
    files = {name: store.read(model, name) for name in model.blobs}
    for name, data in files.items():
        (folder / name).write(data)
    scores, logs = SCORE_LIST.validate_json(files[SCORES]), str(store.root / RUNS)
    return TrainedModel(
        kind="flex", key=model.key, folder=str(folder), logs=logs, scores=scores, cached=cached
    )


def _run_flow(
    plan: FlexTraining, settings: Settings, devices: int, store: Store, progress: Progress
) -> Artifact:
    progress.begin("Starting Prefect", None)
    with prefect_api():
        from headsmith.flows.retrain import caller, retrain_flow

        token = caller.set((store, progress))
        try:
            # The server records the settings, so they name the store without its password.
            return retrain_flow(
                plan, settings.model_copy(update={"store": str(store.root)}), devices
            )
        finally:
            caller.reset(token)
