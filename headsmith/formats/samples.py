"""The public-domain portraits that come with matplotlib and scikit-image."""

import importlib.util
from pathlib import Path

from headsmith.cache import cache_folder, write_atomically
from headsmith.errors import HeadsmithError

PORTRAITS = {"matplotlib": "mpl-data/sample_data/grace_hopper.jpg", "skimage": "data/astronaut.png"}


def sample_portraits() -> list[Path]:
    """Found without importing either package, which is slow."""
    paths = []
    for package, name in PORTRAITS.items():
        spec = importlib.util.find_spec(package)
        path = Path(spec.origin).parent / name if spec and spec.origin else None
        if path is None or not path.is_file():
            raise HeadsmithError(f"The demo needs {package}/{name}. Install that package with pip.")
        paths.append(path)
    return paths


def sample_folder() -> Path:
    """A folder in the cache that holds the portraits."""
    folder = cache_folder() / "demo"
    for path in sample_portraits():
        write_atomically(folder / path.name, path.read_bytes())
    return folder
