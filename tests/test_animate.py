import json
import struct
import subprocess
import sys

import numpy as np
import pytest
from made_up_heads import made_up_fit
from PIL import Image, ImageSequence
from test_export import obj_rows, validate
from wrinkled_heads import DEPTH_MM, WEIGHTS, amount, groove, wrinkled

from headsmith.errors import InputError, UsageError
from headsmith.formats.exr import exr_bytes, exr_pixels
from headsmith.formats.images import png_bytes, png_pixels
from headsmith.formats.samples import sample_folder
from headsmith.formats.weights.reading import typed_clip
from headsmith.models.tension.files import wrinkle_files
from headsmith.models.tension.folders import read_head
from headsmith.models.tension.head import normals_of
from headsmith.models.tension.rig import rig_files
from headsmith.schemas.settings import Settings
from headsmith.schemas.tension import TensionSettings
from headsmith.store.locations import Location
from headsmith.tasks.animation import (
    NO_WRINKLE_MAPS,
    check_folders,
    photo_clip,
    write_animation,
)
from headsmith.tasks.output import TOP, OutputFolder

TAKE = "Time;MouthSmileLeft;MouthSmileRight\r\n0;0;0\r\n0,125;0,6;0,6\r\n0,25;0,1;0\r\n"


def write(folder, files):
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return Location.parse(folder)


@pytest.fixture(scope="module")
def files(head_model):
    """A person's folder of a dataset."""
    rig, neutral, maps = wrinkled(head_model)
    skin = {
        "albedo.png": png_bytes(neutral.albedo),
        "displacement.exr": exr_bytes(neutral.displacement_mm),
    }
    return rig_files(rig) | skin | wrinkle_files(maps)


