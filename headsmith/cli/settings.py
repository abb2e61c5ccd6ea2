"""`headsmith settings`: the settings in force, as a file to start from."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

from headsmith.cli.options import ConfigOption
from headsmith.cli.terminal import session

if TYPE_CHECKING:
    from pydantic import BaseModel


def show_settings(config: ConfigOption = None) -> None:
    """Print every setting, with its value and meaning, as TOML."""
    with session(config) as (terminal, settings):
        terminal.say(*toml_lines(settings))


def toml_lines(section: "BaseModel", prefix: str = "") -> Iterator[str]:
    values = dict(section) | section.model_dump(mode="json")
    tables = [name for name, value in values.items() if isinstance(value, dict)]
    for name, field in type(section).model_fields.items():
        if name not in tables:
            yield from (f"# {line}" for line in (field.description or "").splitlines())
            # JSON's strings, numbers, truth values and lists are TOML's too. TOML has no null.
            value = json.dumps(values[name], ensure_ascii=False)
            yield f"# {name} =" if values[name] is None else f"{name} = {value}"
    for name in tables:
        yield from ("", f"[{prefix}{name}]")
        yield from toml_lines(getattr(section, name), f"{prefix}{name}.")
