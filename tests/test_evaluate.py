"""NoW's protocol against closed forms and another solver, and the files that `evaluate` pairs."""

import io
import json
import subprocess
import sys
import tarfile

import numpy as np
import pytest
import torch
import trimesh
from made_up_heads import made_up_fit
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from headsmith.errors import InputError
from headsmith.formats.obj import encode_bare
from headsmith.formats.points_2d import read_point_sets
from headsmith.geometry.proximity import MeshIndex
from headsmith.models.evaluation.landmarks import MEAN_FACE, evaluate_landmarks
from headsmith.models.evaluation.meshes import list_truths, person_in
from headsmith.models.evaluation.now import NOW_LANDMARKS, MarkedMesh, face_points, scan_to_mesh
from headsmith.models.evaluation.shape import evaluate_shapes
from headsmith.models.evaluation.submission import write_submission
from headsmith.models.evaluation.tally import Tally
from headsmith.store.locations import Location

at = Location.parse
TURN = Rotation.from_rotvec([0.4, -2.0, 0.9])
PHOTOS = {"anna": "anna/selfie/IMG_1.jpg", "ben": "ben/multiview_neutral/IMG_2.jpg"}


def head(model, seed):
    fit = made_up_fit(model, [{}], seed)
    vertices = model.vertices(torch.tensor(fit.identity))
    points = model.landmarks["ibug68"].on(vertices).double().numpy()
    triangles = model.triangles[model.material_mask("skin")].numpy()
    vertices = vertices.double().numpy()[: triangles.max() + 1]
    return MarkedMesh(vertices, triangles, points[NOW_LANDMARKS]), fit, points


def moved(mesh, scale):
    vertices, marks = (scale * (TURN.apply(each) + 300) for each in (mesh.vertices, mesh.landmarks))
    return MarkedMesh(vertices, mesh.triangles, marks)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.fixture
def folders(head_model, tmp_path):
    """The output of `photos` with two people, and their very heads as NoW's data, in metres."""
    lines = [{"input": "anna/selfie/cat.jpg", "status": "no_face", "reason": "no face"}]
    for seed, (person, photo) in enumerate(PHOTOS.items()):
        mesh, fit, points = head(head_model, seed)
        record = fit.model_dump() | {"landmarks_3d": points.tolist()}
        record["views"][0] |= {"input": photo, "landmarks_2d": (points[:, :2] * [1, -1]).tolist()}
        write(tmp_path / f"out/heads/{person}/head.json", json.dumps(record))
        write(
            tmp_path / f"out/heads/{person}/neutral.obj", encode_bare(mesh.vertices, mesh.triangles)
        )
        lines.append({"input": photo, "status": "ok", "heads": [f"heads/{person}"]})
        scan = moved(mesh, 1e-3)
        ply = trimesh.Trimesh(scan.vertices, scan.triangles, process=False).export(file_type="ply")
        write(tmp_path / f"now/scans/{person}/natural.ply", ply)
        marks = [
            f'<point x="{x}" y="{y}" z="{z}" name="{n}"/>'
            for n, (x, y, z) in enumerate(scan.landmarks)
        ]
        text = f"<PickedPoints>{''.join(marks)}</PickedPoints>"
        write(tmp_path / f"now/scans_lmks_onlypp/{person}/natural_picked_points.pp", text)
    write(tmp_path / "out/results.jsonl", "\n".join(map(json.dumps, lines)))
    return tmp_path


def test_the_face_is_a_ball_of_nows_centre_and_radius():
    marks = np.array([[-45, 50, 0], [-15, 50, 0], [15, 50, 0], [45, 50, 0], *[[0, 0, 0]] * 3])
    line = np.c_[np.zeros(400), np.arange(400) - 199.5, np.zeros(400)]
    inside = face_points(line, marks)[:, 1]
    assert (inside.min(), inside.max()) == (15 - 98 + 0.5, 15 + 98 - 0.5)
    with pytest.raises(InputError, match="no surface at its landmarks"):
        face_points(line + 1000, marks)


