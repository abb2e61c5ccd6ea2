"""All that programs and scripts may rely on: Python names, commands, flags and settings.

Run as a script, it adds what is new to `stored/public-surface.json`. It never takes back an
entry, since each is a promise.
"""

import dataclasses
import dis
import inspect
import json
from enum import Enum
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel

import headsmith
from headsmith.cli.app import app

PINNED = Path(__file__).parent / "stored/public-surface.json"
OPAQUE = {"SkinView"}
"""Only ever passed from one function to the next."""


def parameters(function):
    """Such as `photo`, `count=3`, `*promote=True` for a keyword, and `**flags`."""
    marks = {
        "KEYWORD_ONLY": "*",
        "VAR_KEYWORD": "**",
        "VAR_POSITIONAL": "...",
        "POSITIONAL_ONLY": "/",
    }
    return [
        marks.get(own.kind.name, "") + own.name + _default(own.default)
        for own in inspect.signature(function).parameters.values()
    ]


def accepts(now, promised):
    """Whether every call that suits `promised` means the same to `now`."""

    def by_place(signature):
        return [own for own in signature if not own.startswith("*")]

    def holds(own, old):
        return own == old or own.partition("=")[0] == old  # it may gain a default

    added = [own for own in now if not any(holds(own, old) for old in promised)]
    return (
        all(any(holds(own, old) for own in now) for old in promised)
        and all(map(holds, by_place(now), by_place(promised)))
        and all("=" in own or own.startswith(("**", "...")) for own in added)
    )


def python_surface(objects):
    for name, value in objects.items():
        if not inspect.isclass(value):
            yield name, parameters(value)
            continue
        yield name, []
        if issubclass(value, Exception):
            yield from ((f"{name} is a {base.__name__}", []) for base in value.__mro__[1:-2])
        elif value.__name__ not in OPAQUE:
            yield from ((f"{name}.{own}", signature) for own, signature in _attributes(value))


def command_surface(command=None, name="$ headsmith"):
    """Arguments go by place and flags by name, as a function's parameters do."""
    command, signature = command or typer.main.get_command(app), []
    for own in command.params:
        default = "" if own.required else _default(own.default)
        is_flag = own.param_type_name == "option"
        flags = [*own.opts, *own.secondary_opts] if is_flag else []
        signature += [f"*{flag}{default}" for flag in flags] or [f"argument{default}"]
        hint = get_type_hints(inspect.unwrap(command.callback)).get(own.name)
        for choice in _choices(hint):
            yield f"{name} {flags[0] if flags else 'with'} {choice}", []
    yield name, signature
    for word, inner in getattr(command, "commands", {}).items():
        yield from command_surface(inner, f"{name} {word}")


def settings_surface(section=headsmith.Settings, path="setting "):
    for name, field in section.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from settings_surface(type(field.default), f"{path}{name}.")
        else:
            yield path + name, []


def exported():
    return {name: getattr(headsmith, name) for name in headsmith.__all__} | {
        f"types.{name}": getattr(headsmith.types, name) for name in headsmith.types.__all__
    }


def surface():
    return dict([*python_surface(exported()), *command_surface(), *settings_surface()])


def _choices(hint):
    if inspect.isclass(hint) and issubclass(hint, Enum):
        return [member.value for member in hint]
    if get_origin(hint) is Literal:
        return get_args(hint)
    return [choice for inner in get_args(hint) for choice in _choices(inner)]


def _default(value):
    if value is inspect.Parameter.empty:
        return ""
    value = value.value if isinstance(value, Enum) else value
    return f"={value!r}" if isinstance(value, str | int | float | tuple | None) else "=..."


def _attributes(cls):
    if issubclass(cls, BaseModel):
        yield from ((name, []) for name in cls.model_fields)
    elif dataclasses.is_dataclass(cls):
        yield from ((field.name, []) for field in dataclasses.fields(cls) if field.name[0] != "_")
    if inspect.isfunction(cls.__init__) and not issubclass(cls, BaseModel):
        yield "__init__", parameters(cls)
        stored = (
            op.argval for op in dis.get_instructions(cls.__init__) if op.opname == "STORE_ATTR"
        )
        yield from ((name, []) for name in stored if name[0] != "_")
    for base in (base for base in cls.__mro__ if base.__module__.startswith("headsmith.")):
        for name in (name for name in vars(base) if not name.startswith(("_", "model_config"))):
            value = getattr(cls, name, None)
            yield name, parameters(value) if inspect.isroutine(value) and callable(value) else []


def write(entries):
    lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in sorted(entries.items()))
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    promised, now = json.loads(PINNED.read_text()), surface()
    kept = {name: old for name, old in promised.items() if not accepts(now.get(name, []), old)}
    write(promised | now | kept)
