"""Reading a stored JSON record, of which a newer release may have written a later format."""

import json
from typing import Any

from headsmith.store.locations import Location, StorageError


def record_fields(place: Location, data: bytes, newest: int) -> dict[str, Any]:
    """Raises `StorageError` for a later format. Damage is a ValueError, KeyError or TypeError."""
    fields = json.loads(data)
    if fields["format_version"] > newest:
        raise StorageError(
            f"{place} has format version {fields['format_version']}, and this headsmith reads "
            f"up to {newest}. Upgrade, or use another store or dataset."
        )
    return fields
