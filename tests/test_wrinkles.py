"""Folds from renderings of the mean head, whose relief and colour are known."""

import dataclasses

import numpy as np
import pytest
from painted_heads import Groove, marks, mottled, photograph, texel_places

from headsmith.models.wrinkles.folds import find_folds
from headsmith.models.wrinkles.skin_view import FOLDS_PX, skin_views

GROOVES = (
    Groove(-18, 34, 5, 0.15, 0.5),
    Groove(18, 44, -10, 0.3, 0.9),
    Groove(42, -35, 30, 0.2, 0.6, 22),
)
DARK_SKIN = (0.12, 0.06, 0.04)


@pytest.fixture(scope="module")
def places(head_model):
    return texel_places(head_model, FOLDS_PX)


def folds_of(model, scene):
    return find_folds(model, skin_views(model, *scene))


@pytest.mark.parametrize("lamp", [(0.0, 0.55, 0.5), (0.0, -0.45, 0.55)])
def test_a_groove_is_found_from_shading_alone_whichever_side_is_lit(head_model, places, lamp):
    found = folds_of(head_model, photograph(head_model, GROOVES, lamp=lamp)).displacement_mm
    for groove in GROOVES:
        true, ours = groove.section(places, found)
        assert np.corrcoef(true, ours)[0, 1] > 0.6
        assert np.std(true - ours) < 0.85 * np.std(true)


def test_depths_are_in_millimetres_on_dark_and_mottled_skin_too(head_model, places):
    grooves = [dataclasses.replace(groove, darkening=0.15) for groove in GROOVES]
    scene = photograph(head_model, grooves, mottled(np.random.default_rng(0)), skin=DARK_SKIN)
    found = folds_of(head_model, scene).displacement_mm
    true, ours = np.hstack([groove.section(places, found) for groove in grooves])
    assert true @ ours / (true @ true) == pytest.approx(1, abs=0.35)
    assert np.std(true - ours) < 0.55 * np.std(true)


def test_colour_and_highlights_do_not_become_dents(head_model, places):
    def paint(points, colours):
        for mark in marks(head_model).values():
            colours = mark(points, colours)
        return colours

    found = folds_of(head_model, photograph(head_model, paint=paint)).displacement_mm
    x, y, _ = places.unbind(-1)
    painted = found[(x.abs() < 55) & (y > -100) & (y < 50)]
    assert painted.min() > -0.1
    assert painted.std() < 0.01


def test_a_hidden_cheek_borrows_its_folds_and_a_seen_one_does_not(head_model, places):
    groove = Groove(48, -35, 50, 0.3, 0.8, 22, darkening=0.15)
    twin = dataclasses.replace(groove, x_mm=-groove.x_mm, angle_deg=-groove.angle_deg)
    frontal, turned = (
        folds_of(head_model, photograph(head_model, [groove], yaw_deg=yaw)) for yaw in (0, 50)
    )
    true, seen, hidden = twin.section(places, frontal.displacement_mm, turned.displacement_mm)
    assert np.std(seen) < 0.1 * np.std(true)
    assert np.std(true - hidden) < 0.6 * np.std(true)
    assert frontal.coverage.mirrored < 0.05 < 0.15 < turned.coverage.mirrored


def test_two_photos_each_give_the_side_that_they_show(head_model, places):
    grooves = [Groove(x, y, 50, 0.3, 0.8, 22, darkening=0.15) for x, y in ((46, -32), (-46, -42))]
    (left, *first), (right, *second) = (
        photograph(head_model, grooves, yaw_deg=yaw) for yaw in (45, -45)
    )
    fit = left.model_copy(update={"views": left.views + right.views})
    folds = folds_of(head_model, (fit, first[0] + second[0], first[1] + second[1]))
    for groove in grooves:
        true, ours = groove.section(places, folds.displacement_mm)
        assert np.std(true - ours) < 0.6 * np.std(true)
    assert folds.coverage.mirrored < 0.05


@pytest.mark.parametrize("level", [0, 255])
def test_a_blank_photo_gives_a_flat_map(head_model, level):
    fit, [photo], faces = photograph(head_model, px_per_mm=1)
    blank = dataclasses.replace(photo, pixels=np.full_like(photo.pixels, level))
    found = folds_of(head_model, (fit, [blank], faces)).displacement_mm
    assert np.isfinite(found).all()
    assert found.std() < 0.02
