"""Options that several commands share."""

from enum import StrEnum
from typing import Annotated

import typer


class Method(StrEnum):
    fit = "fit"
    deca = "deca"


class Device(StrEnum):
    auto = "auto"
    cpu = "cpu"
    cuda = "cuda"


OutOption = Annotated[
    str, typer.Option(metavar="DIR", help="Where the results go: a folder or an s3:// URL.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
PromoteOption = Annotated[bool, typer.Option("--promote", help="Put it to use at once.")]
StoreOption = Annotated[
    str | None,
    typer.Option(metavar="URL", help="The store: a folder or an s3:// URL.  [default: .headsmith]"),
]
ConfigOption = Annotated[
    str | None, typer.Option(metavar="FILE", help="Settings, in a TOML or YAML file.")
]
MethodOption = Annotated[
    Method | None,
    typer.Option(help="The optimiser, or DECA's fast encoder.  [default: fit]"),
]
ModelOption = Annotated[
    str | None,
    typer.Option(
        metavar="VERSION|DIR",
        help="The head model.  [default: the promoted one, else the built-in]",
    ),
]
WorkersOption = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Worker processes.  [default: one a core, up to 4]"),
]
DaskOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run the tasks on this Dask scheduler's workers."),
]
DeviceOption = Annotated[Device | None, typer.Option(help="Where to compute.  [default: auto]")]
StrictOption = Annotated[
    bool | None,
    typer.Option("--strict/--no-strict", help="Exit with 1 if any input is set aside."),
]
