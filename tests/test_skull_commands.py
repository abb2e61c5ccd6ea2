import json
import struct
import subprocess
import sys

import numpy as np
import pytest
from made_up_heads import made_up_fit, plain_maps
from PIL import Image
from scipy.spatial.transform import Rotation
from test_export import obj_rows, validate

from headsmith.cli.skull import _sliders
from headsmith.errors import InputError, UsageError
from headsmith.flows.skull import SkullRun
from headsmith.formats.obj import encode_bare
from headsmith.models.skull.default import with_skull
from headsmith.models.tension.folders import read_head
from headsmith.reports import skull as pictures
from headsmith.reports import skull_motion
from headsmith.schemas.settings import Settings
from headsmith.schemas.skull import ESTIMATE, TissueSettings
from headsmith.store.locations import Location


@pytest.fixture(scope="module", autouse=True)
def small_pictures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pictures, "PANEL_PX", 48)
        for name, value in [("FILM_PX", 32), ("STILL_PX", 32), ("EVERY", 30)]:
            patch.setattr(skull_motion, name, value)
        yield


@pytest.fixture(scope="module")
def root(head_model, tmp_path_factory):
    """With two heads as `photos` writes them."""
    root = tmp_path_factory.mktemp("skull")
    for seed, name in enumerate(["ada", "bo"]):
        (root / name).mkdir()
        (root / name / "head.json").write_text(made_up_fit(head_model, seed=seed).model_dump_json())
        for material, pixels in plain_maps().items():
            Image.fromarray(pixels).save(root / name / f"{material}.png")
    return root


def run(root, use, out, **settings):
    return SkullRun(use, str(root / out), Settings(store=str(root / "store"), **settings))


def document(path):
    data = path.read_bytes()
    return json.loads(data[20 : 20 + struct.unpack_from("<I", data, 12)[0]])


@pytest.fixture(scope="module")
def inferred(root):
    return run(root, "infer", "inferred").infer(str(root / "ada"))


@pytest.fixture(scope="module")
def simulated(root):
    tissue = TissueSettings(spacing_mm=14, shake_hz=6)
    return run(root, "simulate", "moved", tissue=tissue).simulate(str(root / "ada"))


def test_an_inferred_skull_is_measured_and_labelled_in_every_file(root, inferred):
    out = root / "inferred"
    assert json.loads((out / "skull.json").read_text()) == inferred
    mandible, marks = obj_rows(out / "mandible.obj", "v"), inferred["landmarks"]
    assert np.linalg.norm(mandible - marks["gonion_left"], axis=1).min() < 0.01
    width = np.linalg.norm(np.subtract(marks["gonion_left"], marks["gonion_right"]))
    assert inferred["measures_mm"]["mandible_width"] == pytest.approx(width, abs=0.1)
    assert 45 < inferred["measures_mm"]["ramus_height"] < 75
    assert inferred["label"] == document(out / "skull.glb")["asset"]["extras"]["label"] == ESTIMATE
    assert all(ESTIMATE in (out / f"{name}.obj").read_text() for name in ("cranium", "mandible"))


def test_an_edit_keeps_detail_and_texture_and_is_a_head_again(head_model, root, inferred):
    record = run(root, "edit", "edited").edit(str(root / "inferred"), {"jaw_width": 2}, None)
    gain = record["measures_mm"]["mandible_width"] - inferred["measures_mm"]["mandible_width"]
    assert gain == pytest.approx(8, abs=0.3)
    assert (root / "edited/albedo.png").read_bytes() == (root / "ada/albedo.png").read_bytes()
    before, after = (
        read_head(head_model, Location.parse(root / k)).rig.rest for k in ("ada", "edited")
    )
    travel = (after - before).norm(dim=1)
    assert travel[head_model.regions["forehead"] > 0.5].max() < 0.05 < 3 < travel.max()
    fuller = run(root, "lipo", "fuller").lipo([str(root / "edited")], 5)
    assert fuller["landmarks"] == record["landmarks"]


