"""The renderer of synthetic samples, against closed forms on flat panels."""

import dataclasses

import numpy as np
import pytest
import torch

from headsmith.formats.srgb import bytes_to_linear
from headsmith.render.portrait import portrait
from headsmith.render.scene import Finish, Scene
from headsmith.render.sensor import developed
from headsmith.schemas.synth import Lamp, Lighting, Sensor

SIZE, DISTANCE, PIXEL_MM = 64, 1000.0, 4.0
K = torch.tensor([[DISTANCE / PIXEL_MM, 0, 32], [0, DISTANCE / PIXEL_MM, 32], [0, 0, 1]])
MATTE = Finish(torch.tensor([[[0.5, 0.5, 0.5, 0.0]]]), 0.3)


def panel(half_mm, depth=DISTANCE, finish=MATTE, lean=0.0, yield_mm=0.0):
    """A square that faces the camera, with u to the right and v down."""
    corners = torch.tensor([[-1.0, -1], [-1, 1], [1, 1], [1, -1]])
    vertices = torch.cat([corners * half_mm, depth + lean * half_mm * corners[:, :1]], 1)
    triangles = torch.tensor([[0, 1, 2], [0, 2, 3]])
    uvs, yields = (corners[triangles] + 1) / 2, torch.full((4,), yield_mm)
    return Scene(vertices, triangles, uvs, torch.ones(4), [(finish, 2)], yields)


def draw(*parts, towards=(0.0, 0.0, -1.0)):
    lamp = Lamp(towards=towards, colour=(1, 1, 1), softness_mm=3)
    light = Lighting(lamps=[lamp], sky=(0, 0, 0), ground=(0, 0, 0), up=(0, -1, 0))
    return portrait(Scene.joined(parts), K, SIZE, light, torch.tensor([0, 0, DISTANCE]))


def test_labels_and_brightness_are_those_of_a_leaning_plane():
    picture = draw(panel(100, lean=0.75))
    ray = (40 - 32) * PIXEL_MM / DISTANCE
    depth = DISTANCE / (1 - 0.75 * ray)
    assert picture.depth_mm[32, 40] == pytest.approx(depth, abs=0.01)
    assert picture.uvs[32, 40].tolist() == pytest.approx([0.5 + ray * depth / 200, 0.5], abs=1e-4)
    assert picture.normals[32, 40].tolist() == pytest.approx([0.6, 0, -0.8], abs=1e-4)
    assert picture.colour[32, 40].tolist() == pytest.approx([0.5 * 0.8] * 3, abs=0.01)
    assert picture.triangle[0, 0] == -1 and picture.depth_mm[0, 0] == 0


def test_an_edge_through_a_pixel_half_covers_it():
    picture = draw(panel(10.1 * PIXEL_MM))
    assert picture.coverage[32, 41:44].tolist() == [1, 0.5, 0]
    assert picture.colour[32, 41:44, 0].tolist() == pytest.approx([0.5, 0.25, 0], abs=0.01)


def test_a_shadow_falls_where_the_lamp_sends_it():
    picture = draw(panel(120), panel(20, DISTANCE - 80), towards=(-0.6, 0.0, -0.8))
    shift_px = round(80 * 0.75 / PIXEL_MM)
    assert picture.colour[32, 32 + shift_px, 0] < 0.01
    assert picture.colour[32, 32 - shift_px, 0] == pytest.approx(0.4, abs=0.01)


def test_a_highlight_lies_where_the_lamp_is_mirrored():
    glossy = Finish(torch.tensor([[[0.0, 0, 0, 1]]]), 0.05)
    aside = np.sin(np.arctan(15 * PIXEL_MM / DISTANCE))
    picture = draw(panel(120, finish=glossy), towards=(aside, 0, -np.sqrt(1 - aside**2)))
    assert divmod(int(picture.colour[..., 0].argmax()), SIZE) == (32, 47)


def test_relief_that_rises_to_the_right_and_upwards_faces_left_and_down():
    bumpy = dataclasses.replace(MATTE, slopes=torch.tensor([0.3, 0.4]).expand(4, 4, 2))
    expected = np.array([-0.3, 0.4, -1]) / np.sqrt(1.25)
    assert draw(panel(100, finish=bumpy)).normals[30, 30].numpy() == pytest.approx(
        expected, abs=1e-4
    )


def test_a_part_that_yields_stays_under_the_one_it_breaks_through():
    assert draw(panel(100), panel(20, DISTANCE - 2)).triangle[32, 33] >= 2
    assert draw(panel(100), panel(20, DISTANCE - 2, yield_mm=4)).triangle[32, 33] < 2


def test_points_behind_a_surface_or_outside_the_picture_are_hidden():
    points = torch.tensor([[32, 32, DISTANCE], [32, 32, 1010], [2, 2, 1010], [-3, 32, DISTANCE]])
    assert draw(panel(40)).shows(points).tolist() == [True, False, True, False]


def test_noise_grows_with_the_root_of_the_light():
    sensor = Sensor(
        gain=(1, 1, 1), blur_px=0, vignette=0, shot_noise=0.05, read_noise=0, jpeg_quality=90
    )
    for level in (0.1, 0.4):
        pixels = developed(torch.full((64, 64, 3), level), sensor, np.random.default_rng(0))
        assert bytes_to_linear(pixels).std() == pytest.approx(0.05 * level**0.5, rel=0.05)
