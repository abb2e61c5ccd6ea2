"""`dataset` and `register` as installed, with the real models, workers and server."""

import json
import shutil

import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from test_cli import heavy_imports, results_in, run

from headsmith.formats.srgb import linear_to_bytes
from headsmith.models.dataset.reader import Dataset

SMILE = {"mouthSmileLeft": 0.9, "mouthSmileRight": 0.9}
SKIN, LIPS = np.array([0.42, 0.25, 0.19]), np.array([0.4, 0.08, 0.08])
TURN, SHIFT = Rotation.from_rotvec([1.0, -2.0, 0.5]), [0.3, 0.0, -1.0]
SETTINGS = """
baking = { size = 128, geometry_size = 64 }
dataset.splits.train = ["anna", "bo"]
"""
BUILD = ("dataset", "scans", "--out", "out", "--config", "small.toml", "--workers", "1")


def write_scan(model, path, expression):
    """The mean head, turned and in metres, with a landmark file."""
    vertices = model.vertices(None, model.expression_weights(expression))
    colours = SKIN + model.regions["lips"].numpy()[:, None] * (LIPS - SKIN)
    points, landmarks = (
        TURN.apply(each.numpy()) / 1000 + SHIFT
        for each in (vertices, model.landmarks["ibug68"].on(vertices))
    )
    triangles = model.triangles[model.material_mask("skin", "eyes")].numpy()
    path.parent.mkdir(parents=True, exist_ok=True)
    trimesh.Trimesh(points, triangles, vertex_colors=linear_to_bytes(colours)).export(path)
    np.savetxt(path.with_suffix(".landmarks.txt"), landmarks)


@pytest.fixture(scope="module")
def finished(head_model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dataset")
    (folder / "small.toml").write_text(SETTINGS)
    write_scan(head_model, folder / "scans/anna/neutral.ply", {})
    shutil.copytree(folder / "scans/anna", folder / "scans/bo")
    write_scan(head_model, folder / "scans/anna/smile.ply", SMILE)
    (folder / "scans/bo/smile.ply").write_bytes(
        (folder / "scans/anna/smile.ply").read_bytes()[:999]
    )
    return folder, run(folder, *BUILD)


def test_scans_become_a_version_that_training_can_read(finished, head_model):
    folder, done = finished
    assert done.returncode == 0, done.stderr
    assert "Published version 1" in done.stdout and "no cleaned neutral" in done.stdout
    assert [row["status"] for row in results_in(folder / "out").values()] == [
        *["ok"] * 3,
        "rejected",
    ]

    dataset = Dataset(folder / "out")
    model, smile = dataset.model(), dataset.scans("train")[1]
    shape, lips = dataset.shape(smile), head_model.regions["lips"].numpy() > 0.5
    posed_mm, rest_mm = (
        np.linalg.norm(each - model.template.numpy(), axis=1)[lips].mean()
        for each in (shape.vertices, shape.rest_vertices)
    )
    assert posed_mm > 2 and rest_mm < posed_mm / 2
    maps = dataset.maps(smile)
    assert np.median(maps.albedo[maps.valid], axis=0) == pytest.approx(linear_to_bytes(SKIN), abs=3)

    anna, bo = dataset.people()
    assert (anna.wrinkles, bo.wrinkles, bo.donor) == ("measured", "grafted", "anna")
    assert dataset.wrinkles(bo).record.expressions["anna/smile.ply"]["mouthSmileLeft"] > 0.5
    assert list(dataset.verify()) == []


def test_an_unchanged_build_starts_neither_prefect_nor_torch(finished):
    folder, _ = finished
    assert heavy_imports(folder, *BUILD) == {"numpy"}
    assert [path.name for path in (folder / "out/versions").iterdir()] == ["0001"]
    assert run(folder, *BUILD, "--strict").returncode == 1


def test_register_writes_in_the_scans_own_frame_and_units(finished):
    folder, _ = finished
    points = "scans/anna/smile.landmarks.txt"
    arguments = ("scans/anna/smile.ply", "--out", "one", "--landmarks", points)
    done = run(folder, "register", *arguments, "--config", "small.toml")
    assert done.returncode == 0, done.stderr
    found = json.loads((folder / "one/registration.json").read_text())
    assert found["mm_per_unit"] == 1000
    assert (
        np.linalg.norm(found["landmarks_3d"] - np.loadtxt(folder / points), axis=1).mean() < 0.002
    )
    mesh = trimesh.load(folder / "one/registered.obj", force="mesh", skip_materials=True)
    distances, _ = KDTree(mesh.vertices).query(trimesh.load(folder / arguments[0]).vertices)
    assert np.median(distances) < 0.001
    assert {"albedo.png", "displacement.exr", "normal.png", "geometry.exr", "valid.png"} <= {
        path.name for path in (folder / "one").iterdir()
    }


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["register", "scans/bo/smile.ply"], 1, "bo/smile.ply: "),
        (["register", "scans/bo/neutral.ply", "--landmarks", "small.toml"], 1, "small.toml cannot"),
        (["register", "scans"], 2, "is a folder"),
        (["dataset", "nowhere"], 2, "does not exist"),
    ],
)
def test_an_error_names_the_file_and_writes_nothing(finished, arguments, status, words):
    folder, _ = finished
    done = run(folder, *arguments, "--out", "none")
    assert (done.returncode, done.stdout) == (status, "")
    assert words in done.stderr and "Traceback" not in done.stderr
    assert not (folder / "none").exists()
