"""The models that a run would use: whether each is there, and sound."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import get_args

import safetensors

from headsmith.cache import cache_folder
from headsmith.doctor.findings import Finding
from headsmith.errors import HeadsmithError
from headsmith.models import choice
from headsmith.models.head.names import BUILTIN_GEOMETRY_NAME, STATISTICS_FILE
from headsmith.models.landmarks.weights import MODEL_SHA256, WHEEL_SHA256, WHEEL_VARIABLE
from headsmith.schemas.registry import SHIPPED, ModelKind
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store

REINSTALL = "Install headsmith again."


def face_models() -> Finding:
    folder = cache_folder() / f"mediapipe-{WHEEL_SHA256[:12]}"
    digests = {name: _sha256(folder / PurePosixPath(name).name) for name in MODEL_SHA256}
    if digests == MODEL_SHA256:
        return Finding("models", "faces", "ok", "MediaPipe's face models are cached.")
    state = "are damaged" if all(digests.values()) else "are not cached yet"
    detail = f"MediaPipe's face models {state}."
    if not (wheel := os.environ.get(WHEEL_VARIABLE)):
        remedy = (
            "The next run fetches them with pip. With no network, set "
            f"{WHEEL_VARIABLE} to a copy of the wheel: that run says how to get one."
        )
        return Finding("models", "faces", "note", detail, remedy)
    if _sha256(Path(wheel).expanduser()) == WHEEL_SHA256:
        return Finding("models", "faces", "ok", f"{detail} The next run takes them from {wheel}.")
    detail += f" {WHEEL_VARIABLE} ({wheel}) is not the wheel that holds them."
    return Finding("models", "faces", "broken", detail, f"Unset {WHEEL_VARIABLE}, or correct it.")


def models_in_use(settings: Settings) -> Iterator[Finding]:
    store = Store(settings.store)
    found = [_in_use(store, kind, choice.choice_in(settings, kind)) for kind in get_args(ModelKind)]
    yield from found
    if all(each.status == "ok" for each in found):
        for line in choice.stranded_models(store):
            detail, _, remedy = line.rpartition(". ")
            yield Finding("models", "pairing", "note", f"{detail}.", remedy)


def _in_use(store: Store, kind: ModelKind, chosen: str | None) -> Finding:
    remedy = (
        "Choose another in the settings, or leave the choice out."
        if chosen
        else f"Run `headsmith models rollback {kind}`, or train or import it again."
    )
    try:
        ref = choice.find_model(store, kind, chosen)
        if ref is None:
            return Finding("models", kind, "broken", "The shipped weights are missing.", REINSTALL)
        if ref.version == SHIPPED:
            remedy = REINSTALL
        is_builtin = kind == "head" and ref.version == SHIPPED
        for data in [_statistics().read_bytes()] if is_builtin else ref.files.values():
            safetensors.deserialize(data)
    except HeadsmithError as error:
        return Finding("models", kind, "broken", str(error), remedy)
    except (OSError, safetensors.SafetensorError) as error:
        return Finding("models", kind, "broken", f"Its weights cannot be read: {error}.", remedy)
    origin = "shipped" if ref.version == SHIPPED else f"from {chosen}" if chosen else "promoted"
    detail = f"{ref.name}, {origin}."
    if is_builtin:
        is_made = any((cache_folder() / "heads").glob(f"{BUILTIN_GEOMETRY_NAME}-*"))
        detail += " Its mesh is cached." if is_made else " The first run makes its mesh."
    return Finding("models", kind, "ok", detail)


def _statistics() -> Path:
    return Path(choice.__file__).parent / choice.SHIPPED_FOLDERS["head"] / STATISTICS_FILE


def _sha256(path: Path) -> str | None:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return None