def test_pose_scale_and_poor_landmarks_are_aligned_away(head_model):
    scan = head(head_model, 0)[0]
    noise = np.random.default_rng(0).normal(0, 3, (7, 3))
    mesh = MarkedMesh(scan.vertices, scan.triangles, scan.landmarks + noise)
    assert scan_to_mesh(scan, moved(mesh, 0.01)).max() < 0.01
    assert scan_to_mesh(scan, moved(mesh, 1), metrical=True).max() < 0.01
    assert np.median(scan_to_mesh(scan, moved(mesh, 1.1), metrical=True)) > 0.5


def test_distances_are_in_the_scans_unit_when_the_landmarks_mislead_about_size(head_model):
    scan, mesh = (head(head_model, seed)[0] for seed in (0, 1))
    scan = MarkedMesh(scan.vertices[::4], scan.triangles[:0], scan.landmarks)
    middle = mesh.landmarks.mean(0)
    misled = MarkedMesh(mesh.vertices, mesh.triangles, middle + 1.08 * (mesh.landmarks - middle))
    right, found = (np.sqrt(np.mean(scan_to_mesh(scan, own) ** 2)) for own in (mesh, misled))
    assert found == pytest.approx(right, rel=0.01)


def test_the_alignment_is_the_least_squares_one(head_model):
    scan, mesh = (head(head_model, seed)[0] for seed in (0, 1))
    scan = MarkedMesh(scan.vertices[::8], scan.triangles[:0], scan.landmarks)
    points, index = (
        face_points(scan.vertices, scan.landmarks),
        MeshIndex(mesh.vertices, mesh.triangles),
    )

    def distances(x):
        back = Rotation.from_rotvec(x[:3] / 100).apply(points + x[3:6])
        return np.exp(x[6] / 100) * index.closest(back / np.exp(x[6] / 100)).distances

    def slopes(x):
        return (
            np.stack([distances(x + step) - distances(x - step) for step in np.eye(7) / 200], 1)
            * 100
        )

    best = least_squares(distances, np.zeros(7), slopes, ftol=1e-5).fun
    assert np.linalg.norm(scan_to_mesh(scan, mesh)) == pytest.approx(np.linalg.norm(best), rel=0.01)


def test_a_tally_agrees_with_numpy():
    errors = np.random.default_rng(0).exponential(1.5, 1000)
    tally = Tally().add(errors[:300]).add(errors[300:])
    expected = {"median": np.median(errors), "mean": errors.mean(), "deviation": errors.std()}
    assert tally.errors().model_dump() == pytest.approx(expected, abs=1e-3)
    assert tally.percent_within(np.array([2.0])) == pytest.approx([100 * np.mean(errors < 2.0005)])


