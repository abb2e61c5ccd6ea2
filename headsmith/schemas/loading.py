"""Filling the settings tree: flags, then the environment, then a file, then the defaults."""

import difflib
import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from headsmith.errors import UsageError
from headsmith.schemas.settings import Settings

PREFIX = "HEADSMITH_"
OTHER_VARIABLES = (
    "HEADSMITH_CACHE",
    "HEADSMITH_TEST_DATA",
    "HEADSMITH_MEDIAPIPE_WHEEL",
    "HEADSMITH_RASTERISER",
)
"""Ours, but not settings."""


@dataclass(frozen=True)
class _Given:
    value: Any
    origin: str
    """Where the user would go to change it."""


class _YamlLoader(yaml.SafeLoader):
    """Refuses a repeated key, where PyYAML would drop all but the last without a word."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [key.value for key, _ in node.value]
        for index, (key, _) in enumerate(node.value):
            if key.value in keys[:index]:
                raise ValueError(f"line {key.start_mark.line + 1} gives {key.value!r} twice")
        return super().construct_mapping(node, deep)


def load_settings(config: str | Path | None = None, **flags: Any) -> Settings:
    """Settings from a TOML or YAML file, `HEADSMITH_*` variables and `flags`; later ones win.

    A flag that is None is not given. Raises `UsageError`, saying where the mistake is.
    """
    given: dict[str, _Given] = {}
    if config is not None:
        given.update(_from_tree(_read_file(Path(config)), origin=str(config)))
    given.update(_from_environment())
    given.update(_from_tree(flags, origin="The arguments"))

    tree: dict[str, Any] = {}
    for name, entry in given.items():
        *sections, leaf = name.split(".")
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[leaf] = entry.value
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        raise UsageError("\n".join(_explain(item, given) for item in error.errors())) from error


def setting_names(section: type[BaseModel] = Settings) -> list[str]:
    """Every setting's dotted name."""
    names = []
    for name, field in section.model_fields.items():
        if isinstance(field.default, BaseModel):
            names += [f"{name}.{inner}" for inner in setting_names(type(field.default))]
        else:
            names.append(name)
    return names


def _read_file(path: Path) -> Mapping[Any, Any]:
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".yaml", ".yml"):
        raise UsageError(f"{path}: a settings file's name ends in .toml, .yaml or .yml.")
    try:
        data = path.read_bytes()
        # JSON's rule tells UTF-8, -16 and -32 apart, with or without a byte-order mark.
        text = "\n".join(data.decode(json.detect_encoding(data)).splitlines())
        tree = tomllib.loads(text) if suffix == ".toml" else yaml.load(text, _YamlLoader)
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from error
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        language = "TOML" if suffix == ".toml" else "YAML"
        cause = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        raise UsageError(f"{path} is not valid {language}: {cause}") from error
    if not isinstance(tree, dict | None):
        raise UsageError(f"{path} must hold settings by name, such as `workers: 2`.")
    return tree or {}


def _from_tree(
    tree: Mapping[Any, Any], origin: str, prefix: str = ""
) -> Iterator[tuple[str, _Given]]:
    known = setting_names()
    for key, value in tree.items():
        name = prefix + str(key).replace("-", "_")
        members = [other for other in known if other.startswith(f"{name}.")]
        if name not in known and not members:
            raise UsageError(
                f"{origin}: there is no setting {name!r}. Did you mean {_nearest(name, known)!r}?"
            )
        if value is None:
            continue
        if not members:
            yield name, _Given(value, origin)
        elif isinstance(value, Mapping | BaseModel):
            yield from _from_tree(dict(value), origin, f"{name}.")
        else:
            raise UsageError(f"{origin}: {name} is a section, with settings such as {members[0]}.")


def _from_environment() -> Iterator[tuple[str, _Given]]:
    known = {PREFIX + name.upper().replace(".", "__"): name for name in setting_names()}
    for variable, text in os.environ.items():
        if not variable.startswith(PREFIX) or variable in OTHER_VARIABLES or not text.strip():
            continue
        if variable not in known:
            nearest = _closest(variable, [*known, *OTHER_VARIABLES])
            raise UsageError(f"The variable {variable} is not a setting. Did you mean {nearest}?")
        value: Any = text.strip()
        if value.startswith("["):
            with suppress(ValueError):
                value = json.loads(value)
        yield known[variable], _Given(value, variable)


def _nearest(name: str, known: list[str]) -> str:
    """The same name in another section if there is one, or else the closest spelling."""
    leaf = name.rpartition(".")[2]
    misplaced = [other for other in known if other.rpartition(".")[2] == leaf]
    sections = [other.rpartition(".")[0] for other in known if "." in other]
    return _closest(name.lower(), misplaced or known + sections)


def _closest(word: str, words: list[str]) -> str:
    return difflib.get_close_matches(word, words, n=1, cutoff=0)[0]


def _explain(problem: Mapping[str, Any], given: Mapping[str, _Given]) -> str:
    name = ".".join(part for part in problem["loc"] if isinstance(part, str))
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    if name not in given:
        return f"{name}: {message}." if name else f"{message}."
    return f"{given[name].origin}: {name} cannot be {given[name].value!r}. {message}."
