"""A phantom's DICOM series through `dataset`, and what is made of the result."""

import json

import numpy as np
import pytest
import trimesh
from phantoms import PATIENT, in_lps, make_phantom, write_dicom
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from simulated_people import waves

from headsmith.errors import InputError
from headsmith.flows.cts import CtRun
from headsmith.flows.dataset_build import DatasetBuild
from headsmith.flows.walking import Walker, attempt
from headsmith.formats.meshes import read_scan
from headsmith.formats.volumes.grid import Volume
from headsmith.formats.volumes.reading import read_volume
from headsmith.geometry.proximity import MeshIndex
from headsmith.models.choice import HEAD_FILE
from headsmith.models.ct.extraction import extract_skull
from headsmith.models.ct.registration import register_part, register_skull
from headsmith.models.ct.surfaces import Shell
from headsmith.models.dataset.reader import Dataset
from headsmith.models.head.model import HeadModel
from headsmith.models.skull.default import skull_of, with_skull
from headsmith.models.skull.template import default_bones
from headsmith.schemas.loading import load_settings
from headsmith.schemas.results import Progress
from headsmith.schemas.skull import TissueSettings
from headsmith.store.registry import Registry


def built(folder, settings):
    """The flow's stages, without Prefect."""
    build = DatasetBuild(folder / "source", folder / "out", settings)
    for name in ("model", "scans", "cts", "people"):
        stage = getattr(build, name)
        for job in stage.pending:
            run = Walker(settings, build.store, lambda step: step.run(build.store, "cpu"))
            stage.finish(job, attempt(job, run))
    return build.publish()


@pytest.fixture(scope="module")
def phantom(head_model):
    return make_phantom(head_model, fillings=True)


