import json

import numpy as np
import pytest

from headsmith.errors import InputError, UsageError
from headsmith.formats.weights.clip import MAX_FILE_BYTES, MAX_FRAMES
from headsmith.formats.weights.reading import read_clip, typed_clip
from headsmith.store.locations import Location

NAMES = ("jawOpen", "mouthSmileLeft", "mouthSmileRight", "jawLeft", "jawRight")
TABLE = "time,jawOpen,mouthSmileLeft\n0,0,0.25\n0.5,1,0.75\n"
ROWS = [[0, 0.25, 0, 0, 0], [1, 0.75, 0, 0, 0]]


@pytest.fixture
def read(tmp_path):
    def read(content, fps=None):
        path = tmp_path / "take.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_clip(Location.parse(path), NAMES, fps)

    return read


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        TABLE.replace("\n", "\r").upper(),
        "sep=;\n" + TABLE.replace(",", ";").replace(".", ","),
        "Prise d'été\n\n".encode("cp1252") + TABLE.replace("\n", ",\n,,,\n").encode(),
        'Time (ms), "Jaw Open",blendShapes.mouthSmile_L\n2000,0%,25%\n2500,100 %,"0,75"',
        "frame,jawOpen,mouthSmileLeft\n1,0,.25\n16,1,.75",
        "time,jawOpen,mouthSmileLeft\n23:59:59.75,0,.25\n00:00:00.25,1,.75",
        '[{"time": 0, "mouthSmileLeft": 0.25},'
        ' {"time": 0.5, "weights": {"jawOpen": 1, "mouthSmileLeft": 0.75}}]',
    ],
)
def test_a_table_reads_alike_however_it_was_saved(read, content):
    clip = read(content)
    assert (clip.times_s.tolist(), clip.weights.tolist(), clip.notes) == ([0, 0.5], ROWS, ())


@pytest.mark.parametrize("rate", [30, 60])
def test_live_link_timecodes_show_their_rate(read, rate):
    frames = range(rate - 5, rate + 5)
    rows = [f"14:02:{7 + n // rate:02}:{n % rate:02}.250,61,0.5,-0.9,0.1" for n in frames]
    clip = read("\n".join(["Timecode,BlendShapeCount,JawOpen,HeadYaw,LeftEyeRoll", *rows]))
    np.testing.assert_allclose(clip.times_s, np.arange(10) / rate, atol=1e-9)
    assert clip.weights.sum(1).tolist() == [0.5] * 10
    assert "turns are left out" in clip.notes[0]


def test_gaps_are_filled_and_overshoots_repeats_and_strangers_are_noted(read):
    clip = read("t,jawOpen,comment\n0,0.2,a\n1,,b\n4,1,c\n5,0,d\n5,1.02,e")
    np.testing.assert_allclose(clip.weights[:, 0], [0.2, 0.4, 1, 1])
    assert len(clip.notes) == 3
    assert read("jawOpen\n0\n1\n0", fps=10).times_s.tolist() == [0, 0.1, 0.2]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("time,jawOpen\n", "no frames"),
        ("time,jawOpen,mouthSmilLeft\n0,0,0", "Did you mean 'mouthSmileLeft'"),
        ("a,b\n1,2", "no column"),
        ("jawOpen,JawOpen\n0,1", "twice"),
        ("time,jawOpen\n0,0\n\n1,nan", "line 4: jawOpen is 'nan'"),
        ("time,jawOpen\n0,80", "from 0 to 1"),
        ("time,jawOpen\n0,0,5", "decimal comma"),
        ("time,jawOpen\n0,0\n1", "line 3"),
        ("time,jawOpen\n1,0\n0,0", "line 3: time goes back"),
        ("time,jawOpen\nsoon,0", "not a time"),
        ("time,jawOpen\n0,0\n601,0", "limit is 600 s"),
        pytest.param("jawOpen\n" + "0\n" * (MAX_FRAMES + 1), "36,000 frames", id="long"),
        ('{"jawOpen": 0.5', "not valid JSON"),
        ('{"jawOpn": 0.5}', "Did you mean 'jawOpen'"),
        ("[0.1, 0.2]", "by name"),
        (b"PK\x03\x04", "Save the sheet as CSV"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(read, content, words):
    with pytest.raises(InputError, match=rf"take\.csv: .*{words}"):
        read(content)


def test_a_file_past_the_limit_is_refused_by_its_size(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="64 MB"):
        read_clip(Location.parse(tmp_path / "huge.csv"), NAMES)


def test_a_heads_own_file_gives_its_first_photos_expression(read):
    head = {"model": "m", "views": [{"input": "a.jpg", "expression": {"jawOpen": 0.3}}, {}]}
    assert read(json.dumps(head).encode("utf-16")).weights.tolist() == [[0.3, 0, 0, 0, 0]]


def test_typed_weights_take_both_sides_and_one_side_wins():
    clip = typed_clip(["mouthsmileright = 0,2, mouthSmile=0.8", "jawOpen"], NAMES)
    assert clip.weights.tolist() == [[1, 0.8, 0.2, 0, 0]]
    assert not typed_clip(["neutral"], NAMES).weights.any()
    with pytest.raises(UsageError, match="Did you mean 'mouthSmile'"):
        typed_clip(["smile=1"], NAMES)
    with pytest.raises(UsageError, match="no expression 'jaw'"):
        typed_clip(["jaw=1"], NAMES)
