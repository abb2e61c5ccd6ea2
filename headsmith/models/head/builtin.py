"""The built-in head, made on first use and cached."""

import functools
import hashlib
from importlib import resources

from safetensors import SafetensorError

from headsmith.cache import cache_folder, write_atomically
from headsmith.models.head.model import HeadModel
from headsmith.models.head.names import BUILTIN_HEAD_NAME


@functools.cache
def builtin_head() -> HeadModel:
    """The head made from MakeHuman's CC0 data. The first call on a machine takes some seconds."""
    path = cache_folder() / "heads" / f"{BUILTIN_HEAD_NAME}-{_recipe_digest()}.safetensors"
    try:
        return HeadModel.from_bytes(path.read_bytes())
    except (FileNotFoundError, SafetensorError):
        from headsmith.models.head.build import build_head

        data = build_head().to_bytes()
        write_atomically(path, data)
        return HeadModel.from_bytes(data)


def _recipe_digest() -> str:
    """Releases that share a cache may differ in regions or landmarks under one model name."""
    digest = hashlib.sha256()
    for file in sorted(resources.files(__package__).iterdir(), key=lambda file: file.name):
        if file.is_file():
            digest.update(file.read_bytes())
    return digest.hexdigest()[:12]
