"""`headsmith models import`."""

from typing import Annotated

import typer

from headsmith.cli.options import ConfigOption, StoreOption


def import_model(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SRC", help="ICT-FaceKit's folder, a FLAME pickle, or GNM's .npz file."
        ),
    ],
    uvs: Annotated[
        str | None,
        typer.Option(metavar="OBJ", help="The same mesh with UVs, like FLAME's head_template.obj."),
    ] = None,
    promote: Annotated[bool, typer.Option("--promote", help="Put it to use at once.")] = False,
    store: StoreOption = None,
    config: ConfigOption = None,
) -> None:
    """Register another project's head model, completed from the built-in head."""
    from headsmith.cli.terminal import Terminal

    with Terminal() as terminal:
        from headsmith.models.importing.registering import import_into
        from headsmith.schemas.loading import load_settings
        from headsmith.store.artifacts import Store
        from headsmith.store.locations import Location
        from headsmith.store.registry import Registry

        registry = Registry(Store(load_settings(config, store=store).store))
        with terminal.progress() as progress:
            version, account = import_into(
                registry, Location.parse(source), Location.parse(uvs) if uvs else None, progress
            )
        number = version.version
        terminal.say(f"Imported {version.data['format']} as head version {number}.", *account)
        if promote:
            registry.promote("head", number)
        if registry.current("head") == number:
            terminal.say(
                "It is the head model in use. `headsmith models rollback head` undoes that."
            )
        else:
            terminal.say(
                f"Use it with `--model {number}`, or `headsmith models promote head {number}`."
            )
