"""Changing a training plan by dotted names, as `train --set` does."""

import difflib
import functools
import json
from collections.abc import Iterable
from contextlib import suppress
from typing import TypeVar

from pydantic import ValidationError

from headsmith.errors import UsageError
from headsmith.schemas.base import Record

Plan = TypeVar("Plan", bound=Record)


def changed(plan: Plan, changes: Iterable[str]) -> Plan:
    """The plan after changes such as `detector.loop.steps=500`. Raises `UsageError`."""
    tree = plan.model_dump()
    for change in changes:
        name, equals, value = change.partition("=")
        if not equals:
            raise UsageError(f"--set takes NAME=VALUE, not {change!r}.")
        if name not in _names(tree):
            near = plan_names(plan, name) or _names(tree)
            [nearest] = difflib.get_close_matches(name, near, n=1, cutoff=0)
            raise UsageError(f"--set: there is no setting {name!r}. Did you mean {nearest!r}?")
        *sections, leaf = name.split(".")
        section = functools.reduce(dict.__getitem__, sections, tree)
        section[leaf] = value
        if value.startswith("[") or value == "null":
            with suppress(ValueError):
                section[leaf] = json.loads(value)
    try:
        return plan.model_validate(tree)
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(map(str, first["loc"]))
        raise UsageError(f"--set: {name} cannot be {first['input']!r}. {first['msg']}.") from error


def plan_names(plan: Record, leaf: str) -> list[str]:
    """The dotted name of each of the plan's settings that is called `leaf`."""
    return [name for name in _names(plan.model_dump()) if name.split(".")[-1] == leaf]


def _names(tree: dict[str, object]) -> list[str]:
    names = []
    for key, value in tree.items():
        names += [f"{key}.{inner}" for inner in _names(value)] if isinstance(value, dict) else [key]
    return names
