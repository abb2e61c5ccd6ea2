"""A photo that a command takes by name, with no store."""

from headsmith.errors import InputError, UsageError
from headsmith.formats.photos import Photo, decode_photo
from headsmith.formats.sources import SourceFile
from headsmith.schemas.detection import Face
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location


def photo_with_faces(photo: Location, settings: Settings) -> tuple[Photo, list[Face]]:
    """The largest face first. Raises `InputError` if there is none."""
    from headsmith.models.landmarks.faces import find_faces

    if not photo.is_web and (photo.info() or {}).get("type") != "file":
        raise UsageError(f"There is no file at {photo}.")
    try:
        with SourceFile(str(photo), photo).open() as (file, _):
            picture = decode_photo(file)
        if not (faces := find_faces(picture, settings.detection)):
            raise InputError("no face was found")
    except InputError as error:
        raise InputError(f"{photo}: {error}") from error
    return picture, faces
