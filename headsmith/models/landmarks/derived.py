"""What several stages work out from one photo, kept for as long as the photo is."""

from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from headsmith.formats.photos import Photo
from headsmith.models.landmarks.crops import Pyramid

Value = TypeVar("Value")

_kept: WeakKeyDictionary[Photo, dict[str, tuple[object, Any]]] = WeakKeyDictionary()


def derived(photo: Photo, name: str, inputs: object, compute: Callable[[], Value]) -> Value:
    """The last value of this name, if the other inputs are equal too. It must not hold the photo.

    Nothing is kept for pixels that can be written to, since they may change.
    """
    if photo.pixels.flags.writeable:
        return compute()
    own = _kept.setdefault(photo, {})
    if name not in own or own[name][0] != inputs:
        own[name] = inputs, compute()
    return own[name][1]


def pyramid_of(photo: Photo) -> Pyramid:
    return derived(photo, "pyramid", None, lambda: Pyramid(photo.pixels))