def test_random_traits_follow_the_seed_and_leave_the_named_one(root):
    first, again, other = (
        run(root, "edit", "random").edit(str(root / "ada"), {"chin_width": 1}, seed)["change"]
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert first["chin_width"] == other["chin_width"] == 1


def test_fuse_says_how_near_each_bone_is_to_its_donor(root):
    gaps = run(root, "fuse", "fused").fuse(str(root / "ada"), str(root / "bo"))["distances_mm"]
    assert gaps["cranium_from_upper"] < gaps["cranium_from_lower"]
    assert gaps["mandible_from_lower"] < gaps["mandible_from_upper"]


def test_lipo_leaves_out_a_bad_input_and_goes_on(root):
    (root / "broken.jpg").write_bytes(b"no picture")
    inputs = [str(root / name) for name in ("ada", "broken.jpg", "bo")]
    record = run(root, "lipo", "personal").lipo(inputs, -4)
    assert (record["lipo_map"], len(record["seen_mm"])) == ("personal", 2)
    assert any("broken.jpg" in note for note in record["notes"])
    assert np.asarray(Image.open(root / "personal/lipo_map.png")).max() > 240


def test_a_folder_stands_for_its_photos(root):
    (root / "album").mkdir()
    for name in ("a.jpg", "b.jpg"):
        (root / "album" / name).write_bytes(b"no picture")
    with pytest.raises(InputError, match=r"(?s)None of the inputs.*a\.jpg.*b\.jpg"):
        run(root, "lipo", "x").lipo([str(root / "album")], 3)


def test_a_mandible_in_metres_is_completed_in_its_own_frame(head_model, root):
    model = with_skull(head_model)
    truth = model.anatomy(model.identity_mean, traits=model.skull.trait_weights({"jaw_width": 2}))
    bones = Rotation.from_rotvec([2, 0.3, 1]).apply(truth.bones.numpy()) / 1000 + 0.4
    lower, triangles = model.skull.is_mandible.numpy(), model.skull.triangles.numpy()
    own = triangles[lower[triangles[:, 0]]] - (~lower).sum()
    (root / "jaw.obj").write_bytes(encode_bare(bones[lower], own, decimals=7))
    record = run(root, "complete", "whole").complete(str(root / "jaw.obj"), None, None, 1, 0)
    assert record["given"] == "mandible" and "metres" in record["notes"][0]
    best, variant = (obj_rows(root / k / "cranium.obj", "v") for k in ("whole", "whole/variants/1"))
    assert 1000 * np.linalg.norm(best - bones[~lower], axis=1).mean() < 6
    assert 1000 * np.linalg.norm(best - variant, axis=1).mean() > 1


def test_the_tissue_moves_keeps_its_volume_stays_off_the_bone_and_comes_to_rest(root, simulated):
    own = simulated["simulation"]
    assert own["shake_mm"] > 1 and own["push_mm"] > 3
    assert own["volume_change"] < 0.05 and own["least_bone_distance_mm"] > 0
    assert own["final_offset_mm"] < 0.05
    [animation] = document(root / "moved/simulation.glb")["animations"]
    paths = {channel["target"]["path"] for channel in animation["channels"]}
    assert paths == {"weights", "rotation", "translation"}


@pytest.mark.parametrize("name", ["inferred/skull.glb", "moved/simulation_skull.glb"])
def test_the_validator_finds_no_fault(root, inferred, simulated, name):
    assert validate(root / name)["issues"]["numErrors"] == 0


def test_wrong_inputs_are_named(root, inferred):
    (root / "flat.obj").write_bytes(encode_bare(0.001 * np.eye(3), np.array([[0, 1, 2]])))
    with pytest.raises(UsageError, match="does not exist"):
        run(root, "infer", "x").infer(str(root / "nobody"))
    with pytest.raises(UsageError, match="not a head's folder"):
        run(root, "infer", "x").infer(str(root))
    with pytest.raises(UsageError, match="another folder"):
        run(root, "infer", "inferred").infer(str(root / "inferred"))
    with pytest.raises(UsageError, match="would be replaced"):
        run(root, "infer", "ada")
    with pytest.raises(UsageError, match=r"no trait nose.*jaw_advance"):
        run(root, "edit", "x").edit(str(root / "ada"), {"nose": 1}, None)
    with pytest.raises(InputError, match=r"flat\.obj"):
        run(root, "complete", "x").complete(str(root / "flat.obj"), None, None, 0, 0)
    assert not (root / "x").exists()


@pytest.mark.parametrize("text", ["jaw_width", "jaw_width=nan", "jaw_width=9", "=1", "a=1,a=2"])
def test_bad_sliders_are_refused(text):
    with pytest.raises(UsageError, match="--traits"):
        _sliders([text])


def test_the_command_refuses_wrong_usage_before_it_loads_a_model(root):
    command = [sys.executable, "-m", "headsmith", "skull", "edit", "ada", "--out", "y"]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.returncode == 2 and "--traits" in done.stderr