@pytest.fixture(scope="module")
def out(files, tmp_path_factory):
    """The command's output for a short smile."""
    folder = tmp_path_factory.mktemp("animate")
    write(folder / "head", files)
    (folder / "take.csv").write_bytes(TAKE.encode("utf-8-sig"))
    command = [sys.executable, "-m", "headsmith", "animate", "head", "--out", "out"]
    done = subprocess.run([*command, "--csv", "take.csv"], cwd=folder, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"3 frames over 0.25 s" in done.stdout
    return folder / "out"


def test_the_strongest_frame_is_posed_with_its_wrinkles(head_model, files, out):
    smiling = head_model.vertices(None, head_model.expression_weights(WEIGHTS["smile"]))
    vertices = obj_rows(out / "posed.obj", "v")
    np.testing.assert_allclose(vertices, smiling[: len(vertices)], atol=1e-3)
    height = exr_pixels((out / "displacement.exr").read_bytes())
    deeper = exr_pixels(files["displacement.exr"]) - height
    assert amount(deeper, groove(head_model, "smile")) > 0.8 * DEPTH_MM


def test_the_normal_map_shows_the_blended_displacement(head_model, out):
    head = read_head(head_model, Location.parse(out.parent / "head"))
    wanted = normals_of(head.rig, exr_pixels((out / "displacement.exr").read_bytes())).astype(int)
    near = groove(head_model, "smile") > 0.1
    error = np.abs(png_pixels((out / "normal.png").read_bytes()) - wanted)[near].mean()
    assert error < 0.25 * np.abs(head.normal - wanted)[near].mean()


def test_a_neutral_frame_has_the_heads_own_maps(files, out):
    for name in ("albedo.png", "displacement.exr"):
        assert (out / "frames/00000" / name).read_bytes() == files[name]
        assert (out / "frames/00001" / name).read_bytes() != files[name]


def test_the_gltf_holds_the_clip_by_the_morph_targets_names(out):
    data = (out / "animation.glb").read_bytes()
    (length,) = struct.unpack_from("<I", data, 12)
    document = json.loads(data[20 : 20 + length])

    def values(index):
        accessor = document["accessors"][index]
        start = 28 + length + document["bufferViews"][accessor["bufferView"]]["byteOffset"]
        return np.frombuffer(data, "<f4", accessor["count"], start)

    (sampler,) = document["animations"][0]["samplers"]
    left = document["meshes"][0]["extras"]["targetNames"].index("mouthSmileLeft")
    assert values(sampler["input"]).tolist() == [0, 0.125, 0.25]
    np.testing.assert_allclose(values(sampler["output"]).reshape(3, -1)[:, left], [0, 0.6, 0.1])


@pytest.mark.parametrize("name", ["animation.glb", "posed.glb"])
def test_the_validator_finds_no_fault(out, name):
    issues = validate(out / name)["issues"]
    assert issues["numErrors"] == issues["numWarnings"] == 0, issues


def test_the_preview_moves_and_lasts_as_long_as_the_clip(out):
    with Image.open(out / "preview.gif") as gif:
        frames = [
            (np.asarray(frame.convert("L"), float), frame.info["duration"])
            for frame in ImageSequence.Iterator(gif)
        ]
    assert (np.abs(frames[1][0] - frames[0][0]) > 20).sum() > 200
    assert sum(duration for _, duration in frames[:-1]) == 250


def test_a_photo_head_without_wrinkle_maps_animates_and_says_so(head_model, files, tmp_path):
    fit = made_up_fit(head_model).model_dump_json().encode()
    folder = write(tmp_path / "head", {"head.json": fit, "albedo.png": files["albedo.png"]})
    clip, out = typed_clip(["neutral"], head_model.expression_names), tmp_path / "out"
    head = read_head(head_model, folder)
    record = write_animation(head, clip, Location.parse(out), TensionSettings(), 10, 256)
    assert (record["notes"], record["wrinkle_maps"]) == ([NO_WRINKLE_MAPS], None)
    assert (out / "albedo.png").read_bytes() == files["albedo.png"]
    opened = head.pose(head_model.expression_weights({"jawOpen": 1.0}).numpy())
    assert (opened.vertices - head.rig.rest).norm(dim=1).max() > 10


def test_a_photos_smile_is_retargeted_and_a_picture_of_no_face_is_named(head_model, tmp_path):
    astronaut = next(path for path in sample_folder().iterdir() if "astronaut" in path.name)
    (weights,) = photo_clip(head_model, Location.parse(astronaut), Settings()).weights
    named = dict(zip(head_model.expression_names, weights, strict=True))
    assert min(named["mouthSmileLeft"], named["mouthSmileRight"]) > 0.2
    Image.new("RGB", (200, 200), "grey").save(tmp_path / "wall.png")
    with pytest.raises(InputError, match=r"wall\.png: no face"):
        photo_clip(head_model, Location.parse(tmp_path / "wall.png"), Settings())


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("rig.safetensors", b"\0" * 20, r"rig\.safetensors cannot be used"),
        ("albedo.png", b"\x89PNG", r"albedo\.png cannot be used"),
        ("wrinkles.json", b"{}", r"wrinkles\.json cannot be used"),
        ("expanded_offset.exr", None, r"expanded_offset\.exr is missing"),
        ("compressed_albedo.png", b"x", "wrinkle maps in .* cannot be used"),
    ],
)
def test_a_damaged_head_is_refused_by_name(head_model, files, tmp_path, name, data, words):
    damaged = {key: value for key, value in (files | {name: data}).items() if value}
    damaged.pop("displacement.exr")
    with pytest.raises(InputError, match=words):
        read_head(head_model, write(tmp_path / "head", damaged))


def test_no_file_of_the_users_or_of_another_command_is_replaced(out, tmp_path):
    head = Location.parse(out.parent / "head")
    check_folders(head, Location.parse(out))
    with pytest.raises(UsageError, match="would be replaced"):
        check_folders(head, head)
    taken = Location.parse(tmp_path)
    OutputFolder(taken, taken, "photos").publish(TOP, "photos", {})
    with pytest.raises(UsageError, match="another command's output"):
        check_folders(head, Location.parse(tmp_path))
    with pytest.raises(UsageError, match="not a head's folder"):
        check_folders(Location.parse(tmp_path), Location.parse(out))
