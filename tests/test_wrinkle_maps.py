from dataclasses import replace

import numpy as np
import pytest
import torch
from made_up_heads import made_up_fit
from scipy.special import softmax
from wrinkled_heads import (
    DARKENING,
    DEPTH_MM,
    SIZE,
    WEIGHTS,
    amount,
    groove,
    groove_at,
    grooved,
    neutral_skin,
    wrinkled,
)

from headsmith.geometry.subdivision import Subdivision
from headsmith.geometry.surface import vertex_normals
from headsmith.models.registration.result import Registration
from headsmith.models.tension.aggregation import softmax_shares, wrinkle_maps
from headsmith.models.tension.blending import blend, wrinkle_weights
from headsmith.models.tension.cleaning import NO_CLEANED_NEUTRAL, clean_expression
from headsmith.models.tension.files import read_wrinkle_maps, wrinkle_files
from headsmith.models.tension.grafting import graft, nearest_donor
from headsmith.models.tension.maps import Skin
from headsmith.models.tension.resampling import as_levels, painted
from headsmith.models.tension.scanned import scanned_expression
from headsmith.models.tension.views import sort_views
from headsmith.schemas.registration import RegistrationSummary
from headsmith.schemas.tension import TensionSettings

UNRELATED = [
    {"jawOpen": 0.6},
    {"mouthPucker": 1.0},
    {"eyeBlinkLeft": 1.0, "eyeBlinkRight": 1.0},
    {"browDownLeft": 1.0, "browDownRight": 1.0},
]


@pytest.fixture(scope="module")
def person(head_model):
    return wrinkled(head_model)


def blended(person, weights, **settings):
    rig, neutral, maps = person
    vector = rig.model.expression_weights(weights)
    shares = wrinkle_weights(rig, maps, vector, TensionSettings(**settings))
    return blend(rig.model, neutral, maps, shares)


def recovered(person, name, weights, **settings):
    """The shares of a groove's depth and of its darkness that show in an expression."""
    rig, neutral, _ = person
    skin, pattern = blended(person, weights, **settings), groove(rig.model, name)
    darker = neutral.albedo[..., 0].astype(float) - skin.albedo[..., 0]
    deeper = neutral.displacement_mm - skin.displacement_mm
    return np.array([amount(deeper, pattern) / DEPTH_MM, amount(darker, pattern) / DARKENING])


@pytest.mark.parametrize("name", WEIGHTS)
def test_a_planted_wrinkle_comes_back_in_its_expression_and_no_unrelated_one(person, name):
    assert recovered(person, name, WEIGHTS[name]) == pytest.approx([1, 1], abs=0.2)
    others = [weights for other, weights in WEIGHTS.items() if other != name]
    for weights in (*others, *UNRELATED):
        assert recovered(person, name, weights) == pytest.approx([0, 0], abs=0.05), weights


def test_a_wrinkle_grows_with_its_expression_and_stays_as_the_jaw_opens(person):
    depths = [recovered(person, "smile", {"mouthSmileLeft": x})[0] for x in (0.1, 0.3, 0.6, 1.0)]
    assert depths[0] < 0.2 < depths[1] < depths[2] - 0.1
    assert depths[3] <= 1.01
    assert recovered(person, "smile", {"mouthSmileLeft": 0.8, "jawOpen": 0.3}).min() > 0.7


def test_without_selection_any_strain_of_the_same_sign_brings_a_wrinkle_out(person):
    shown = [recovered(person, "smile", each, selective=False)[0] for each in UNRELATED]
    assert max(shown) > 0.3


def test_a_bias_brings_wrinkles_out_at_rest(person):
    assert recovered(person, "surprise", {}, bias=0.5).min() > 0.7


@pytest.mark.parametrize(("weights", "strength"), [({}, 1), (WEIGHTS["smile"], 0)])
def test_zero_tension_gives_the_neutral_maps_exactly(person, weights, strength):
    skin = blended(person, weights, strength=strength)
    np.testing.assert_array_equal(skin.albedo, person[1].albedo)
    np.testing.assert_array_equal(skin.displacement_mm, person[1].displacement_mm)


