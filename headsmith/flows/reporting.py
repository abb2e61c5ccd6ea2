"""What a run tells the user's Prefect server: tables, previews and events.

A private server is told nothing, since nobody will look at it.
"""

import base64
import io
import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from PIL import Image
from prefect.artifacts import create_image_artifact, create_table_artifact
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext
from prefect.events import Event

from headsmith.errors import HeadsmithError
from headsmith.flows.server import is_private_server
from headsmith.reports.synth import SHEET_FILE
from headsmith.schemas.artifacts import hash_of
from headsmith.schemas.dataset import HEAT_MAP_FILE, DatasetSummary
from headsmith.schemas.registry import ModelVersion
from headsmith.schemas.results import RunSummary
from headsmith.schemas.settings import Settings
from headsmith.schemas.synth import SynthSummary
from headsmith.store.artifacts import Store, blob_of
from headsmith.store.locations import Location
from headsmith.store.registry import Registry
from headsmith.tasks.output import LEDGER

logger = logging.getLogger(__name__)

PUBLISHED = "headsmith.dataset.published"
ANNOUNCED = f"{LEDGER}/announced.txt"
MAX_ROWS, PREVIEW_PX, KEYS_PER_REQUEST = 200, 1024, 100


def report_heads(summary: RunSummary, settings: Settings, picture: str = "preview.jpg") -> None:
    """The counts, the inputs with those set aside first, and the first new heads."""
    results, out = summary.results, Location.parse(summary.out)
    counts = Counter[str](result.status for result in results)
    totals = {"inputs": len(results), **counts, "cached": sum(own.cached for own in results)}
    table("totals", [totals], "Inputs by outcome")
    shown = sorted(results, key=lambda own: (own.status == "ok", own.cached))[:MAX_ROWS]
    rows = [{**own.model_dump(), "heads": " ".join(own.heads)} for own in shown]
    table("inputs", rows, f"{len(shown):,} of the {len(results):,} lines of results.jsonl")
    new = dict.fromkeys(folder for own in results if not own.cached for folder in own.heads)
    for folder in list(new)[: settings.previews]:
        preview(out / folder / picture, f"`{folder}`")


def report_dataset(summary: DatasetSummary, settings: Settings) -> None:
    report_heads(summary, settings, HEAT_MAP_FILE)
    if summary.manifest and summary.is_new:
        rows = [change.model_dump() for change in summary.manifest.changes[:MAX_ROWS]]
        table("dataset-changes", rows, f"Changes in version {summary.manifest.version}")


def report_samples(summary: SynthSummary, out: Location, settings: Settings) -> None:
    totals = {"samples": summary.count, "drawn": summary.rendered, "shards": len(summary.shards)}
    table("samples", [totals | {"seed": summary.seed, **summary.models}], "Synthetic samples")
    if settings.previews:
        preview(out / SHEET_FILE, "The first samples")


def report_model(model: ModelVersion, store: Store, settings: Settings) -> None:
    registry = Registry(store)
    standing = "in use" if registry.current(model.kind) == model.version else "not promoted"
    words = f"The {model.kind} model {model.version} is {standing}"
    words += f": {model.verdict.reason}." if model.verdict else "."
    table(f"{model.kind}-scores", [score.model_dump() for score in model.metrics], words)
    for name in [own for own in model.files if own.endswith((".png", ".jpg"))][: settings.previews]:
        preview(registry.folder(model.kind, model.version) / name, f"`{name}`")


def announce(summary: DatasetSummary, store: Store) -> None:
    """An event for a version that has had none, even if a run was killed after publishing it."""
    if summary.manifest is None or is_private_server() or is_announced(summary):
        return
    out, manifest = Location.parse(summary.out), summary.manifest
    event = Event(
        event=PUBLISHED,
        resource={  # type: ignore[arg-type]
            "prefect.resource.id": f"headsmith.dataset.{hash_of(str(out))[:16]}",
            "prefect.resource.name": str(out),
        },
        payload={"dataset": str(out), "version": manifest.version, "store": str(store.root)},
    )
    # Prefect's own `emit_event` returns before the server has it, and never says if it does not.
    with get_client(sync_client=True) as client:
        client.request("POST", "/events", json=[event.model_dump(mode="json")])
    (out / ANNOUNCED).write(str(manifest.version).encode())


def is_announced(summary: DatasetSummary) -> bool:
    noted = (Location.parse(summary.out) / ANNOUNCED).read()
    return summary.manifest is not None and noted == str(summary.manifest.version).encode()


def fail_a_deployment(summary: RunSummary, settings: Settings) -> None:
    """Where the command would exit with 1, a deployment's run ends as failed."""
    context = FlowRunContext.get()
    if context and context.flow_run and context.flow_run.deployment_id:
        unusable = sum(result.status != "ok" for result in summary.results)
        if unusable == len(summary.results) or (unusable and settings.strict):
            raise HeadsmithError(
                f"{unusable} of {len(summary.results)} inputs were set aside. "
                f"{summary.out}/results.jsonl says why."
            )


def table(key: str, rows: Sequence[Mapping[str, Any]], description: str) -> None:
    if rows and not is_private_server():
        with _optional():
            create_table_artifact([dict(row) for row in rows], key, description)


def preview(file: Location, description: str) -> None:
    """The picture goes inline, since a browser can reach neither a folder nor a private bucket."""
    if is_private_server():
        return
    with _optional():
        if data := file.read():
            with Image.open(io.BytesIO(data), formats=["JPEG", "PNG"]) as picture:
                picture.thumbnail((PREVIEW_PX, PREVIEW_PX))
                picture.convert("RGB").save(small := io.BytesIO(), "JPEG", quality=80)
            url = f"data:image/jpeg;base64,{base64.b64encode(small.getvalue()).decode()}"
            create_image_artifact(url, _preview_key(blob_of(data).sha256), description)


def delete_previews(hashes: Sequence[str]) -> int:
    """Those of the pictures with these hashes. Returns how many there were."""
    from prefect.client.schemas.filters import ArtifactFilter, ArtifactFilterKey

    count = 0
    with get_client(sync_client=True) as client:
        for start in range(0, len(hashes), KEYS_PER_REQUEST):
            keys = list(map(_preview_key, hashes[start : start + KEYS_PER_REQUEST]))
            wanted = ArtifactFilter(key=ArtifactFilterKey(any_=keys))
            while found := client.read_artifacts(artifact_filter=wanted):
                for artifact in found:
                    client.delete_artifact(artifact.id)
                count += len(found)
    return count


def _preview_key(sha256: str) -> str:
    return f"preview-{sha256[:24]}"


@contextmanager
def _optional() -> Iterator[None]:
    """The results are already published, and a run does not fail for its illustrations."""
    try:
        yield
    except Exception:
        logger.warning("An artifact could not be shown in Prefect", exc_info=True)
