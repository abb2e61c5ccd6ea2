"""Filling the settings tree: flags, then the environment, then a file, then the defaults."""

import difflib
import functools
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import yaml
from pydantic import BaseModel, ValidationError

from headsmith.errors import InputError, UsageError
from headsmith.schemas.settings import Settings
from headsmith.text import decoded, has_code_page, number, shown

PREFIX = "HEADSMITH_"
OTHER_VARIABLES = (
    "HEADSMITH_CACHE",
    "HEADSMITH_TEST_DATA",
    "HEADSMITH_MEDIAPIPE_WHEEL",
    "HEADSMITH_RASTERISER",
)
"""Ours, but not settings."""

_CURLY = "[\u2018\u2019\u201c\u201d\u201e]"
_CURLY_QUOTES = "Use straight quotes"
_BACKSLASHES = "Put a path with backslashes in single quotes"
_SLIPS = {
    "TOML": {
        _CURLY: _CURLY_QUOTES,
        r'".*\\': _BACKSLASHES,
        r"=\s*-?\d+,\d": "Write a decimal point",
        r"(?i)=\s*(true|false|yes|no)\b": "Write true or false, in small letters",
        r"=\s*[^\s\d\"'\[{]": "Put text in quotes",
        r"^\s*\w+:": "TOML has `name = value`, and YAML has `name: value`",
    },
    "YAML": {r'".*\\': _BACKSLASHES, r"\t": "Indent with spaces"},
}
"""What a line that does not parse may hold, and the advice."""


@dataclass(frozen=True)
class _Given:
    value: Any
    origin: str
    """Where the user would go to change it."""


class _YamlLoader(yaml.SafeLoader):
    """Leaves values as text for each setting to read, where YAML would take `010` for 8.

    It refuses a repeated key, where PyYAML would drop all but the last without a word.
    """

    yaml_implicit_resolvers = {
        letter: [each for each in resolvers if each[0].endswith((":null", ":merge"))]
        for letter, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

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
        given.update(_from_file(Path(config)))
    given.update(_from_environment())
    given.update(_from_tree(flags, origin="The arguments"))

    tree: dict[str, Any] = {}
    for name, entry in given.items():
        *sections, leaf = name.split(".")
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[leaf] = _as_meant(entry, _setting_types()[name])
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        raise UsageError("\n".join(_explain(item, given) for item in error.errors())) from error


def setting_names() -> list[str]:
    """Every setting's dotted name."""
    return list(_setting_types())


@functools.cache
def _setting_types(section: type[BaseModel] = Settings) -> dict[str, Any]:
    types: dict[str, Any] = {}
    for name, field in section.model_fields.items():
        if isinstance(field.default, BaseModel):
            inner = _setting_types(type(field.default))
            types |= {f"{name}.{own}": annotation for own, annotation in inner.items()}
        else:
            types[name] = field.annotation
    return types


def _as_meant(given: _Given, annotation: Any) -> Any:
    """A choice in any letter case, and a number with a decimal comma."""
    value, members = given.value, get_args(annotation)
    if isinstance(value, list) and get_origin(annotation) is list:
        return [_as_meant(_Given(each, given.origin), members[0]) for each in value]
    if not isinstance(value, str):
        return value
    if get_origin(annotation) is Literal:
        choice = value.strip().lower().replace("-", "_")
        return choice if choice in members else str(value)
    # `1,000` may be one or a thousand, and so is left to be refused.
    if float in (annotation, *members) and not re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", value):
        return value if (read := number(value)) is None else read
    return str(value)


def _from_file(path: Path) -> dict[str, _Given]:
    # Notepad may add its own ending.
    suffix = Path(path.name.lower().removesuffix(".txt")).suffix
    if suffix not in (".toml", ".yaml", ".yml"):
        raise UsageError(
            f"{path}: a settings file's name ends in .toml, .yaml or .yml. "
            "`headsmith settings` prints one to start from."
        )
    try:
        data = path.expanduser().read_bytes()
        text = decoded(data).replace("\N{NO-BREAK SPACE}", " ")
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}. Check --config.") from error
    except InputError as error:
        raise UsageError(f"{path} cannot be read: {error}.") from error
    given: dict[str, _Given] = {}
    for name, entry in _from_tree(_parsed(text, suffix, path), str(path)):
        if name in given:
            raise UsageError(f"{path} gives {name} twice. Keep one.")
        for word in entry.value if isinstance(entry.value, list) else [entry.value]:
            if problem := _doubt(str(word), has_code_page(data)):
                raise UsageError(f"{path}: {name} is {shown(str(word))}, {problem}.")
        given[name] = entry
    return given


def _doubt(word: str, has_code_page: bool) -> str | None:
    """Why a value that parses may not be what its writer meant."""
    if has_code_page and not word.isascii():
        return "which is a guess, as the file is not UTF-8. Save it as UTF-8"
    if any(letter < " " for letter in word.rstrip("\n")):
        return f"with a tab or a line break. {_BACKSLASHES}"
    return f"quotes and all. {_CURLY_QUOTES}" if re.match(_CURLY, word) else None


def _parsed(text: str, suffix: str, path: Path) -> Mapping[Any, Any]:
    try:
        tree = tomllib.loads(text) if suffix == ".toml" else yaml.load(text, _YamlLoader)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        language = "TOML" if suffix == ".toml" else "YAML"
        cause = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        numbers = re.findall(r"line (\d+)", cause)
        line = "".join(text.split("\n")[int(numbers[0]) - 1 :][:1]) if numbers else ""
        hints = (hint for slip, hint in _SLIPS[language].items() if re.search(slip, line))
        hint = next(hints, "`headsmith settings` prints a file to start from")
        raise UsageError(f"{path} is not valid {language}: {cause}. {hint}.") from error
    if not isinstance(tree, dict | None):
        raise UsageError(f"{path} must hold settings by name, such as `workers: 2`.")
    return tree or {}


def _from_tree(
    tree: Mapping[Any, Any], origin: str, prefix: str = ""
) -> Iterator[tuple[str, _Given]]:
    known = setting_names()
    for key, value in tree.items():
        name = prefix + re.sub(r"[-\s]+", "_", str(key).strip().lower())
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
