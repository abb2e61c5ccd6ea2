"""The names of expression shapes, however they are spelt, and their weights."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from headsmith.errors import InputError
from headsmith.text import number

NOT_SHAPES = re.compile(r"blendshapecount|neutral|(head|lefteye|righteye)(yaw|pitch|roll)")
"""What Live Link Face and MediaPipe save beside the weights."""
OVERSHOOT = 0.5
"""Trackers and filters pass 0 and 1 by less than this. A weight beyond it has another unit."""
MISSPELT = 0.8
"""A name that is this like a known one is taken for a slip of the pen."""


def folded(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name)).casefold()


class ShapeNames:
    """Finds `mouthSmileLeft` for `MouthSmileLeft`, `mouthSmile_L` or `shapes.mouthSmileLeft`."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._meanings: dict[str, list[int]] = {}
        for index, name in enumerate(names):
            if side := re.fullmatch(r"(.+)(Left|Right)", name):
                self._meanings[folded(side[1] + side[2][0])] = [index]
                # Both sides of a smile are one movement; `jawLeft` and `jawRight` are not.
                if not side[1].islower():
                    self._meanings.setdefault(folded(side[1]), []).append(index)
        self._meanings |= {folded(name): [index] for index, name in enumerate(names)}

    def find(self, name: str) -> list[int]:
        """The shapes that a name stands for: none, one, or both sides."""
        return self._meanings.get(folded(name)) or self._meanings.get(
            folded(name.rpartition(".")[2]), []
        )

    def nearest(self, name: str, cutoff: float = 0.0) -> str | None:
        known = {folded(each): each for each in self.names}
        for key, indices in self._meanings.items():
            if len(indices) > 1:
                known[key] = self.names[indices[0]].removesuffix("Left").removesuffix("Right")
        close = difflib.get_close_matches(folded(name[:100]), known, 1, cutoff)
        return known[close[0]] if close else None

    def unknown(self, name: str) -> InputError:
        return InputError(
            f"there is no expression {name[:60]!r}. Did you mean {self.nearest(name)!r}?"
        )


def weight(name: str, given: object) -> float:
    """It may overshoot; the caller clips it."""
    text = str(given).strip()
    if (value := number(text.removesuffix("%"))) is None:
        raise InputError(f"{name} is {text[:40]!r}, which is not a number")
    value /= 100 if text.endswith("%") else 1
    if not -OVERSHOOT <= value <= 1 + OVERSHOOT:
        raise InputError(
            f"{name} is {value:g}, but weights run from 0 to 1. "
            "Divide percentages by 100, or write them with a % sign"
        )
    return value
