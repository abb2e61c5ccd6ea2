"""DECA's detail: its rendering, its losses, and what the networks learn from made-up lines."""

import math
from dataclasses import replace

import pytest
import torch
from painted_heads import Groove, origin, photograph
from torch.nn.functional import normalize

from headsmith.models.deca.detail.examples import Examples, person_examples
from headsmith.models.deca.detail.lesson import DetailLesson
from headsmith.models.deca.detail.losses import id_mrf_loss, symmetry_loss
from headsmith.models.deca.detail.networks import DetailNetworks
from headsmith.models.deca.detail.rendering import CAVITY, render_detail, shading_response
from headsmith.models.deca.detail.scores import detail_scores
from headsmith.models.deca.detail.window import window_for
from headsmith.models.training.perceptual import filter_features
from headsmith.render.shading import diffuse_transfer, white_light
from headsmith.schemas.deca_detail import DETAIL_PRESETS, DetailShape
from headsmith.schemas.plan_changes import changed

SIZE, TEXEL_MM = 32, 0.5
PLACES = torch.arange(SIZE).float()
SMALL = changed(DETAIL_PRESETS["tiny"], [f"shape.size={SIZE}"])
SMILE_ROW = 20


def flat_response(lamp=(0.0, 0.0, 0.5)):
    """Of a wall that faces +Z, with +Y up the map."""
    steps = 2 * TEXEL_MM * PLACES[: SIZE // 2]
    y, x = torch.meshgrid(-steps, steps, indexing="ij")
    normals = torch.tensor([0.0, 0, 1]).expand(*x.shape, 3)
    light = white_light(0.3, lamp)[:, 0]
    return shading_response(torch.stack([x, y, 0 * x], -1), normals, light)[None]


def line(at):
    """Dark, with the bright flanks that a furrow has."""
    apart = ((PLACES - at) / 2) ** 2
    return -0.1 * (1 - apart) * (-apart / 2).exp()


def person(column):
    """A line down the face in both photos, and one across it in the second, which smiles."""
    contrast = line(column).expand(2, 1, SIZE, SIZE).clone()
    contrast[1] += line(SMILE_ROW)[:, None]
    motion = torch.tensor([0, 0.3])[:, None, None, None] * torch.ones(2, 4, SIZE // 8, SIZE // 8)
    motion[:, 0] = 0
    return Examples(contrast, torch.ones_like(contrast), motion, flat_response().repeat(2, 1, 1, 1))


def lesson_on(people, *changes):
    torch.manual_seed(0)
    return DetailLesson(
        changed(SMALL, changes), people, torch.ones(SIZE, SIZE), torch.device("cpu")
    )


@pytest.mark.parametrize("down", [False, True])
def test_a_ripple_is_shaded_as_its_true_normals_are_and_its_floors_are_darker(down):
    lamp, wave = (0.4, 0.3, 0.4), 2 * math.pi / (SIZE * TEXEL_MM)
    height, slope = (
        0.2 * (wave * TEXEL_MM * PLACES).sin(),
        0.2 * wave * (wave * TEXEL_MM * PLACES).cos(),
    )
    turns = [0 * slope, slope] if down else [-slope, 0 * slope]
    normals = normalize(torch.stack([*turns, torch.ones(SIZE)], 1), dim=1)
    light = white_light(0.3, lamp)[:, 0]
    lit = diffuse_transfer(normals) @ light / (diffuse_transfer(torch.tensor([0.0, 0, 1])) @ light)
    maps = height.expand(1, 1, SIZE, SIZE)
    drawn = render_detail(maps.mT if down else maps, flat_response(lamp))[0, 0]
    section = (drawn.T if down else drawn)[SIZE // 2]
    assert (lit - 1).abs().max() > 0.02
    # At the map's edge, a slope is a one-sided difference.
    assert torch.allclose(section[1:-1], (lit - 1 + CAVITY * wave * height)[1:-1], atol=0.004)


def test_a_mirrored_or_resized_example_renders_the_mirrored_or_resized_picture():
    example = replace(person(9)[:1], response=flat_response((0.5, 0.2, 0.3)))
    bump = (-((PLACES - 11) ** 2 + (PLACES[:, None] - 18) ** 2) / 40).exp()[None, None]
    drawn = render_detail(bump, example.response)
    mirrored = render_detail(bump.flip(-1), example.mirrored().response)
    assert torch.allclose(mirrored.flip(-1), drawn, atol=1e-5)
    large = torch.nn.functional.interpolate(bump, scale_factor=2, mode="bicubic")
    again = torch.nn.functional.avg_pool2d(render_detail(large, example.resized(64).response), 2)
    assert (again - drawn).norm() < 0.1 * drawn.norm()


def test_id_mrf_asks_for_the_photos_kind_of_line_and_not_for_its_place():
    noise = torch.randn(1, 1, SIZE, SIZE, generator=torch.Generator().manual_seed(0))
    photo = 30 * (line(10) + line(19)).expand_as(noise) + 0.1 * noise

    def loss(picture):
        ours, theirs = (filter_features(own)[0] for own in (picture, photo))
        return float(id_mrf_loss(ours, theirs, torch.ones_like(photo)))

    assert loss(photo.roll(4, -1)) < 0.5 * min(loss(photo.mT), loss(0 * photo))


def test_symmetry_is_the_mean_difference_from_the_mirror_image():
    one_side = (PLACES < SIZE / 4).float().expand(1, 1, SIZE, SIZE)
    assert symmetry_loss(one_side, torch.ones(SIZE, SIZE)) == pytest.approx(0.5)
    assert symmetry_loss(one_side + one_side.flip(-1), torch.ones(SIZE, SIZE)) == 0


def test_swapping_codes_stays_within_a_person():
    lesson = lesson_on([], "losses.consistency=1")
    twice = [person(column)[[0, 0]] for column in (8, 22)]
    terms = lesson.terms(Examples.joined(twice))
    assert set(terms) == {"photometric", "id_mrf", "symmetry", "regularisation", "consistency"}
    assert all(term > 0 for term in terms.values())
    assert torch.isclose(terms.pop("consistency"), sum(terms.values()), rtol=1e-5)


def test_a_strangers_code_keeps_their_line_and_the_expression_brings_its_own():
    # The tiny preset's networks are too narrow to learn where in a cell a line lies.
    wider = ("shape.width=16", "shape.code_size=8", "losses.id_mrf=0")
    lesson = lesson_on([person(column) for column in range(4, 29, 2)], *wider)
    optimiser = torch.optim.Adam(lesson.networks.parameters())
    for step in range(320):
        optimiser.param_groups[0]["lr"] = 0.003 * min(1, (320 - step) / 80)
        optimiser.zero_grad()
        sum(lesson.terms(lesson.batch(torch.randint(13, (2,)).tolist(), step)).values()).backward()
        optimiser.step()
    stranger, networks = person(11), lesson.networks.requires_grad_(False)
    swapped = networks.encoder(stranger.contrast, stranger.bare).flip(0)
    drawn = render_detail(networks.decoder(swapped, stranger.motion), stranger.response)[:, 0]
    own, smile = (
        drawn.mean(axis) @ line(at) / (line(at) @ line(at))
        for axis, at in ((1, 11), (2, SMILE_ROW))
    )
    assert own.min() > 0.4
    assert smile[0] < 0.3 < 0.6 < smile[1]
    assert all(score.value < 0.8 * score.baseline for score in detail_scores(networks, [stranger]))


def test_the_papers_encoder_gives_one_code_for_the_whole_face():
    with torch.device("meta"):
        networks = DetailNetworks(DetailShape(size=64, encoder="resnet50", code_size=128))
        codes = networks.encoder(*torch.zeros(2, 3, 1, 64, 64))
    assert codes.shape == (3, 128, 1, 1)
    decoder = type(networks.decoder)(networks.shape)
    assert decoder(torch.ones(3, 128, 1, 1), torch.zeros(3, 4, 8, 8)).shape == (3, 1, 64, 64)


def test_an_example_holds_a_photos_groove_where_it_is(head_model):
    groove = Groove(38, -48, 110, depth_mm=0.4, width_mm=1.5, length_mm=24, darkening=0.25)
    window = window_for(head_model, 192)
    example = person_examples(window, *photograph(head_model, [groove], px_per_mm=2.0), 4)
    places = window.of_vertices(head_model.template - origin(head_model)).permute(1, 2, 0)
    floor = groove.height(places) < -0.3
    assert example.contrast[0, 0][floor].mean() < -0.04
    assert example.contrast[0, 0][floor.flip(1)].abs().mean() < 0.015
    stored = Examples.from_bytes(example.to_bytes())
    assert torch.allclose(stored.response, example.response, rtol=1e-3, atol=1e-3)
