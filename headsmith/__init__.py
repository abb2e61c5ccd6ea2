"""Photos in; rigged, textured heads out.

`make_heads` is the whole pipeline, and `train_flex` trains its skin networks. The other functions
are its stages, which need neither Prefect nor a store. Each name is imported on first use, because
torch takes seconds to load.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from headsmith.errors import HeadsmithError as HeadsmithError
    from headsmith.errors import InputError as InputError
    from headsmith.flows.launch import make_heads as make_heads
    from headsmith.flows.training import train_flex as train_flex
    from headsmith.formats.photos import Photo as Photo
    from headsmith.formats.photos import read_photo as read_photo
    from headsmith.models.fit.head import fit_head as fit_head
    from headsmith.models.fit.textures import bake_textures as bake_textures
    from headsmith.models.flex.maps import skin_maps as skin_maps
    from headsmith.models.flex.patch_relief import patch_displacement as patch_displacement
    from headsmith.models.flex.recovery import recover_patches as recover_patches
    from headsmith.models.head.builtin import builtin_head as builtin_head
    from headsmith.models.head.export import head_files as head_files
    from headsmith.models.head.model import HeadModel as HeadModel
    from headsmith.models.landmarks.faces import find_faces as find_faces
    from headsmith.models.wrinkles.folds import find_folds as find_folds
    from headsmith.models.wrinkles.patches import sample_patches as sample_patches
    from headsmith.models.wrinkles.skin_view import skin_views as skin_views
    from headsmith.schemas.head import HeadFit as HeadFit
    from headsmith.schemas.loading import load_settings as load_settings
    from headsmith.schemas.settings import Settings as Settings

_MODULES = {
    "HeadFit": "schemas.head",
    "HeadModel": "models.head.model",
    "HeadsmithError": "errors",
    "InputError": "errors",
    "Photo": "formats.photos",
    "Settings": "schemas.settings",
    "bake_textures": "models.fit.textures",
    "builtin_head": "models.head.builtin",
    "find_faces": "models.landmarks.faces",
    "find_folds": "models.wrinkles.folds",
    "fit_head": "models.fit.head",
    "head_files": "models.head.export",
    "load_settings": "schemas.loading",
    "make_heads": "flows.launch",
    "patch_displacement": "models.flex.patch_relief",
    "read_photo": "formats.photos",
    "recover_patches": "models.flex.recovery",
    "sample_patches": "models.wrinkles.patches",
    "skin_maps": "models.flex.maps",
    "skin_views": "models.wrinkles.skin_view",
    "train_flex": "flows.training",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
