"""`headsmith skin`, as a user runs it."""

import json
import subprocess
import sys

import numpy as np
import OpenEXR
import pytest
from in_process import command
from made_up_skin import dotted_skin
from PIL import Image

from headsmith.schemas.skin import PARAMETER_NAMES


def skin(folder, *arguments):
    command = [sys.executable, "-m", "headsmith", "skin", *arguments, "--out", "out"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)


def test_a_grey_oblong_patch_gives_its_parameters_and_displacement(tmp_path):
    pixels, true_mm, _ = dotted_skin(0, 1.1, 150, (110, 170))
    Image.fromarray(pixels[..., 1].astype(np.uint16) * 257).save(tmp_path / "cheek.tif")
    done = skin(tmp_path, "cheek.tif", "--mm-per-pixel", "0.1")
    assert (done.returncode, done.stderr) == (0, "")
    found = json.loads((tmp_path / "out/skin.json").read_text())
    assert set(PARAMETER_NAMES) < set(found)
    assert (found["source"], found["width"], found["height"]) == ("measured", 170, 110)
    assert found["confidence"] > 0.5
    assert found["pore_distance_mm"] == pytest.approx(true_mm, rel=0.1)
    assert found["direction_deg"] == pytest.approx(150, abs=5)
    (channel,) = OpenEXR.File(str(tmp_path / "out/displacement.exr")).channels().values()
    assert np.corrcoef(channel.pixels.ravel(), pixels[..., 1].ravel())[0, 1] > 0.4


def test_a_heads_maps_are_not_replaced(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/head.json").write_text("{}")
    (tmp_path / "card.png").touch()
    done = skin(tmp_path, "card.png", "--mm-per-pixel", "0.1")
    assert (done.returncode, "holds a head" in done.stderr) == (2, True)


def test_a_flat_patch_is_said_to_be_the_prior(tmp_path):
    Image.new("RGB", (64, 64), "tan").save(tmp_path / "card.jpg")
    done = skin(tmp_path, "card.jpg", "--mm-per-pixel", "0.1")
    assert done.returncode == 0
    assert "No pores show" in done.stdout
    found = json.loads((tmp_path / "out/skin.json").read_text())
    assert (found["source"], found["confidence"]) == ("prior", 0)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("card.png", 2, "Missing option '--mm-per-pixel'"),
        ("card.png --mm-per-pixel 0", 2, "above 0, not 0"),
        ("card.png --mm-per-pixel -0.1", 2, "above 0, not -0.1"),
        ("card.png --mm-per-pixel nan", 2, "above 0, not nan"),
        ("card.png --mm-per-pixel 0.01", 1, "card.png: the patch is too small"),
        ("card.png --mm-per-pixel 10", 1, "card.png: the patch is too large"),
        ("none.png --mm-per-pixel 0.1", 2, "none.png does not exist"),
        ("words.png --mm-per-pixel 0.1", 1, "words.png: the file is not a"),
    ],
)
def test_bad_input_gets_a_clear_error_and_no_files(tmp_path, monkeypatch, arguments, status, words):
    Image.new("RGB", (64, 64), "tan").save(tmp_path / "card.png")
    (tmp_path / "words.png").write_text("not a picture")
    monkeypatch.chdir(tmp_path)
    done = command("skin", *arguments.split(), "--out", "out")
    assert done.status == status
    assert words in done.text
    assert "Traceback" not in done.text
    assert not (tmp_path / "out").exists()
