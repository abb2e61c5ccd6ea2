"""The tree of commands. Each imports what it needs when it runs, so that `--help` is quick."""

from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from headsmith.cli import evaluate, models, skull, skull_ct, store, train, upkeep
from headsmith.cli.animate import animate
from headsmith.cli.doctor import doctor
from headsmith.cli.importing import import_model
from headsmith.cli.label import label
from headsmith.cli.photos import demo, photos
from headsmith.cli.scans import dataset, register
from headsmith.cli.settings import show_settings
from headsmith.cli.skin import skin
from headsmith.cli.synth import synth

Command = Callable[..., None]

SECTIONS = {
    "Start here": ("demo", "doctor"),
    "Heads from photos": ("photos", "animate", "skin"),
    "Scans and CTs": ("register", "dataset", "skull"),
    "Synthetic data and models": ("synth", "train", "models", "label", "evaluate"),
    "Upkeep": ("settings", "store"),
}


class _Commands(TyperGroup):
    """Typer has sections only in its boxed help, which is slow to load and hard to search."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, names in SECTIONS.items():
            rows = [(f"{name:<8}", self.commands[name].get_short_help_str(999)) for name in names]
            with formatter.section(title):
                formatter.write_dl(rows)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:  # Click's class, which Typer keeps to itself
            if "unexpected extra argument" in (message := getattr(error, "message", "")):
                vars(error)["message"] = (
                    f"{message}. Give one folder in place of several files, and put a path with "
                    "spaces in quotes."
                )
            raise


app = typer.Typer(
    cls=_Commands,
    help="Photos, scans and CTs in; rigged heads, labelled datasets and face models out.",
    epilog="`headsmith COMMAND --help` tells more.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"headsmith {version('headsmith')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Holds the options that come before a command."""


def _add(parent: typer.Typer, *commands: Command, **renamed: Command) -> None:
    for name, command in (renamed | {each.__name__: each for each in commands}).items():
        summary = (command.__doc__ or "").partition("\n")[0]
        parent.command(name.removesuffix("_"), short_help=summary)(command)


def _group(name: str, words: str, /, *commands: Command, **renamed: Command) -> None:
    group = typer.Typer(help=words, no_args_is_help=True, rich_markup_mode=None)
    _add(group, *commands, **renamed)
    app.add_typer(group, name=name)


_add(app, demo, doctor, photos, animate, skin, register, dataset, synth, label)
_add(app, settings=show_settings)
_group(
    "skull",
    "Take bones from a CT, or estimate the skull under a face.\n\n"
    "Any skull that is not from a CT is an estimate, not for clinical or forensic use.",
    *(skull_ct.extract, skull_ct.register, skull_ct.template),
    *(skull.infer, skull.complete, skull.fuse, skull.edit, skull.lipo, skull.simulate),
)
_group("train", "Train a model, and promote it if it is better.", *map(train.command, train.KINDS))
_group(
    "models",
    "List, promote, roll back and import models.",
    *(models.promote, models.rollback),
    ls=models.list_models,
    import_=import_model,
)
_group(
    "evaluate",
    "Measure errors against scans and labels.",
    *(evaluate.shape, evaluate.landmarks, evaluate.normals, evaluate.export),
)
_group(
    "store",
    "List, verify, collect and erase stored artifacts.",
    *(store.show, store.verify, upkeep.gc, upkeep.forget),
    ls=store.list_artifacts,
)


def main() -> None:
    app(prog_name="headsmith")