def test_shares_are_a_softmax_among_strained_valid_expressions():
    tension = np.array([[0.30, 0.0, 90.0, 0.5], [0.31, 0.0, 0.0, 0.2]])
    shares = softmax_shares(tension, np.array([[1, 1, 1, 0], [1, 1, 1, 1]]), 0.01)
    np.testing.assert_allclose(shares[:, 0], softmax([30, 31]), atol=1e-6)
    np.testing.assert_allclose(shares[:, 1:], [[0, 1, 0], [0, 0, 1]], atol=1e-6)


@pytest.fixture(scope="module")
def spots(head_model):
    """Patches of the UV square: on the right cheek, the chin, and the top of the head."""
    places = painted(head_model, head_model.template.numpy(), SIZE)
    marks = head_model.landmarks["ibug68"].on(head_model.template).numpy()
    centres = (marks[[36, 48]].mean(0), marks[[57, 8]].mean(0), places[8, SIZE // 2])
    distances = (np.linalg.norm(places - centre, axis=-1) for centre in centres)
    return [distance < distance.min() + 4 for distance in distances]


def spoiled(skin, stained, bumped):
    albedo = as_levels(skin.albedo - 70.0 * stained[..., None])
    return Skin(albedo, skin.displacement_mm + 1.5 * bumped)


def test_cleaning_removes_what_was_cleaned_from_the_neutral_and_keeps_wrinkles(head_model, spots):
    (cheek, chin, crown), neutral = spots, neutral_skin()
    # The raw scan is also darker and has other noise, neither of which is an artefact.
    raw = spoiled(neutral_skin((175, 125, 105), seed=1), cheek, chin)
    smile = grooved(head_model, "smile", neutral)
    dirty = replace(smile, skin=spoiled(smile.skin, cheek | crown, chin | crown))
    cleaned = clean_expression(head_model, dirty, neutral, raw)
    skin, everywhere = cleaned.skin, cheek | chin | crown
    assert np.abs(skin.albedo.astype(int) - neutral.albedo)[everywhere].mean() < 0.5
    assert np.abs(skin.displacement_mm - neutral.displacement_mm)[everywhere].mean() < 0.01
    deeper = neutral.displacement_mm - skin.displacement_mm
    assert amount(deeper, groove(head_model, "smile")) > 0.9 * DEPTH_MM
    assert not cleaned.notes


def test_a_cleaned_neutral_that_equals_the_raw_one_masks_nothing(head_model):
    neutral = neutral_skin()
    smile = grooved(head_model, "smile", neutral)
    masks = [clean_expression(head_model, smile, neutral, r).skin.valid for r in (None, neutral)]
    np.testing.assert_array_equal(*masks)


def test_without_a_cleaned_neutral_the_coarse_and_valid_masks_apply_and_it_is_said(person, spots):
    (rig, neutral, maps), (cheek, chin, crown) = person, spots
    smile = grooved(rig.model, "smile", neutral)
    dirty = replace(spoiled(smile.skin, cheek & False, cheek | chin | crown), valid=~chin)
    skin = clean_expression(rig.model, replace(smile, skin=dirty), neutral).skin
    bumps = skin.displacement_mm - neutral.displacement_mm
    assert [bumps[spot].mean() for spot in spots] == pytest.approx([1.5, 0, 0], abs=0.05)
    assert maps.record.notes == [NO_CLEANED_NEUTRAL]


def test_an_expression_is_brought_to_the_neutrals_exposure(head_model):
    neutral = neutral_skin()
    dim = replace(neutral, albedo=as_levels(0.8 * neutral.albedo))
    smile = replace(grooved(head_model, "smile", neutral), skin=dim)
    albedo = clean_expression(head_model, smile, neutral).skin.albedo
    assert np.abs(albedo.astype(int) - neutral.albedo).max() <= 2


def test_the_nearest_albedo_gives_its_wrinkles(person):
    rig, neutral, maps = person
    own = neutral_skin((200, 150, 125), seed=2)
    donors = {"dark": neutral_skin((90, 60, 45)).albedo, "pale": neutral.albedo, "bare": None}
    assert nearest_donor(own.albedo, donors) == "pale"
    assert nearest_donor(None, donors) == "bare"
    grafted = graft(own.albedo, neutral.albedo, maps, "pale")
    assert (grafted.record.source, grafted.record.donor) == ("grafted", "pale")
    np.testing.assert_array_equal(
        grafted.compressed.albedo.astype(int) - own.albedo,
        maps.compressed.albedo.astype(int) - neutral.albedo,
    )
    assert recovered((rig, own, grafted), "smile", WEIGHTS["smile"]).min() > 0.8


def test_grafted_lines_darken_dark_skin_by_the_same_share(person):
    rig, neutral, maps = person
    own = neutral_skin((95, 70, 60), seed=2)
    grafted = (rig, own, graft(own.albedo, neutral.albedo, maps))
    full = recovered(person, "smile", WEIGHTS["smile"])
    assert recovered(grafted, "smile", WEIGHTS["smile"]) == pytest.approx(full * [1, 0.5], abs=0.05)


def test_scans_without_colour_give_relief_alone_and_their_files_read_back(person):
    rig, neutral, _ = person
    bare = replace(neutral, albedo=None)
    smile = clean_expression(rig.model, grooved(rig.model, "smile", neutral), bare)
    maps = read_wrinkle_maps(wrinkle_files(wrinkle_maps(rig, bare, [smile])).get)
    skin = blended((rig, bare, maps), WEIGHTS["smile"])
    assert skin.albedo is None
    deeper = neutral.displacement_mm - skin.displacement_mm
    assert amount(deeper, groove(rig.model, "smile")) > 0.8 * DEPTH_MM


def registered(model, weights, groove_name=None, shift_mm=0.0):
    """As a registration gives it that followed a groove with its mesh, and fitted no expression."""
    shown = model.material_mask("skin", "eyes")
    finer = Subdivision.of(model.triangles[shown].numpy())
    coarse = model.vertices(None, model.expression_weights(weights)).numpy() + shift_mm
    vertices = finer.of_vertices(coarse)
    if groove_name:
        normals = vertex_normals(torch.tensor(vertices), torch.tensor(finer.triangles)).numpy()
        depth = groove_at(model, groove_name, finer.of_vertices(model.template.numpy()))
        vertices = vertices - DEPTH_MM * depth[:, None] * normals
    identity = [0.0] * len(model.identity_basis)
    return Registration(
        RegistrationSummary.model_construct(identity=identity, expression={}),
        vertices,
        finer.triangles,
        finer.of_corners(model.corner_uvs[shown].numpy()),
        model.triangle_materials[shown].numpy().repeat(4),
        np.ones(len(vertices), bool),
        np.zeros(len(vertices)),
        coarse,
    )


def test_a_scans_weights_and_the_folds_in_its_mesh_are_found_from_the_neutral(head_model):
    scan = registered(head_model, WEIGHTS["surprise"], "surprise", shift_mm=2.0)
    flat = Skin(None, np.zeros((SIZE, SIZE), np.float32))
    found = scanned_expression(head_model, "", flat, scan, registered(head_model, {}))
    assert found.weights == pytest.approx(WEIGHTS["surprise"], abs=0.15)
    # The broad part of a groove is left to the mesh, so it is measured against its surroundings.
    pattern = groove(head_model, "surprise")
    line = pattern - (np.roll(pattern, 5, 0) + np.roll(pattern, -5, 0)) / 2
    depth = -(found.skin.displacement_mm * line).sum() / (pattern * line).sum()
    assert 0.5 * DEPTH_MM < depth <= DEPTH_MM  # the forehead's vertices miss its very floor


def test_photos_are_sorted_into_neutral_and_like_expressions(head_model):
    smile, glance = WEIGHTS["smile"], {"eyeLookOutLeft": 1.0, "eyeLookInRight": 1.0}
    wider = {"mouthSmileLeft": 0.75, "mouthSmileRight": 0.7}
    fit = made_up_fit(head_model, [smile, {}, {"jawOpen": 0.5}, wider, glance, {}])
    profile = fit.views[-1].model_copy(update={"weight": 0.01})
    views = sort_views(head_model, fit.model_copy(update={"views": [*fit.views[:-1], profile]}))
    assert (views.neutral, views.expressions) == ([1, 4], [[0, 3], [2]])
    assert not sort_views(head_model, made_up_fit(head_model, [smile, wider])).expressions
