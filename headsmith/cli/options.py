"""Options that several commands share."""

from typing import Annotated

import typer

StoreOption = Annotated[
    str | None,
    typer.Option(metavar="URL", help="The store: a folder or an s3:// URL.  [default: .headsmith]"),
]
ConfigOption = Annotated[
    str | None, typer.Option(metavar="FILE", help="Settings, in a TOML or YAML file.")
]
