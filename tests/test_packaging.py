"""What a wheel needs beyond the code. An editable install finds it without being told."""

import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
FILES = {
    path
    for path in (ROOT / "headsmith").rglob("[!.]*")
    if path.is_file() and "__pycache__" not in path.parts
}


def test_the_package_data_covers_every_file_that_is_not_python():
    patterns = PROJECT["tool"]["setuptools"]["package-data"]["*"]
    packages = [path.parent for path in FILES if path.name == "__init__.py"]
    covered = {path for folder in packages for own in patterns for path in folder.glob(own)}
    assert {path for path in FILES if path.suffix != ".py"} - covered == set()


def test_every_library_that_the_code_imports_is_a_dependency_or_an_extra():
    def folded(requirement):
        return re.split(r"[^\w-]", requirement)[0].lower().replace("_", "-")

    project, extras = PROJECT["project"], PROJECT["project"]["optional-dependencies"]
    stated = set(map(folded, project["dependencies"] + extras["ct"] + extras["dask"]))
    lines = (
        match
        for path in FILES
        if path.suffix == ".py"
        for match in re.findall(
            r"^ *(?:import (\w+)|from (\w+)[\w.]* import )", path.read_text("utf-8"), re.M
        )
    )
    imported = {"".join(match) for match in lines} - sys.stdlib_module_names - {"headsmith"}
    owners = packages_distributions()
    unstated = {
        name for name in imported if not stated & set(map(folded, owners.get(name, [name])))
    }
    # pytorch3d has no wheel. The others are what s3fs and prefect-dask are made of.
    assert unstated <= {"pytorch3d", "botocore", "dask", "distributed"}
