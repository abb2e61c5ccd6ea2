"""SimpleITK, which is an extra, kept quiet and away from users' file names."""

import functools
import os
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from jaxtyping import Int

from headsmith.errors import HeadsmithError
from headsmith.formats.volumes.grid import as_hounsfield
from headsmith.installing import pip_command


@functools.cache
def load_itk() -> ModuleType:
    # A tilted gantry leaves a sheared matrix, which ITK would otherwise refuse.
    os.environ.setdefault("ITK_NIFTI_SFORM_PERMISSIVE", "1")
    try:
        import SimpleITK
    except ImportError as error:
        raise HeadsmithError(
            f"CTs need SimpleITK, which did not load ({error}); "
            f"`{pip_command('simpleitk')}` installs it"
        ) from None
    SimpleITK.ProcessObject.SetGlobalWarningDisplay(False)
    return SimpleITK


def header_of(path: Path, kind: str) -> Any | None:
    """A reader that has read the header, or None if the file is not of this kind."""
    reader = load_itk().ImageFileReader()
    reader.SetImageIO(kind)
    reader.SetFileName(str(path))
    try:
        reader.ReadImageInformation()
    except RuntimeError:
        return None
    return reader


def field(reader: Any, key: str) -> str:
    return reader.GetMetaData(key).strip(" \0") if reader.HasMetaDataKey(key) else ""


def voxels_of(reader: Any) -> Int[np.ndarray, "slice row column"] | None:
    """None if they cannot be decoded."""
    try:
        image = reader.Execute()
    except RuntimeError:
        return None
    view = load_itk().GetArrayViewFromImage(image)
    view = view.reshape(-1, *view.shape[-2:])
    values = np.empty(view.shape, np.int16)
    for index, plane in enumerate(view):
        values[index] = as_hounsfield(plane)
    return values
