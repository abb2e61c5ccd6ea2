"""`animate`, walked in this process: a head's folder and an expression in, one folder out."""

from collections.abc import Sequence
from typing import Any

from headsmith.errors import UsageError
from headsmith.formats.weights.reading import names_a_file, read_clip, typed_clip
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.animation import check_folders, photo_clip, write_animation
from headsmith.tasks.folder_models import model_of_folder
from headsmith.tasks.forgetting.origins import Origin, note_origins


def animate_head(
    head: Location,
    out: Location,
    settings: Settings,
    *,
    weights: Sequence[str] = (),
    table: str | None = None,
    photo: str | None = None,
    fps: float | None = None,
    frames: int,
    frame_size: int,
) -> dict[str, Any]:
    """The expression is that of `weights`, `table` or `photo`. Returns `animation.json`."""
    check_folders(head, out)
    given = weights[0] if weights and names_a_file(weights) else table or photo
    file = None if given is None else Location.parse(given)
    if file and not file.is_web and (file.info() or {}).get("type") != "file":
        raise UsageError(f"There is no file at {file}. Check the path.")

    model, origins = model_of_folder(head, settings), [Origin.of_head(head)]
    if file is None:
        clip = typed_clip(weights, model.expression_names)
    elif photo is None:
        clip = read_clip(file, model.expression_names, fps)
    else:
        clip = photo_clip(model, file, settings)
        origins.append(Origin.of(file))

    from headsmith.models.tension.folders import read_head

    rigged = read_head(model, head)
    # The settings with which the head's maps were made, but for those that the user gave.
    own = settings.wrinkle_maps.tension.model_dump(exclude_unset=True)
    blending = rigged.tension_settings.model_copy(update=own)
    note_origins(Store(settings.store), out, origins)
    return write_animation(rigged, clip, out, blending, frames, frame_size)
