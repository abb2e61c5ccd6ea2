"""`headsmith models import`."""

from typing import TYPE_CHECKING, Annotated

import typer

from headsmith.cli.options import (
    ConfigOption,
    PromoteOption,
    StoreOption,
)
from headsmith.cli.terminal import session

if TYPE_CHECKING:
    from headsmith.store.registry import Registry


def import_model(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SRC",
            help="ICT-FaceKit's folder, a FLAME pickle, GNM's .npz or SCULPTOR's paradict.npy.",
        ),
    ],
    uvs: Annotated[
        str | None,
        typer.Option(metavar="OBJ", help="The same mesh with UVs, like FLAME's head_template.obj."),
    ] = None,
    promote: PromoteOption = False,
    store: StoreOption = None,
    config: ConfigOption = None,
) -> None:
    """Add another project's head model, completed from the built-in head."""

    with session(config, store=store) as (terminal, settings):
        terminal.reads(source)
        terminal.reads(uvs)

        from headsmith.models.importing.registering import import_into
        from headsmith.store.artifacts import Store
        from headsmith.store.locations import Location
        from headsmith.store.registry import Registry

        registry = Registry(Store(settings.store))
        with terminal.progress() as progress:
            version, account = import_into(
                registry, Location.parse(source), Location.parse(uvs) if uvs else None, progress
            )
        number = version.version
        imported = f"Imported {version.data['format']} as head version {number}."
        terminal.say(imported, *account, offer(registry, number, promote))


def offer(registry: "Registry", number: str, promote: bool) -> str:
    """Promotes a new head version if asked to, and says how to use it or to undo that."""
    if promote:
        registry.promote("head", number)
    if registry.current("head") == number:
        return "It is the head model in use. `headsmith models rollback head` undoes that."
    return f"Use it with `--model {number}`, or `headsmith models promote head {number}`."
