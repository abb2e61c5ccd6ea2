"""What the search for faces made of one photo: the content of a `faces` artifact."""

from headsmith.schemas.base import Record
from headsmith.schemas.detection import Face


class PhotoFindings(Record):
    """Rejections are stored like faces, so that a rerun need not open the photo again."""

    faces: list[Face] = []
    """Largest first."""
    rejection: str | None = None
    """Why the file is not a usable photo."""
