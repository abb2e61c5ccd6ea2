"""`headsmith train`: make a model's data, train it, and promote it if it is better."""

import shlex
from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from headsmith.cli.options import (
    ConfigOption,
    DaskOption,
    ModelOption,
    StoreOption,
)
from headsmith.cli.settings import toml_lines
from headsmith.cli.terminal import session
from headsmith.cli.words import duration, first_few

if TYPE_CHECKING:
    from headsmith.schemas.registry import TrainingResult

KINDS = {
    "flex": "Train the wrinkle network and the pore detector, on simulated skin. It takes no SRC.",
    "head": "Learn a head model's shape prior and albedo, from a dataset, scans or photos.",
    "deca": "Train DECA's coarse and detail networks, on a folder of PERSON/photo.",
    "gan": "Train the masked GAN, on a dataset or on heads from `photos`.",
    "landmarks": "Train the dense landmark network, on images from `synth`.",
    "normals": "Train the surface normal network, on images from `synth`.",
}
ALWAYS = (
    "The result is registered, and promoted only if it beats the model in use on held-out data. "
    "A run that was stopped goes on from its last checkpoint."
)
MAX_WARNINGS = 20


class Preset(StrEnum):
    tiny = "tiny"
    cpu = "cpu"
    paper = "paper"


def command(kind: str) -> Callable[..., None]:
    """Every kind has the same options, and its own help."""

    def train_kind(
        source: Annotated[
            str | None, typer.Argument(metavar="SRC", help="The data: a folder or an s3:// URL.")
        ] = None,
        preset: Annotated[
            Preset, typer.Option(help="For tests; sized for a CPU; or the paper's, for a GPU.")
        ] = Preset.cpu,
        out: Annotated[
            str | None,
            typer.Option(metavar="DIR", help="Also write the weights and their card here."),
        ] = None,
        changes: Annotated[
            list[str] | None,
            typer.Option(
                "--set",
                metavar="NAME=VALUE",
                help="Change one of the preset's settings, which --show-plan lists.",
            ),
        ] = None,
        seed: Annotated[
            int | None, typer.Option(metavar="S", min=0, help="Every seed of the preset.")
        ] = None,
        show_plan: Annotated[
            bool, typer.Option("--show-plan", help="Print the preset's settings, and stop.")
        ] = False,
        promote: Annotated[
            bool, typer.Option(help="Put the model to use if it is better than the one in use.")
        ] = True,
        devices: Annotated[
            int,
            typer.Option(
                metavar="N", min=1, max=64, help="GPUs, or CPU processes, that share each batch."
            ),
        ] = 1,
        model: ModelOption = None,
        store: StoreOption = None,
        workers: Annotated[
            int | None,
            typer.Option(
                metavar="N",
                min=1,
                help="Processes that make the data.  [default: one a core, up to 4]",
            ),
        ] = None,
        dask: DaskOption = None,
        device: Annotated[
            str | None,
            typer.Option(metavar="auto|cpu|cuda", help="Where to train.  [default: auto]"),
        ] = None,
        config: ConfigOption = None,
    ) -> None:

        flags = {"store": store, "workers": workers, "dask": dask, "device": device}
        with session(config, out, model=model, **flags) as (terminal, settings):
            from headsmith.flows.kinds.base import trainer_for
            from headsmith.flows.training import train
            from headsmith.schemas.plan_changes import changed, plan_names

            plan = trainer_for(kind).presets[preset.value]
            seeds = [] if seed is None else plan_names(plan, "seed")
            edits = [*(f"{name}={seed}" for name in seeds), *(changes or [])]
            if show_plan:
                terminal.say(*toml_lines(changed(plan, edits)))
                return
            terminal.reads(source)
            with terminal.progress() as progress:
                result = train(
                    kind,
                    source,
                    preset=preset.value,
                    changes=edits,
                    out=out,
                    promote=promote,
                    settings=settings,
                    devices=devices,
                    progress=progress,
                )
            terminal.say(*_summary(result, terminal.elapsed_s))

    train_kind.__name__, train_kind.__doc__ = kind, f"{KINDS[kind]}\n\n{ALWAYS}"
    return train_kind


def _summary(result: "TrainingResult", elapsed_s: float) -> Iterator[str]:

    model, kind = result.model, result.model.kind
    yield from first_few(result.warnings, most=MAX_WARNINGS)
    took = "was in the store" if result.cached else f"took {duration(elapsed_s)}"
    data = "people" if model.data.get("held_out_people") else "simulated data"
    yield f"The {kind} model {model.version} {took}. On held-out {data}:"
    for score in model.metrics:
        yield f"  {score.name}: {score.value:.3g} ({score.baseline_name}: {score.baseline:.3g})"
    verdict = model.verdict
    if verdict and verdict.better == result.promoted:
        yield f"{'Promoted' if result.promoted else 'Not promoted'}: {verdict.reason}."
    elif result.promoted:
        yield "It is the version in use."
    else:
        yield f"Not promoted. To promote it: headsmith models promote {kind} {model.version}"
    yield f"Curves and samples: tensorboard --logdir {shlex.quote(result.logs)}"
    settings = {"flex": "RECOVERY__WEIGHTS", "head": "MODEL"}
    variable = f"HEADSMITH_{settings.get(kind, f'MODELS__{kind.upper()}')}"
    yield f"To use its weights: export {variable}={shlex.quote(result.folder)}"
