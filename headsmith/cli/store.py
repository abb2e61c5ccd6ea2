"""`headsmith store`: what the store holds, and whether it is sound."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, get_args

import typer

from headsmith.cli.options import (
    ConfigOption,
    JsonOption,
    StoreOption,
)
from headsmith.cli.terminal import Terminal, session
from headsmith.cli.words import counted
from headsmith.errors import HeadsmithError, UsageError

if TYPE_CHECKING:
    from headsmith.schemas.artifacts import Artifact
    from headsmith.store.artifacts import Store

KEY_DIGITS = 12


def list_artifacts(
    kind: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this kind, such as fit.")
    ] = None,
    as_json: JsonOption = False,
    store: StoreOption = None,
    config: ConfigOption = None,
) -> None:
    """List the artifacts, oldest first."""
    from headsmith.schemas.artifacts import Kind

    if kind not in (None, *get_args(Kind)):
        raise typer.BadParameter(f"choose from {', '.join(get_args(Kind))}", param_hint="--kind")
    with opened_store(store, config) as (terminal, opened):
        chosen = (artifact for artifact in opened if kind in (None, artifact.recipe.kind))
        artifacts = sorted(chosen, key=lambda artifact: artifact.created)
        if as_json:
            terminal.say(f"[{','.join(artifact.model_dump_json() for artifact in artifacts)}]")
        else:
            terminal.say(
                *map(_row, artifacts), f"{counted(len(artifacts), 'artifact')} in {opened.root}"
            )


def show(
    key: Annotated[str, typer.Argument(metavar="KEY", help="A key, or its first few digits.")],
    as_json: JsonOption = False,
    store: StoreOption = None,
    config: ConfigOption = None,
) -> None:
    """Show an artifact's manifest, and what it was made from."""
    with opened_store(store, config) as (terminal, opened):
        artifact = opened.find(key)
        terminal.say(*artifact.model_dump_json(indent=2).split("\n"))
        if not as_json:
            terminal.say("", "Lineage:", *_lineage(opened, artifact.key, set()))


def verify(
    repair: Annotated[
        bool, typer.Option("--repair", help="Withdraw what is damaged, to be computed again.")
    ] = False,
    store: StoreOption = None,
    config: ConfigOption = None,
) -> None:
    """Check every manifest and blob against its hash."""
    with opened_store(store, config) as (terminal, opened):
        total, damaged = len(opened.keys()), 0
        for damage in opened.verify():
            damaged += 1
            terminal.say(f"{damage.key[:KEY_DIGITS]}  {damage.reason}")
            if repair:
                opened.withdraw(damage.key)
        terminal.say(f"{counted(total, 'artifact')} in {opened.root}, {damaged or 'none'} damaged.")
        if damaged:
            done = "They are withdrawn" if repair else "--repair withdraws them"
            terminal.say(f"{done}, and the next run computes them again.")
    raise typer.Exit(1 if damaged and not repair else 0)


@contextmanager
def opened_store(
    url: str | None, config: str | None, must_exist: bool = True
) -> Iterator[tuple[Terminal, "Store"]]:
    with session(config, store=url) as (terminal, settings):
        from headsmith.store.artifacts import Store

        store = Store(settings.store)
        info = store.root.info()
        if info and info["type"] == "file":
            raise UsageError(f"{store.root} is a file. Give --store a folder.")
        if must_exist and info is None:
            raise HeadsmithError(f"There is no store at {store.root}. Name one with --store.")
        yield terminal, store


def _row(artifact: "Artifact") -> str:
    kilobytes = sum(blob.size for blob in artifact.blobs.values()) / 1000
    created = f"{artifact.created.astimezone():%Y-%m-%d %H:%M:%S}"
    return (
        f"{artifact.key[:KEY_DIGITS]}  {artifact.recipe.kind:<12} {kilobytes:>9,.1f} kB  {created}"
    )


def _lineage(store: "Store", key: str, shown: set[str], indent: str = "  ") -> Iterator[str]:
    artifact = store.get(key)
    yield f"{indent}{key[:KEY_DIGITS]}  {artifact.recipe.kind if artifact else 'not in the store'}"
    if artifact and key not in shown:
        shown.add(key)
        for parent in artifact.parents:
            yield from _lineage(store, parent, shown, indent + "  ")
