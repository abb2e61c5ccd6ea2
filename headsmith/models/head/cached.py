"""Where the built-in head's geometry is cached. Asking does not import torch."""

import hashlib
from importlib import resources
from pathlib import Path

from headsmith.cache import cache_folder
from headsmith.models.head.names import BUILTIN_GEOMETRY_NAME


def geometry_file() -> Path:
    return cache_folder() / "heads" / f"{BUILTIN_GEOMETRY_NAME}-{_recipe_digest()}.safetensors"


def _recipe_digest() -> str:
    """Releases that share a cache may differ in regions or landmarks under one model name."""
    digest = hashlib.sha256()
    for file in sorted(resources.files(__package__).iterdir(), key=lambda file: file.name):
        if file.is_file():
            digest.update(file.read_bytes())
    return digest.hexdigest()[:12]
