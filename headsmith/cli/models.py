"""`headsmith models`: the registry's versions, and which of them are in use."""

import json
from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from headsmith.cli.options import (
    ConfigOption,
    JsonOption,
    StoreOption,
)
from headsmith.cli.store import opened_store
from headsmith.errors import HeadsmithError

if TYPE_CHECKING:
    from headsmith.schemas.registry import ModelKind, ModelVersion
    from headsmith.store.artifacts import Store


class Kind(StrEnum):
    flex = "flex"
    head = "head"
    deca = "deca"
    gan = "gan"
    landmarks = "landmarks"
    normals = "normals"


KindArgument = Annotated[Kind, typer.Argument(metavar="KIND", help="The kind of model.")]


def list_models(
    kind: Annotated[Kind | None, typer.Argument(metavar="KIND", help="Only this kind.")] = None,
    as_json: JsonOption = False,
    store: StoreOption = None,
    config: ConfigOption = None,
) -> None:
    """List the trained and imported versions, oldest first."""
    with opened_store(store, config, must_exist=False) as (terminal, opened):
        from headsmith.store.registry import Registry

        registry = Registry(opened)
        versions = registry.versions(kind.value if kind else None)
        in_use: dict[ModelKind, str] = {
            own.value: registry.current(own.value) for own in ([kind] if kind else Kind)
        }
        if as_json:
            rows = [
                own.model_dump(mode="json")
                | {"promoted": in_use[own.kind] == own.version}
                | {"folder": str(registry.folder(own.kind, own.version))}
                for own in versions
            ]
            terminal.say(json.dumps(rows))
            return
        for own in versions:
            terminal.say(*_rows(own, in_use[own.kind] == own.version))
        if not versions:
            terminal.say(f"No model has been trained or imported in {opened.root}.")
        uses = (f"{name} {_in_words(opened, name, version)}" for name, version in in_use.items())
        terminal.say(f"In use: {', '.join(uses)}.")


def promote(
    kind: KindArgument,
    version: Annotated[
        str,
        typer.Argument(metavar="VERSION", help="From `models ls`, its first digits, or `shipped`."),
    ],
    store: StoreOption = None,
    config: ConfigOption = None,
) -> None:
    """Put a version to use, whatever its scores."""
    with opened_store(store, config, must_exist=False) as (terminal, opened):
        from headsmith.models.choice import registered_ref
        from headsmith.schemas.registry import SHIPPED
        from headsmith.store.registry import Registry

        registry, record = Registry(opened), None
        if version not in (SHIPPED, "builtin"):
            record = registry.matching(kind.value, version)
            if record is None:
                raise HeadsmithError(
                    f"{opened.root} has no {kind} version {version!r}. See `headsmith models ls`."
                )
            ref = registered_ref(opened, record)
            for file in ref.places:
                ref.read(file)  # a damaged version must not go into use
        before, after = registry.current(kind.value), record.version if record else SHIPPED
        registry.promote(kind.value, after)
        terminal.say(*_change(opened, kind.value, before, after))
        if before != after and record and record.verdict and not record.verdict.better:
            terminal.say(f"Its training run had refused it: {record.verdict.reason}.")


def rollback(kind: KindArgument, store: StoreOption = None, config: ConfigOption = None) -> None:
    """Go back to the version that was in use before the last promotion."""
    with opened_store(store, config, must_exist=False) as (terminal, opened):
        from headsmith.store.registry import Registry

        terminal.say(*_change(opened, kind.value, *Registry(opened).rollback(kind.value)))


def _rows(model: "ModelVersion", in_use: bool) -> Iterator[str]:
    made = "imported" if model.origin == "imported" else model.preset or "custom"
    created = f"{model.created.astimezone():%Y-%m-%d %H:%M}"
    score = f"{model.metrics[0].name}: {model.metrics[0].value:.3g}" if model.metrics else ""
    mark = "*" if in_use else " "
    yield f"{mark} {model.kind:<9} {model.version}  {created}  {made:<8}  {score}".rstrip()
    if model.verdict and not model.verdict.better:
        yield f"    refused: {model.verdict.reason}"


def _in_words(store: "Store", kind: "ModelKind", version: str) -> str:
    from headsmith.models.choice import find_model
    from headsmith.schemas.registry import SHIPPED

    return "none" if version == SHIPPED and not find_model(store, kind, SHIPPED) else version


def _change(store: "Store", kind: "ModelKind", before: str, after: str) -> Iterator[str]:
    from headsmith.models.choice import stranded_models

    was, now = (_in_words(store, kind, version) for version in (before, after))
    if before == after:
        yield f"The {kind} model in use is {now} already."
    else:
        yield f"The {kind} model in use is now {now}, in place of {was}."
        yield "The next runs recompute what depends on it, unless the store has that already."
        yield from stranded_models(store)
