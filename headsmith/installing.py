"""What to type to get a library, however headsmith itself was installed."""

import re
import shlex
import sys
from importlib import metadata


def requirements() -> list[str]:
    """As headsmith's own metadata states them, with their markers."""
    return metadata.requires("headsmith") or []


def pip_command(*packages: str) -> str:
    """For this very Python, and by the libraries' own names: headsmith is in no package index."""
    stated = (line.partition(";")[0].strip() for line in requirements())
    ranges = {re.split(r"[^\w-]", line)[0].lower(): line for line in stated}
    wanted = (ranges.get(package.lower(), package) for package in packages)
    return shlex.join([sys.executable, "-m", "pip", "install", *wanted])