@pytest.fixture(scope="module")
def dataset(phantom, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cts")
    write_dicom(phantom.image((1, 1, 2)), folder / "source/anna/ct_after")
    write_dicom(phantom.image((4, 4, 5)), folder / "source/anna/ct_before", {"Modality": "MR"})
    coarse = {"nodes_mm": [50, 17]}
    settings = load_settings(store=str(folder / "store"), skull_registration=coarse)
    summary = built(folder, settings)
    return folder, settings, summary, folder / "out" / summary.cts[0].folder


def as_mesh(scan):
    return trimesh.Trimesh(scan.vertices, scan.triangles, process=False)


def gaps_mm(points, vertices, triangles):
    centre = vertices.mean(0)
    return MeshIndex(vertices - centre, triangles).closest(points - centre).distances


def test_touching_bones_come_apart_without_spine_streaks_head_rest_or_tube(phantom, dataset):
    meshes = {name: as_mesh(read_scan(dataset[3] / f"{name}.obj")) for name in phantom.truth}
    for name, (vertices, triangles) in phantom.truth.items():
        mesh = meshes[name]
        assert mesh.is_watertight and mesh.volume > 0
        assert mesh.body_count == 1 + (name == "cranium")  # this brain's cavity has no opening
        if name != "skin":
            missed = gaps_mm(vertices[np.unique(triangles)], mesh.vertices, mesh.faces)
            assert missed.mean() < 1.0 and missed.max() < 8
    assert gaps_mm(meshes["mandible"].vertices[::5], *phantom.truth["mandible"]).max() < 8
    assert gaps_mm(phantom.spine, meshes["cranium"].vertices, meshes["cranium"].faces).min() > 4
    assert meshes["cranium"].vertices[:, 2].min() > phantom.truth["mandible"][0][:, 2].min() + 25
    skin = meshes["skin"].vertices
    strays = gaps_mm(
        skin[skin[:, 2] > in_lps(np.array([0, -100, 0]))[2]][::5], *phantom.truth["skin"]
    )
    # The rest is as dense as flesh, and leaves a patch where the head lies on it.
    assert np.median(strays) < 0.4 and strays.max() < 15


def test_landmarks_are_found_on_the_bone(phantom, dataset, head_model):
    found = json.loads((dataset[3] / "skull.json").read_text())["landmarks"]
    true = phantom.truth["cranium"][0]
    misses = [
        np.linalg.norm(found[n]["position"] - true[at])
        for n, at in skull_of(head_model).landmarks.items()
    ]
    assert np.mean(misses) < 2
    assert found["coronoid_left"]["source"] == "shape"


def test_a_dataset_holds_the_ct_and_no_field_of_the_patient(dataset, head_model):
    folder, settings, summary, _ = dataset
    assert [(r.input, r.status) for r in summary.results] == [
        ("anna/ct_after", "ok"),
        ("anna/ct_before", "rejected"),
    ]
    assert "an MR series" in summary.results[1].reason
    stored = Dataset(folder / "out")
    [row], [person] = stored.cts(), stored.people()
    assert (row.stage, row.quality_ok, person.person, person.scan_count) == (
        "after",
        True,
        "anna",
        0,
    )
    assert stored.anatomy(row).bones.vertices.shape == skull_of(head_model).template.shape
    assert not [*stored.verify()] and "skull.jpg" in (folder / "out/index.html").read_text()
    for file in (own for name in ("out", "store") for own in (folder / name).rglob("*")):
        data = file.read_bytes() if file.is_file() else b""
        assert not any(secret.encode() in data for secret in PATIENT.values()), file
    again = DatasetBuild(folder / "source", folder / "out", settings)
    assert not again.needs_workers and not again.publish().is_new


def test_a_scan_in_metres_is_laid_on_the_skin_with_its_colours(dataset, head_model):
    folder, settings, _, _ = dataset
    true = head_model.vertices(head_model.identity_mean).numpy()
    points = Rotation.from_rotvec([0.1, 0.3, 0.2]).apply(true) / 1000 + [1, 2, 3]
    triangles = head_model.triangles[head_model.material_mask("skin", "eyes", "mouth")].numpy()
    colours = np.tile([205, 160, 135], (len(points), 1))
    trimesh.Trimesh(points, triangles, vertex_colors=colours, process=False).export(
        folder / "s.ply"
    )
    run = CtRun(folder / "source/anna/ct_after", None, settings, Progress())
    _, alignment = run.register(folder / "one", None, str(folder / "s.ply"))
    laid = read_scan(folder / "one/scan.obj")
    assert alignment.mm_per_unit == 1000 and laid.has_colour
    face = head_model.regions["face"].numpy() > 0.5
    assert KDTree(laid.vertices).query(in_lps(true[face]))[0].mean() < 0.7


def test_a_template_from_the_ct_is_a_finer_skull_where_the_true_one_lay(
    dataset, head_model, monkeypatch
):
    folder, settings, _, _ = dataset
    coarse = TissueSettings(spacing_mm=14)
    monkeypatch.setattr("headsmith.models.skull.traits.TissueSettings", lambda: coarse)
    run = CtRun(folder / "source/anna/ct_after", None, settings, Progress())
    version = run.template(None)
    files = Registry(run.store).folder("head", version.version)
    model, true = HeadModel.from_bytes((files / HEAD_FILE).read()), with_skull(head_model)
    assert model.skull.origin == "ct"
    assert len(model.skull.triangles) == 4 * len(true.skull.triangles)
    # The phantom is the average person, whose bones the new model must give back.
    ours, theirs = (own.anatomy(own.identity_mean).bones.numpy() for own in (model, true))
    assert gaps_mm(theirs, ours, model.skull.triangles.numpy()).mean() < 1
    advance = model.skull.trait_skin_basis[model.skull.trait_names.index("chin_advance")]
    assert advance[model.regions["chin"] > 0.5, 2].mean() > 0.5
    assert "anna" not in version.model_dump_json()


def test_a_block_of_flesh_is_no_head(monkeypatch):
    monkeypatch.setattr("headsmith.models.ct.frame.find_head", lambda *_: iter(()))
    values = np.pad(np.zeros((50, 60, 50), np.int16), 5, constant_values=-1000)
    with pytest.raises(InputError, match="no head"):
        extract_skull(Volume(values, np.eye(4), (1, 1, 1)))


def deformed_mandible():
    bones = default_bones()
    true = (
        1.05 * bones.vertices
        + waves(bones.vertices, 1, 2.5, 60, np.random.default_rng(0))[0].numpy()
    )
    return bones, true, bones.triangles[bones.is_mandible[bones.triangles[:, 0]]]


def test_a_deformed_bone_is_registered_from_any_frame_unit_and_winding():
    bones, true, triangles = deformed_mandible()
    used, triangles = np.unique(triangles, return_inverse=True)
    placed = Rotation.from_rotvec([2, -1, 0.5]).apply(true) / 10 + 40
    found, matched = register_part(
        bones, "mandible", placed[used], triangles.reshape(-1, 3)[:, ::-1]
    )
    assert 10 * np.linalg.norm(found - placed, axis=1)[used].mean() < 1
    assert matched[used].mean() > 0.95 and not matched[~bones.is_mandible].any()


def test_a_users_landmark_overrides_the_one_that_would_be_found():
    bones, true, triangles = deformed_mandible()
    gonion, shell = true[bones.landmarks["gonion_left"]], {"mandible": Shell(true, triangles)}
    chosen = true[bones.is_mandible][
        np.abs(np.linalg.norm(true[bones.is_mandible] - gonion, axis=1) - 6).argmin()
    ]
    found = register_skull(bones, shell, given={"gonion_left": chosen})
    assert np.linalg.norm(found.vertices[bones.landmarks["gonion_left"]] - chosen) < 0.5
    assert (found.sources["gonion_left"], found.sources["gonion_right"]) == ("user", "shape")
    with pytest.raises(InputError, match="from RAS"):
        register_skull(bones, shell, given={"gonion_left": gonion + 90})


def test_a_real_ct_gives_a_whole_mandible_and_a_cranium_without_the_spine(test_data):
    parts = extract_skull(read_volume(test_data / "ct/head.nii.gz")).parts
    mandible, cranium, skin = (parts[name].vertices for name in ("mandible", "cranium", "skin"))
    # Both condyles, about 10 cm apart and equally high, reach up to the skull's base.
    middle = mandible[:, 0].mean()
    sides = [mandible[side * (mandible[:, 0] - middle) > 0] for side in (-1, 1)]
    tops = np.array([own[(own[:, 2] + own[:, 1]).argmax()] for own in sides])
    assert 85 < np.ptp(tops[:, 0]) < 115 and np.ptp(tops[:, 2]) < 6
    assert KDTree(cranium).query(tops)[0].max() < 6
    assert cranium[:, 2].min() > tops[:, 2].mean() - 45
    assert skin[:, 1].max() < cranium[:, 1].max() + 50  # the table lies further back
