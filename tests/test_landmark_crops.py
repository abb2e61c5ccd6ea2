"""Crops keep their geometry to a fraction of a pixel, and the iris is measured at its edge."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from headsmith.models.landmarks.crops import Pyramid, Square, brighten, jittered_crops
from headsmith.models.landmarks.eyes import snap_to_limbus

SPOT = np.array([611.3, 402.8])


def rgb(grey):
    return np.repeat(grey.round().astype(np.uint8)[..., None], 3, axis=2)


def spot_picture(width_px):
    rows, columns = np.indices((1001, 1203))
    squared = (columns - SPOT[0]) ** 2 + (rows - SPOT[1]) ** 2
    return Pyramid(rgb(255 * np.exp(-squared / (2 * width_px**2))))


def spot_seen_in(crop, square):
    centre = ndimage.center_of_mass(np.asarray(crop, dtype=float)[..., 0])
    return square.to_picture((np.array(centre[::-1]) + 0.5) / crop.width)


@pytest.mark.parametrize("side", [40, 150, 700, 2500])
@pytest.mark.parametrize(("angle", "mirrored"), [(0, False), (0.6, True), (-2.5, False)])
def test_a_spot_in_a_crop_maps_back_to_where_it_is(side, angle, mirrored):
    square = Square(*(SPOT + side * np.array([0.11, -0.07])), side, angle, mirrored)
    crop = spot_picture(side / 30).crop(square, 96)
    np.testing.assert_allclose(spot_seen_in(crop, square), SPOT, atol=0.05 * side / 96)


@pytest.mark.parametrize("mirrored", [False, True])
def test_jittered_crops_differ_but_agree_on_where_a_spot_is(mirrored):
    square = Square(560, 440, 300, 0.4, mirrored)
    crops = list(jittered_crops(spot_picture(8), square, 96, count=5, metered=1))
    assert len({crop.tobytes() for crop, _ in crops}) == 5
    np.testing.assert_allclose([spot_seen_in(*crop) for crop in crops], [SPOT] * 5, atol=0.15)


def test_stripes_too_fine_for_a_crop_turn_even_grey():
    stripes = np.tile(255.0 * (np.arange(900) % 3 == 0), (900, 1))
    crop = np.asarray(Pyramid(rgb(stripes)).crop(Square(450, 450, 500, 0.3), 64))
    assert np.abs(crop - 85.0).max() < 12  # unfiltered, it would reach 170


def test_outside_the_picture_is_black():
    white = Pyramid(np.full((50, 100, 3), 255, np.uint8))
    crop = np.asarray(white.crop(Square(49.5, 24.5, 100), 100))
    assert (crop[25:75] == 255).all()
    assert not crop[:25].any() and not crop[75:].any()
    assert not np.asarray(white.crop(Square(900, 900, 100), 16)).any()


def test_brightening_undoes_a_low_exposure_and_spares_a_bright_picture():
    ramp = np.tile(np.arange(256.0), (256, 1))
    bright, half, quarter = (Image.fromarray(rgb(ramp * gain)) for gain in (1, 0.5, 0.25))
    assert brighten(bright) is bright
    lifted = np.asarray(brighten(quarter), dtype=float)
    assert lifted.max() > 200
    np.testing.assert_allclose(lifted, brighten(half), atol=5)


def drawn_eye(centre, radius):
    rows, columns = np.indices((200, 200))
    outside = np.hypot(columns - centre[0], rows - centre[1]) - radius
    return Pyramid(rgb(60 + 150 * np.clip(outside + 0.5, 0, 1)))


def iris_at(centre, radius):
    return np.add(centre, radius * np.array([[0, 0], [1, 0], [0, -1], [-1, 0], [0, 1]]))


OPEN_LIDS = np.array([[40, 85], [160, 85], [160, 120], [40, 120]])


@pytest.mark.parametrize("guess_px", [18, 20, 22.5])
def test_a_guessed_iris_snaps_to_the_drawn_one(guess_px):
    snapped = snap_to_limbus(drawn_eye((101.5, 100), 20), iris_at((100, 100), guess_px), OPEN_LIDS)
    np.testing.assert_allclose(snapped, iris_at((101.5, 100), 20), atol=0.25)


def test_an_iris_whose_edge_is_hidden_or_absent_keeps_its_guess():
    guess = iris_at((100, 100), 18)
    closed_lids = np.array([[40, 110], [160, 110], [160, 111], [40, 111]])
    blank = Pyramid(np.full((200, 200, 3), 30, np.uint8))
    np.testing.assert_allclose(snap_to_limbus(drawn_eye((100, 100), 20), guess, closed_lids), guess)
    np.testing.assert_allclose(snap_to_limbus(blank, guess, OPEN_LIDS), guess)
