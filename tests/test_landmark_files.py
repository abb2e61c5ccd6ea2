import json

import numpy as np
import pytest
from scan_writers import write

from headsmith.errors import InputError
from headsmith.formats.landmark_files import read_landmarks

ALL = np.random.default_rng(0).normal(size=(68, 3)).round(4)
FEW = {30: [0.5, 1, 9], 36: [-4.25, 3, 6], 45: [4, 3, 6.5]}
NAMED = dict(zip(["nose_tip", "Right eye outer corner", "exocanthionL"], FEW.values(), strict=True))


def table(rows, mark=" "):
    return "\n".join(mark.join(map(str, row)) for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(ALL.tolist()),
        json.dumps({"mm_per_unit": 1, "landmarks_3d": ALL.tolist()}),
        "# picked by Ann\n68\n" + table(ALL),
        "version: 1\nn_points: 68\n{\n" + table(ALL) + "\n}",
        ("X;Y;Z\r\n" + table(ALL, ";").replace(".", ",")).encode("utf-16"),
        table([[number + 1, *point] for number, point in enumerate(ALL)], "\t"),
        table([["", *"xyz"], *([number, *point] for number, point in enumerate(ALL))], ","),
    ],
    ids=["list", "registration", "plain", "pts", "spreadsheet", "from one", "from zero"],
)
def test_all_68_points_are_read_in_order(tmp_path, content):
    np.testing.assert_array_equal(read_landmarks(write(tmp_path, {"marks": content})), ALL)


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(FEW),
        json.dumps({"landmarks": NAMED}),
        json.dumps([FEW.get(number) for number in range(68)]),
        json.dumps([{"name": name, "x": x, "y": y, "z": z} for name, (x, y, z) in NAMED.items()]),
        table([[name, *point] for name, point in NAMED.items()]),
        table([[name, *point] for name, point in NAMED.items()], ", "),
        table(
            [["z (mm)", "y (mm)", "x (mm)", "Name"], *([*p[::-1], n] for n, p in NAMED.items())],
            ",",
        ),
        "<PickedPoints>{}</PickedPoints>".format(
            "".join(f'<point name="{n}" x="{x}" y="{y}" z="{z}"/>' for n, (x, y, z) in FEW.items())
        ),
    ],
    ids=["numbers", "names", "nulls", "records", "spaces", "commas", "columns", "meshlab"],
)
def test_a_few_points_go_to_their_places(place, content):
    points = read_landmarks(write(place, {"marks": content}))
    assert {n: point.tolist() for n, point in enumerate(points) if np.isfinite(point).any()} == FEW


@pytest.mark.parametrize(
    "content, reason",
    [
        (table(ALL[:67]), "67 points"),
        (table(ALL[:, :2]), "needs three numbers"),
        ("chin 0 0 0\nnose_tip 0 1 1", "at least 3"),
        ("chin 0 0 0\nnose_tip 0 1 1\nnasion 0 2 2", "one line"),
        ("chin 0 0 0\n8 0 1 1", "given twice"),
        ("elbow 0 0 0", '"elbow" is no landmark'),
        ("68 0 0 0", '"68" is no landmark'),
        ("chin 0 0 0\nnose_tip 0 1 1\nnasion 0 2 1\n36 1 2 3x", "needs three numbers"),
        ('{"chin": [0, 1]}', "needs three numbers"),
        ('{"chin": [0, 1, 2]', "not valid JSON"),
    ],
)
def test_a_bad_file_is_refused_with_the_reason(tmp_path, content, reason):
    with pytest.raises(InputError, match=rf"marks\.txt: .*{reason}"):
        read_landmarks(write(tmp_path, {"marks.txt": content}))
