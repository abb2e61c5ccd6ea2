"""Every file that users write, in each of the ways that they save one."""

import numpy as np
import pytest

from headsmith.errors import InputError, UsageError
from headsmith.formats.attributes import attributes_file, read_attributes
from headsmith.formats.landmark_files import read_landmarks
from headsmith.formats.point_tables import table_points
from headsmith.formats.points_2d import read_point_sets
from headsmith.formats.skull_landmarks import read_skull_landmarks
from headsmith.formats.weights.reading import read_clip
from headsmith.schemas.loading import load_settings
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location
from headsmith.text import number

POINTS = "name,x,y,z\nchin,0.5,1201.25,9\nright eye outer,-44.25,3,6\nnasion,4,3,6.5\n"
PLACES = [[0.5, 1201.25, 9], [-44.25, 3, 6], [4, 3, 6.5]]


def scan_points(path):
    return read_landmarks(path)[[8, 36, 27]].tolist()


def skull_points(path):
    found = read_skull_landmarks(path, ["chin", "right_eye_outer", "nasion"])
    return [place.tolist() for place in found.values()]


def picture_points(path):
    found, set_aside = read_point_sets(Location.parse(path.parent))
    return set_aside or found["TABLE"].tolist()


def ages(path):
    found = read_attributes(path.read_bytes(), ["Zoë", "ann"])
    return {person: number(*own.values()) for person, own in found.items()}


def weights(path):
    clip = read_clip(Location.parse(path), ["jawOpen"])
    return np.c_[clip.times_s, clip.weights].tolist()


TABLES = {
    scan_points: (POINTS, PLACES),
    skull_points: (POINTS, PLACES),
    picture_points: ("index,y,x\n0,1.5,2\n1,3,-4.25\n", [[2, 1.5], [-4.25, 3]]),
    ages: ("person,age\nZoë,31.5\nann,20\n", {"Zoë": 31.5, "ann": 20}),
    weights: ("time,jawOpen\n0,0.25\n1.5,1\n", [[0, 0.25], [1.5, 1]]),
}
SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "code page and title": lambda text: f"Prise \"d'été\n\n{text}".encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "german": lambda text: ("sep=;\n" + text.replace(",", ";").replace(".", ",")).encode(),
    "blank rows": lambda text: ("\n" * 30 + text.replace("\n", ",\n,,\n\n")).encode(),
    "capitals": lambda text: text.upper().encode(),
    "spaced": lambda text: text.replace(",", ", ").encode(),
    "quoted": lambda text: ('"' + text.replace(",", '","').replace("\n", '"\n"')[:-1]).encode(),
}


@pytest.mark.parametrize("read", TABLES)
@pytest.mark.parametrize("way", SAVED)
def test_every_table_reads_alike_however_it_was_saved(tmp_path, read, way):
    text, expected = TABLES[read]
    (tmp_path / "TABLE.CSV").write_bytes(SAVED[way](text))
    assert read(tmp_path / "TABLE.CSV") == expected


@pytest.mark.parametrize("read", TABLES)
def test_a_workbook_is_told_from_its_sheet(tmp_path, read):
    (tmp_path / "TABLE.CSV").write_bytes(b"PK\x03\x04\0\0")
    try:
        problem = read(tmp_path / "TABLE.CSV")
    except InputError as error:
        problem = error
    assert "Save the sheet as CSV" in str(problem)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((text, 1234.5) for text in ("1234,5", "1,234.5", "1.234,5", "1\xa0234,5", "'1.2345E3")),
        *[("1 234", 1234), ("1,234", 1.234), ("\N{MINUS SIGN},5", -0.5), ('="7"', 7)],
        *((text, None) for text in ("", "1,2,3", "1.234.5", "1 23", "1_0", "inf", "1e999")),
    ],
)
def test_numbers_are_read_as_they_are_spelt(text, value):
    assert number(text) == value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('"1,233",5\n7,8.5', "Use one decimal mark"),
        ("1,233;5\n7;8", "may be a decimal one, or set off thousands"),
        ("#REF!,5\n7,8", 'the line "#REF!,5" needs two numbers'),
        ("7,8\n,5", 'the line ",5" needs two numbers'),
        ("id,x\n0,5\n1,8", "no column y"),
        ("id,x,y\n0,5,5,8", "decimal comma"),
        ("x,y,x,y\n1,2,3,4", "axis twice"),
    ],
)
def test_doubtful_points_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        table_points(text, "xy")


