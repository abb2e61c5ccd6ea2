"""The order of the dense landmarks, which is the same on every head model. It needs no torch."""

from headsmith.models.landmarks import topology as mp

SPREAD_PAIRS = 82
"""Points on the rest of the face, the ears and the throat: a right one, then its left partner."""

MEDIAPIPE = slice(0, mp.POINT_COUNT)
IBUG = slice(MEDIAPIPE.stop, MEDIAPIPE.stop + 68)
PUPILS = slice(IBUG.stop, IBUG.stop + 2)
DENSE_COUNT = PUPILS.stop + 2 * SPREAD_PAIRS

IBUG_MIRROR = (
    *range(16, -1, -1),
    *range(26, 16, -1),
    *range(27, 31),
    *range(35, 30, -1),
    *(45, 44, 43, 42, 47, 46, 39, 38, 37, 36, 41, 40),
    *range(54, 47, -1),
    *range(59, 54, -1),
    *(64, 63, 62, 61, 60, 67, 66, 65),
)
DENSE_MIRROR = (
    *mp.MIRROR,
    *(IBUG.start + partner for partner in IBUG_MIRROR),
    *(PUPILS.start + (index ^ 1) for index in range(DENSE_COUNT - PUPILS.start)),
)
"""Each point's partner in a picture that is flipped from left to right."""
