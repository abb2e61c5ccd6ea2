"""`headsmith train`: make a model's data, train it, and score it."""

from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from headsmith.cli.options import ConfigOption, StoreOption

if TYPE_CHECKING:
    from headsmith.schemas.training import TrainedModel

app = typer.Typer(help="Train a model.", no_args_is_help=True)


class Preset(StrEnum):
    tiny = "tiny"
    cpu = "cpu"
    paper = "paper"


@app.command()
def flex(
    preset: Annotated[
        Preset,
        typer.Option(
            help="A minute, for tests; 13 minutes of one core; or the paper's, for a GPU."
        ),
    ] = Preset.cpu,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="DIR", help="Where the weights and their card go.  [default: in the store]"
        ),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="Change one of the preset's settings, such as detector.loop.steps=500.",
        ),
    ] = None,
    devices: Annotated[
        int,
        typer.Option(
            metavar="N", min=1, max=64, help="GPUs, or CPU processes, that share each batch."
        ),
    ] = 1,
    store: StoreOption = None,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="Processes that make the data.  [default: one a core, up to 4]"
        ),
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="auto|cpu|cuda", help="Where to train.  [default: auto]")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Train the wrinkle network and the pore detector, on simulated skin.

    A run that was stopped goes on from its last checkpoint.
    """
    from headsmith.cli.terminal import Terminal

    with Terminal() as terminal:
        from headsmith.models.flex.presets import PRESETS
        from headsmith.schemas.loading import load_settings
        from headsmith.schemas.training import changed

        settings = load_settings(config, store=store, workers=workers, device=device)
        plan = changed(PRESETS[preset.value], changes or [])

        from headsmith.flows.training import train_flex

        with terminal.progress() as progress:
            model = train_flex(plan, out, settings, devices, progress)
        terminal.say(*_summary(model, terminal.elapsed_s))


def _summary(model: "TrainedModel", elapsed_s: float) -> Iterator[str]:
    import shlex

    from headsmith.cli.progress import duration

    took = "was in the store" if model.cached else f"took {duration(elapsed_s)}"
    yield f"The {model.kind} model {model.key[:12]} {took}. On held-out simulated data:"
    for score in model.scores:
        yield f"  {score.name}: {score.value:.3g} ({score.baseline_name}: {score.baseline:.3g})"
    yield f"Curves and samples: tensorboard --logdir {shlex.quote(model.logs)}"
    yield f"To use its weights: export HEADSMITH_RECOVERY__WEIGHTS={shlex.quote(model.folder)}"
