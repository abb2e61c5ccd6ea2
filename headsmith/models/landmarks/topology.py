"""Which of MediaPipe's 468 points is what. Right and left are the subject's."""

POINT_COUNT = 468

MIDLINE = (
    *(10, 151, 9, 8, 168, 6, 197, 195, 5, 4, 1, 19, 94, 2, 164),
    *(0, 11, 12, 13, 14, 15, 16, 17, 18, 200, 199, 175, 152),
)
"""From the forehead to the chin."""

# The right half and the midline are numbered first; the left half follows in the same order.
_FIRST_LEFT = 248
_RIGHT = [index for index in range(_FIRST_LEFT) if index not in MIDLINE]
_PARTNER = dict(zip(_RIGHT, range(_FIRST_LEFT, POINT_COUNT), strict=True))
_PARTNER |= {left: right for right, left in _PARTNER.items()}

MIRROR = tuple(_PARTNER.get(index, index) for index in range(POINT_COUNT))
"""Each point's partner on the other side; a point on the midline is its own."""


def mirrored(indices: tuple[int, ...]) -> tuple[int, ...]:
    """The same points on the other side, in the same order."""
    return tuple(MIRROR[index] for index in indices)


def _across(right_half: tuple[int, ...]) -> tuple[int, ...]:
    """A line that runs from the right to the midline, continued to the left."""
    return right_half + mirrored(right_half[-2::-1])


def _ring(upper: tuple[int, ...], lower: tuple[int, ...]) -> tuple[int, ...]:
    """Out along the upper line and back along the lower, which share their ends."""
    return upper + lower[-2:0:-1]


def _pairs(upper: tuple[int, ...], lower: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    return tuple(zip(upper[1:-1], lower[1:-1], strict=True))


FOREHEAD, NOSE_BRIDGE, NOSE_BASE, CHIN = 10, 168, 2, 152

_RIGHT_OUTLINE = (
    10,
    109,
    67,
    103,
    54,
    21,
    162,
    127,
    234,
    93,
    132,
    58,
    172,
    136,
    150,
    149,
    176,
    148,
    152,
)
FACE_OVAL = _ring(mirrored(_RIGHT_OUTLINE), _RIGHT_OUTLINE)
"""36 points, from the top of the forehead down the left side, and up the right."""

# Lids run from the outer corner to the inner, both included.
RIGHT_UPPER_LID = (33, 246, 161, 160, 159, 158, 157, 173, 133)
RIGHT_LOWER_LID = (33, 7, 163, 144, 145, 153, 154, 155, 133)
LEFT_UPPER_LID = mirrored(RIGHT_UPPER_LID)
LEFT_LOWER_LID = mirrored(RIGHT_LOWER_LID)
RIGHT_EYE = _ring(RIGHT_UPPER_LID, RIGHT_LOWER_LID)
LEFT_EYE = mirrored(RIGHT_EYE)
RIGHT_LID_PAIRS = _pairs(RIGHT_UPPER_LID, RIGHT_LOWER_LID)
"""(upper, lower) points that meet when the eye closes."""
LEFT_LID_PAIRS = _pairs(LEFT_UPPER_LID, LEFT_LOWER_LID)

# Lips run from the right corner to the left, both included.
OUTER_UPPER_LIP = _across((61, 185, 40, 39, 37, 0))
OUTER_LOWER_LIP = _across((61, 146, 91, 181, 84, 17))
INNER_UPPER_LIP = _across((78, 191, 80, 81, 82, 13))
INNER_LOWER_LIP = _across((78, 95, 88, 178, 87, 14))
OUTER_LIPS = _ring(OUTER_UPPER_LIP, OUTER_LOWER_LIP)
INNER_LIPS = _ring(INNER_UPPER_LIP, INNER_LOWER_LIP)
OUTER_LIP_PAIRS = _pairs(OUTER_UPPER_LIP, OUTER_LOWER_LIP)
INNER_LIP_PAIRS = _pairs(INNER_UPPER_LIP, INNER_LOWER_LIP)
"""(upper, lower) points that meet when the mouth closes."""

# Rings: from the outer end along the top, and back along the bottom.
RIGHT_BROW = (70, 63, 105, 66, 107, 55, 65, 52, 53, 46)
LEFT_BROW = mirrored(RIGHT_BROW)

IBUG_68 = (
    *_across((127, 234, 132, 58, 172, 136, 149, 148, 152)),  # jaw
    *RIGHT_BROW[:5],
    *LEFT_BROW[4::-1],
    *(168, 197, 5, 4),  # ridge of the nose
    *_across((240, 97, 2)),  # base of the nose
    *(33, 160, 158, 133, 153, 144),
    *(362, 385, 387, 263, 373, 380),
    *_ring(_across((61, 39, 37, 0)), _across((61, 181, 84, 17))),
    *_ring(_across((78, 82, 13)), _across((78, 87, 14))),
)
"""The point nearest to each of the 68 iBUG landmarks. Those on the jaw are the loosest match."""
