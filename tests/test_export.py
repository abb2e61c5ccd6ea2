import dataclasses
import io
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch
import trimesh
from made_up_heads import COLOURS, FROWN, SMILE, made_up_fit, plain_maps
from PIL import Image
from scipy.spatial import KDTree

from headsmith.models.head.export import head_files
from headsmith.models.head.model import MATERIALS

TESTS = Path(__file__).parent
VALIDATOR = TESTS.parent / "node_modules/gltf-validator"
VALIDATE = """
const [validator, file] = process.argv.slice(1);
require(validator).validateBytes(new Uint8Array(require("fs").readFileSync(file)))
  .then((report) => console.log(JSON.stringify(report)));
"""
NECK_TURN_RAD = 0.4


def export(model, fit, folder):
    for name, pixels in plain_maps().items():
        Image.fromarray(pixels).save(folder / f"{name}.png")
    maps = {name: (folder / f"{name}.png").read_bytes() for name in COLOURS}
    for name, data in head_files(model, fit, maps).items():
        (folder / name).write_bytes(data)
    return folder


def validate(path):
    if not (shutil.which("node") and VALIDATOR.is_dir()):
        pytest.skip("needs `npm install --no-save --no-package-lock --prefix . gltf-validator`")
    command = ["node", "-e", VALIDATE, VALIDATOR, path]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def obj_rows(path, kind):
    lines = path.read_text().splitlines()
    rows = [line.replace("/", " ").split()[1:] for line in lines if line.startswith(f"{kind} ")]
    return np.array(rows, dtype=float)


@pytest.fixture(scope="module")
def fit(head_model):
    return made_up_fit(head_model)


@pytest.fixture(scope="module")
def identity(fit):
    return torch.tensor(fit.identity)


@pytest.fixture(scope="module")
def folder(head_model, fit, tmp_path_factory):
    return export(head_model, fit, tmp_path_factory.mktemp("head"))


@pytest.fixture(scope="module")
def glb_meshes(folder):
    scene = trimesh.load(folder / "head.glb", process=False)
    return {mesh.visual.material.name: mesh for mesh in scene.geometry.values()}


@pytest.mark.parametrize(
    ("name", "expression"), [("neutral.obj", {}), ("posed.obj", SMILE), ("posed_2.obj", FROWN)]
)
def test_objs_hold_skin_and_eyes_in_the_models_order(
    head_model, identity, folder, name, expression
):
    expected = head_model.vertices(identity, head_model.expression_weights(expression))
    shown = head_model.material_mask("skin", "eyes")
    triangles = head_model.triangles[shown]
    np.testing.assert_allclose(
        obj_rows(folder / name, "v"), expected[triangles.unique()], atol=1e-4
    )
    corners = obj_rows(folder / name, "f").astype(int).reshape(-1, 3, 2) - 1
    np.testing.assert_array_equal(corners[..., 0], triangles)
    uvs = obj_rows(folder / name, "vt")[corners[..., 1]] * (1, -1) + (0, 1)
    np.testing.assert_allclose(uvs, head_model.corner_uvs[shown], atol=1e-6)


def test_trimesh_finds_each_obj_materials_texture(head_model, folder):
    scene = trimesh.load(folder / "neutral.obj", process=False)
    found = {
        mesh.visual.material.name: (len(mesh.faces), mesh.visual.material.image.getpixel((0, 0)))
        for mesh in scene.geometry.values()
    }
    assert found == {
        "skin": (head_model.material_mask("skin").sum(), COLOURS["albedo"]),
        "eyes": (head_model.material_mask("eyes").sum(), COLOURS["eyes"]),
    }


@pytest.mark.parametrize(("material", "texture"), list(zip(MATERIALS, COLOURS, strict=True)))
def test_glb_holds_the_textured_neutral_head_in_metres(
    head_model, identity, glb_meshes, material, texture
):
    mesh, chosen = glb_meshes[material], head_model.material_mask(material)
    corners = head_model.vertices(identity)[head_model.triangles[chosen]]
    np.testing.assert_allclose(mesh.triangles, corners / 1000, atol=1e-7)
    uvs = mesh.visual.uv[mesh.faces] * (1, -1) + (0, 1)  # trimesh turns v over, as in OBJ
    np.testing.assert_allclose(uvs, head_model.corner_uvs[chosen], atol=1e-6)
    assert mesh.visual.material.baseColorTexture.getpixel((0, 0)) == COLOURS[texture]


def test_glb_joints_lie_at_the_heads_own_in_metres(head_model, identity, folder):
    graph = trimesh.load(folder / "head.glb", process=False).graph
    places = [graph[name][0][:3, 3] for name in head_model.joint_names]
    np.testing.assert_allclose(places, head_model.joints(identity) / 1000, atol=1e-6)


