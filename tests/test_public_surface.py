"""What a release promised, every later one keeps. The pinned file began as that of 0.1.0."""

import ast
import inspect
import json
import subprocess
import sys
from typing import get_args

import pytest
from public_surface import PINNED, accepts, surface

import headsmith
from headsmith import types

FUNCTIONS = [
    own for name in headsmith.__all__ if not inspect.isclass(own := getattr(headsmith, name))
]


def test_every_promised_name_call_flag_and_setting_still_holds():
    now, promised = surface(), json.loads(PINNED.read_text())
    assert [name for name in promised if name not in now] == []
    assert {name: now[name] for name, old in promised.items() if not accepts(now[name], old)} == {}


def test_no_name_is_exported_without_being_promised():
    """If it is meant, run `python tests/public_surface.py`."""
    names = {*headsmith.__all__, *(f"types.{name}" for name in types.__all__)}
    assert names - json.loads(PINNED.read_text()).keys() == set()


@pytest.mark.parametrize(
    ("now", "holds"),
    [
        ("a b=1 *c=2", True),
        ("a=0 b=1 d=None *e=3 *c=2", True),
        ("x b=1 *c=2", False),
        ("a d=None b=1 *c=2", False),
        ("a *b=1 *c=2", False),
        ("a b=5 *c=2", False),
        ("a b *c=2", False),
        ("a b=1", False),
        ("a b=1 *c=2 *d", False),
    ],
)
def test_only_an_addition_counts_as_compatible(now, holds):
    assert accepts(now.split(), ["a", "b=1", "*c=2"]) == holds


def test_each_function_is_documented_and_typed_with_types_that_can_be_named():
    def classes(hint):
        if inspect.isclass(hint) and hint.__module__.startswith("headsmith."):
            yield hint
        for inner in get_args(hint):
            yield from classes(inner)

    used = set()
    for function in FUNCTIONS:
        signature = inspect.signature(function)
        hints = [
            signature.return_annotation,
            *(p.annotation for p in signature.parameters.values()),
        ]
        assert function.__doc__ and signature.empty not in hints, function
        used |= {cls for hint in hints for cls in classes(hint)}
    named = {getattr(module, name) for module in (headsmith, types) for name in module.__all__}
    # A path or a URL serves wherever a `Location` does.
    assert {cls.__name__ for cls in used - named} <= {"Location"}


def test_type_checkers_see_the_names_that_programs_get():
    imports = (n for n in ast.walk(ast.parse(inspect.getsource(headsmith))) if hasattr(n, "level"))
    seen = {alias.asname: node.module for node in imports for alias in node.names if alias.asname}
    assert sorted(seen) == sorted(headsmith.__all__)
    for name, module in seen.items():
        assert getattr(headsmith, name) is getattr(sys.modules[module], name)


def test_importing_the_package_loads_nothing_else():
    code = "import sys, headsmith; print([m for m in sys.modules if m.startswith('headsmith.')])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_the_imports_in_the_first_releases_manual_still_work():
    from headsmith.models.flex.drawing import simulated_patch
    from headsmith.models.flex.maps import skin_maps
    from headsmith.schemas.skin import SkinMapSettings, SkinParameters

    assert callable(simulated_patch) and skin_maps is headsmith.skin_maps
    assert (SkinMapSettings, SkinParameters) == (types.SkinMapSettings, types.SkinParameters)