def test_the_command_scores_heads_against_nows_folders_beside_the_mean(folders):
    command = [sys.executable, "-m", "headsmith", "evaluate", "shape", "out", "now", "--metrical"]
    done = subprocess.run(command, cwd=folders, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "anna/selfie/cat.jpg: it gave no head" in done.stdout
    report = json.loads((folders / "evaluation/shape.json").read_text())
    assert [(row["prediction"], row["mm_per_unit"]) for row in report["results"]] == [
        (photo, 1000) for photo in PHOTOS.values()
    ]
    assert report["distance_mm"]["predicted"]["mean"] < 0.01
    assert report["distance_mm"]["built-in mean head"]["mean"] > 0.3
    assert report["challenges"].keys() == {"selfie", "multiview_neutral"}
    assert (folders / "evaluation/shape.png").read_bytes().startswith(b"\x89PNG")


def test_a_submission_has_nows_layout_and_a_bad_scan_spoils_only_its_own(folders, head_model):
    write_submission(at(folders / "out"), at(folders / "sent"))
    mesh = head(head_model, 0)[0]
    sent = trimesh.load_mesh(folders / "sent/anna/selfie/IMG_1.obj", process=False)
    np.testing.assert_allclose(sent.vertices, mesh.vertices, atol=1e-4)
    np.testing.assert_allclose(np.load(folders / "sent/anna/selfie/IMG_1.npy"), mesh.landmarks)

    write(folders / "now/scans/ben/natural.ply", "")
    report = evaluate_shapes(at(folders / "sent"), at(folders / "now"))
    assert [row.prediction for row in report.results] == ["anna/selfie/IMG_1.obj"]
    assert "natural.ply: the file is empty" in report.set_aside["ben/multiview_neutral/IMG_2.obj"]


@pytest.mark.parametrize(
    ("name", "person"),
    [
        ("Ann/1.jpg", "ann"),
        ("ann_2_left.jpg", "ann_2"),
        ("ann/anna.jpg", "anna"),
        ("annie.jpg", None),
    ],
)
def test_a_prediction_belongs_to_the_person_it_is_named_after(name, person):
    assert person_in(name, ["ann", "anna", "ann_2"]) == person


def test_a_scans_landmarks_are_found_in_any_letter_case(tmp_path):
    for name in ("scans/Ann.obj", "scans/ann.Landmarks.CSV", "marks/ANN.Landmarks.txt"):
        write(tmp_path / name, "0 0 0")
    [beside] = list_truths(at(tmp_path / "scans/Ann.obj"), None)["Ann"]
    [apart] = list_truths(at(tmp_path / "scans"), at(tmp_path / "marks"))["Ann"]
    assert beside.landmarks.name == "ann.Landmarks.CSV"
    assert apart.landmarks.name == "ANN.Landmarks.txt"


def test_every_form_of_labels_gives_the_same_points(tmp_path):
    sample = json.dumps({"landmarks_2d": [[1.5, 2], [3, 4]]}).encode()
    with tarfile.open(tmp_path / "shard.tar", "w") as shard:
        (member := tarfile.TarInfo("sample.json")).size = len(sample)
        shard.addfile(member, io.BytesIO(sample))
    face = {"image_id": 7, "keypoints": [1.5, 2, 2, 3, 4, 1]}
    files = {
        "ibug.pts": "version: 1\nn_points: 2\n{\n2.5 3\n4 5\n}\n",
        "sheet.csv": "Points\r\nname;x;y\r\n0;1,5;2\r\n1;3;4\r\n".encode("utf-16"),
        "turned.csv": "y,x\n2,1.5\n4,3\n",
        "plain.json": "[[1.5, 2], [3, 4]]",
        "all.json": json.dumps(
            {"images": [{"id": 7, "file_name": "coco.jpg"}], "annotations": [face]}
        ),
        "torn.txt": "1 2\n3\n5 6\n",
    }
    for name, content in files.items():
        write(tmp_path / name, content)
    found, set_aside = read_point_sets(at(tmp_path))
    assert found.keys() == {"sample", "ibug", "sheet", "turned", "plain", "coco"}
    assert all(points.tolist() == [[1.5, 2], [3, 4]] for points in found.values())
    assert set_aside == {"torn.txt": 'the line "3" needs two numbers: x and y'}


def test_landmark_error_is_by_the_outer_eye_distance(folders, head_model):
    (folders / "labels").mkdir()
    for seed, (person, share) in enumerate({"anna": 0.04, "ben": 0.12, "nobody": 0}.items()):
        points = head(head_model, seed)[2][[45, 8, 36], :2] * [1, -1]
        shift = share * np.linalg.norm(points[0] - points[2]) * np.array([0.6, 0.8])
        np.savetxt(folders / f"labels/{person}.txt", points + shift)
    sources = at(folders / "out"), at(folders / "labels")
    report = evaluate_landmarks(*sources, {45: 0, 8: 1, 36: 2})
    assert report.results == pytest.approx({"anna": 4, "ben": 12})
    assert report.errors["predicted"].failure_rate == 50
    assert report.errors[MEAN_FACE].nme.mean < 4
    assert "no single prediction" in report.set_aside["nobody"]
    assert "--points" in evaluate_landmarks(*sources).set_aside["anna"]