def test_glb_normals_face_outwards_and_agree_across_uv_seams(folder):
    loaded = trimesh.exchange.gltf.load_glb(io.BytesIO((folder / "head.glb").read_bytes()))
    skin = next(iter(loaded["geometry"].values()))
    normals = skin["vertex_normals"]
    twins = KDTree(skin["vertices"]).query_pairs(1e-9, output_type="ndarray")
    assert len(twins) > 10
    np.testing.assert_array_equal(normals[twins[:, 0]], normals[twins[:, 1]])
    flat = trimesh.Trimesh(skin["vertices"], skin["faces"], process=False).face_normals
    assert np.median((normals[skin["faces"][:, 0]] * flat).sum(axis=1)) > 0.97


def test_morphed_normals_are_those_of_the_morphed_mesh(head_model, fit, folder, tmp_path):
    def skin_of(path):
        data = path.read_bytes()
        length = int.from_bytes(data[12:16], "little")
        document = json.loads(data[20 : 20 + length])

        def read(view, dtype):
            view = document["bufferViews"][view["bufferView"]]
            return np.frombuffer(
                data[28 + length + view["byteOffset"] :][: view["byteLength"]], dtype
            )

        skin = document["meshes"][0]["primitives"][0]
        normals = read(document["accessors"][skin["attributes"]["NORMAL"]], "<f4").reshape(-1, 3)
        sparse = document["accessors"][skin["targets"][jaw]["NORMAL"]]["sparse"]
        morphed = normals.copy()
        morphed[read(sparse["indices"], "<u2")] += read(sparse["values"], "<f4").reshape(-1, 3)
        return normals, morphed

    jaw = head_model.expression_names.index("jawOpen")
    template = head_model.template + head_model.expression_basis[jaw]
    gaping = export(dataclasses.replace(head_model, template=template), fit, tmp_path)
    normals, morphed = skin_of(folder / "head.glb")
    assert np.abs(morphed - normals).max() > 0.3
    np.testing.assert_allclose(morphed, skin_of(gaping / "head.glb")[0], atol=0.01)


def test_the_khronos_validator_finds_nothing(folder):
    report = validate(folder / "head.glb")
    assert report["issues"]["messages"] == []
    assert report["info"]["hasSkins"] and report["info"]["hasMorphTargets"]


def test_a_model_of_skin_alone_with_no_expressions_is_valid_too(head_model, tmp_path):
    skin = head_model.material_mask("skin")
    model = dataclasses.replace(
        head_model,
        triangles=head_model.triangles[skin],
        corner_uvs=head_model.corner_uvs[skin],
        triangle_materials=head_model.triangle_materials[skin],
        expression_names=(),
        expression_basis=head_model.expression_basis[:0],
    )
    export(model, made_up_fit(model, [{}]), tmp_path)
    assert "eyes" not in (tmp_path / "head.mtl").read_text()
    report = validate(tmp_path / "head.glb")
    assert report["issues"]["messages"] == []
    assert report["info"]["materialCount"] == 1


@pytest.mark.skipif(not shutil.which("blender"), reason="needs Blender")
def test_blender_gets_a_life_size_head_with_working_keys_and_bones(
    head_model, identity, folder, tmp_path
):
    command = ["blender", "--background", "--factory-startup", "--python-exit-code", "1"]
    command += ["--python", TESTS / "blender_probe.py", "--", folder / "head.glb"]
    command += [tmp_path / "seen.npz", "neck", str(NECK_TURN_RAD)]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    seen = np.load(tmp_path / "seen.npz")

    def in_model_frame(points):
        return points[..., [0, 2, 1]] * (1000, 1000, -1000)

    assert tuple(seen["keys"]) == head_model.expression_names
    assert set(seen["bones"]) == set(head_model.joint_names)
    assert tuple(seen["materials"]) == MATERIALS
    assert list(seen["image_widths"]) == [16] * 3
    assert 0.14 < np.ptp(seen["rest"][:, 0]) < 0.22  # from ear to ear

    neutral = head_model.vertices(identity)
    distances, source = KDTree(neutral).query(in_model_frame(seen["rest"]))
    assert distances.max() < 0.001
    offsets = in_model_frame(seen["shapes"] - seen["rest"])
    np.testing.assert_allclose(offsets, head_model.expression_basis[:, source], atol=0.01)

    pose = torch.zeros(len(head_model.joint_names), 3)
    pose[head_model.joint_names.index("neck"), 0] = NECK_TURN_RAD
    nodding = head_model.vertices(identity, pose=pose)
    np.testing.assert_allclose(in_model_frame(seen["turned"]), nodding[source], atol=0.05)
