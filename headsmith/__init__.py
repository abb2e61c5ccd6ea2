"""Photos and scans in; rigged, textured heads out.

`make_heads`, `build_dataset`, `make_samples` and `train` are whole commands. `Dataset` and
`read_samples` read what they made. The other functions are stages, which need neither Prefect nor
a store. `headsmith.types` has the types that all these take and return.

These names and `headsmith.types` are kept from release to release. Each is imported on first use,
because torch takes seconds to load.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from headsmith.errors import HeadsmithError as HeadsmithError
    from headsmith.errors import InputError as InputError
    from headsmith.errors import ModelError as ModelError
    from headsmith.errors import UsageError as UsageError
    from headsmith.flows.launch import build_dataset as build_dataset
    from headsmith.flows.launch import make_heads as make_heads
    from headsmith.flows.synth_run import make_samples as make_samples
    from headsmith.flows.training import train as train
    from headsmith.flows.training import train_flex as train_flex
    from headsmith.formats.meshes import read_scan as read_scan
    from headsmith.formats.photos import Photo as Photo
    from headsmith.formats.photos import read_photo as read_photo
    from headsmith.formats.shards import read_samples as read_samples
    from headsmith.geometry.tension import mesh_tension as mesh_tension
    from headsmith.models.baking.bake import bake_scan as bake_scan
    from headsmith.models.dataset.reader import Dataset as Dataset
    from headsmith.models.fit.head import fit_head as fit_head
    from headsmith.models.fit.textures import bake_textures as bake_textures
    from headsmith.models.flex.maps import skin_maps as skin_maps
    from headsmith.models.flex.patch_relief import patch_displacement as patch_displacement
    from headsmith.models.flex.recovery import recover_patches as recover_patches
    from headsmith.models.head.builtin import builtin_head as builtin_head
    from headsmith.models.head.export import head_files as head_files
    from headsmith.models.head.model import HeadModel as HeadModel
    from headsmith.models.landmarks.faces import find_faces as find_faces
    from headsmith.models.registration.register import register_scan as register_scan
    from headsmith.models.tension.aggregation import wrinkle_maps as wrinkle_maps
    from headsmith.models.wrinkles.folds import find_folds as find_folds
    from headsmith.models.wrinkles.patches import sample_patches as sample_patches
    from headsmith.models.wrinkles.skin_view import skin_views as skin_views
    from headsmith.schemas.head import HeadFit as HeadFit
    from headsmith.schemas.loading import load_settings as load_settings
    from headsmith.schemas.results import Progress as Progress
    from headsmith.schemas.settings import Settings as Settings

_MODULES = {
    "Dataset": "models.dataset.reader",
    "HeadFit": "schemas.head",
    "HeadModel": "models.head.model",
    "HeadsmithError": "errors",
    "InputError": "errors",
    "ModelError": "errors",
    "Photo": "formats.photos",
    "Progress": "schemas.results",
    "Settings": "schemas.settings",
    "UsageError": "errors",
    "bake_scan": "models.baking.bake",
    "bake_textures": "models.fit.textures",
    "build_dataset": "flows.launch",
    "builtin_head": "models.head.builtin",
    "find_faces": "models.landmarks.faces",
    "find_folds": "models.wrinkles.folds",
    "fit_head": "models.fit.head",
    "head_files": "models.head.export",
    "load_settings": "schemas.loading",
    "make_heads": "flows.launch",
    "make_samples": "flows.synth_run",
    "mesh_tension": "geometry.tension",
    "patch_displacement": "models.flex.patch_relief",
    "read_photo": "formats.photos",
    "read_samples": "formats.shards",
    "read_scan": "formats.meshes",
    "recover_patches": "models.flex.recovery",
    "register_scan": "models.registration.register",
    "sample_patches": "models.wrinkles.patches",
    "skin_maps": "models.flex.maps",
    "skin_views": "models.wrinkles.skin_view",
    "train": "flows.training",
    "train_flex": "flows.training",
    "wrinkle_maps": "models.tension.aggregation",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "types":
        return importlib.import_module(f"{__name__}.types")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