@pytest.mark.parametrize(
    "text",
    ["# y x\n2 1\nNA NA\n4 3", "id,x (px),y (px),seen\n,px,px,\n0,1,2,1\n1,,,0\n2,3,4,1\nby Ann"],
)
def test_an_unlabelled_point_keeps_its_row(text):
    places = [place for _, place in table_points(text, "xy")]
    np.testing.assert_array_equal(places, [[1, 2], [np.nan, np.nan], [3, 4]])


def test_what_would_lose_a_value_is_refused(tmp_path):
    path = tmp_path / "TABLE.json"
    for read, text, words in [
        (weights, "time,jawOpen\n#REF!,0\n1,1", "line 2: time is '#REF!'"),
        (weights, '{"jawOpen": 0, "jawOpen": 1}', '"jawOpen" is given twice'),
        (skull_points, '{"markups": [{"coordinateSystem": "IJK", "controlPoints": []}]}', "LPS"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=words):
            read(path)
    path.write_text('{"Landmarks_2D": [[1, 2], [null, 4]]}')
    assert picture_points(path) == {path.name: "point number 1 needs two numbers: x and y"}


def test_peoples_names_tell_the_code_page_and_a_guess_is_said(tmp_path):
    (tmp_path / "Attributes.CSV").write_bytes("person;city\n Юля;Київ\n".encode("cp1251"))
    data, warnings = attributes_file(Location.parse(tmp_path)).read(), []
    assert read_attributes(data, ["Юля"], warnings.append) == {"Юля": {"city": "Київ"}}
    assert "read as cp1251" in warnings[0]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("A.TOML", '# é\nDetail = "Coarse"\nModel = "0123"\n[Tissue]\nPush-MM = "2,5"'),
        ("a.yaml.txt", "# é\nDETAIL: COARSE\nmodel: 0123\ntissue:\n\xa0\xa0push mm: 2,5"),
    ],
)
def test_settings_take_any_case_a_decimal_comma_and_a_code_page_in_comments(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode("cp1252"))
    expected = Settings(detail="coarse", model="0123", tissue={"push_mm": 2.5})
    assert load_settings(tmp_path / name) == expected


@pytest.mark.parametrize(
    ("suffix", "text", "words"),
    [
        ("toml", r'store = "C:\Users\ann"', "single quotes"),
        ("toml", r'store = "C:\temp\faces"', "single quotes"),
        ("toml", "store = “faces”", "straight quotes"),
        ("yaml", "store: “faces”", "straight quotes"),
        ("toml", "strict = True", "small letters"),
        ("toml", "detail = coarse", "text in quotes"),
        ("toml", "[tissue]\npush_mm = 2,5", "decimal point"),
        ("toml", "workers: 2", "name = value"),
        ("yaml", "fit:\n\tsteps: 2", "with spaces"),
        ("yaml", "workers: 2\nWorkers: 3", "workers twice"),
        ("yaml", "tissue:\n  push_mm: 1,000", "cannot be '1,000'"),
    ],
)
def test_a_slip_in_a_settings_file_gets_its_own_advice(tmp_path, suffix, text, words):
    (tmp_path / f"a.{suffix}").write_text(text, "utf-8")
    with pytest.raises(UsageError, match=words):
        load_settings(tmp_path / f"a.{suffix}")
