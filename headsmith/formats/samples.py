"""The public-domain portraits that come with matplotlib and scikit-image."""

import importlib.util
from pathlib import Path

from headsmith.cache import cache_folder
from headsmith.errors import HeadsmithError, UsageError
from headsmith.installing import pip_command
from headsmith.store.locations import Location, StorageError

PORTRAITS = {"matplotlib": "mpl-data/sample_data/grace_hopper.jpg", "skimage": "data/astronaut.png"}


def sample_portraits() -> list[Path]:
    """Found without importing either package, which is slow."""
    paths = []
    for package, name in PORTRAITS.items():
        spec = importlib.util.find_spec(package)
        path = Path(spec.origin).parent / name if spec and spec.origin else None
        if path is None or not path.is_file():
            remedy = pip_command("matplotlib", "scikit-image")
            raise HeadsmithError(f"The demo needs {package}/{name}. Run: {remedy}")
        paths.append(path)
    return paths


def sample_folder() -> Path:
    """A folder in the cache that holds the portraits."""
    folder = cache_folder() / "demo"
    for path in sample_portraits():
        copy, data = Location.parse(folder / path.name), path.read_bytes()
        try:
            if copy.read() != data:
                copy.write(data)
        except StorageError as error:
            raise UsageError(f"{error}. Set HEADSMITH_CACHE to another folder.") from error
    return folder
