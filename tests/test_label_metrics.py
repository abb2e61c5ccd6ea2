"""Errors of landmarks and normals, against cases that can be worked out by hand."""

import io

import numpy as np
import pytest
from PIL import Image

from headsmith.errors import UsageError
from headsmith.formats.images import png_bytes
from headsmith.formats.shards import Sample, normals_png, shard_bytes
from headsmith.models.evaluation.normals import evaluate_normals
from headsmith.models.labelling import metrics
from headsmith.schemas.synth import REGIONS
from headsmith.store.locations import Location


def face(right_opening=12.0, left_opening=12.0):
    """The outer eye corners are 100 apart, and the box's diagonal is 250."""
    points = np.full((68, 2), [75.0, 100.0])
    points[0], points[16] = (0, 0), (150, 200)
    for first, left, opening in ((36, 25, right_opening), (42, 95, left_opening)):
        points[first : first + 6, 0] = left + np.array([0, 10, 20, 30, 20, 10])
        points[first : first + 6, 1] = 50 + opening / 2 * np.array([0, -1, -1, 0, 1, 1])
    return points


def test_nme_is_by_the_outer_eye_distance_and_skips_points_with_no_label():
    truth, found = face(), face() + np.array([3, 4])
    truth[20], found[20] = np.nan, 1000
    assert metrics.normalised_mean_error(found, truth) == pytest.approx(5)


def test_a_face_fails_above_ten_percent():
    assert metrics.failure_rate(np.array([1, 10, 10.1, 40, np.nan])) == 50


def test_a_point_that_slides_along_its_lid_has_no_eyelid_error():
    found = face()
    found[37, 0] += 5
    assert metrics.eyelid_error(found, face()) == pytest.approx(0)
    found[37, 1] -= 4
    assert metrics.eyelid_error(found, face()) == pytest.approx(100 * 4 / 16 / 250)


def test_a_polyline_ends_at_its_ends():
    line = np.array([[0.0, 0], [0, 0], [10, 0]])
    points = np.array([[13.0, 4], [5, -2], [-1, 0]])
    assert metrics.polyline_distance(points, line) == pytest.approx([5, 2, 1])


def test_eye_opening_counts_closed_eyes_only():
    truths = np.stack([face(0, 0), face(12, 0), face()])
    errors = metrics.eye_opening_error(np.stack([face(10, 5)] * 3), truths)
    assert errors[:2] == pytest.approx([100 * 7.5 / 250, 100 * 5 / 250])
    assert np.isnan(errors[2])


def test_lids_that_meet_are_closed_though_their_points_are_staggered():
    points = face(0, 12)
    points[[37, 38], 0] -= 5
    assert metrics.closed_eyes(points).tolist() == [True, False]


def tilted(degrees, covered=None):
    angle = np.radians(degrees)
    normals = np.full((8, 8, 3), [np.sin(angle), 0, -np.cos(angle)])
    return normals_png(normals, np.ones((8, 8), bool) if covered is None else covered)


def evaluated(tmp_path, predictions, labels):
    for folder, files in (("found", predictions), ("labels", labels)):
        (tmp_path / folder).mkdir()
        for name, data in files.items():
            (tmp_path / folder / name).write_bytes(data)
    return evaluate_normals(*(Location.parse(tmp_path / name) for name in ("found", "labels")))


def test_normals_are_scored_on_the_face_and_a_gap_counts_as_flat(tmp_path):
    regions = np.full((8, 8), REGIONS.index("hair"), np.uint8)
    regions[:4] = REGIONS.index("nose")
    shard = shard_bytes(
        [Sample("a", {"normals.png": tilted(40), "regions.png": png_bytes(regions)})]
    )
    covered = np.zeros((8, 8), bool)
    covered[:3] = True
    report = evaluated(tmp_path, {"a.normals.png": tilted(20, covered)}, {"0.tar": shard})
    assert report.coverage_percent == 75
    assert report.angle_deg["predicted"].mean == pytest.approx(0.75 * 20 + 0.25 * 40, abs=0.5)
    assert report.angle_deg["facing the camera"].mean == pytest.approx(40, abs=0.5)
    assert report.percent_within["predicted"] == {11.25: 0, 22.5: 75, 30: 75}


def test_bad_normal_maps_are_set_aside_and_one_with_alpha_is_read(tmp_path):
    with_alpha = io.BytesIO()
    Image.open(io.BytesIO(tilted(30))).convert("RGBA").save(with_alpha, "PNG")
    found = {"a": with_alpha.getvalue(), "b": b"text", "c": png_bytes(np.ones((4, 6, 3), np.uint8))}
    report = evaluated(
        tmp_path,
        {f"{key}.normals.png": data for key, data in found.items()},
        {f"{key}.normals.png": tilted(10) for key in "abcd"} | {"cut.tar": b"nothing"},
    )
    assert report.results == {"a": pytest.approx(20, abs=0.5)}
    assert sorted(report.set_aside) == ["b", "c", "cut.tar", "d"]
    assert "6 x 4" in report.set_aside["c"]


def test_a_folder_with_no_normal_maps_says_what_makes_them(tmp_path):
    with pytest.raises(UsageError, match="headsmith label"):
        evaluated(tmp_path, {}, {"a.normals.png": tilted(0)})
