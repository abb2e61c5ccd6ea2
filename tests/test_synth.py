"""Synthetic samples: their labels agree with their pictures and with the head model."""

import dataclasses

import numpy as np
import pytest
import torch
from scipy.spatial import KDTree
from wrinkled_heads import groove, wrinkled

import headsmith
from headsmith.formats.photos import Photo
from headsmith.models.synth.anatomy import anatomy_for
from headsmith.models.synth.expressions import draw_expression
from headsmith.models.synth.learned_expressions import LearnedExpressions
from headsmith.models.synth.points import DENSE_COUNT, DENSE_MIRROR, IBUG, MEDIAPIPE, PUPILS
from headsmith.models.synth.posing import with_lids_meeting
from headsmith.models.synth.relief import Donor, Lines, Relief
from headsmith.models.synth.studio import Studio
from headsmith.schemas.synth import REGIONS, SampleSettings

SETTINGS = SampleSettings(size=85, pores=False, glasses_share=0, occluder_share=0)
TEXTURE_PX = 128
BROWS_UP = {"browInnerUp": 0.8, "browOuterUpLeft": 0.8, "browOuterUpRight": 0.8}


def changed(**values):
    return SETTINGS.model_copy(update=values)


@pytest.fixture(scope="module")
def studio(head_model):
    return Studio(head_model, SETTINGS)


@pytest.fixture(scope="module")
def samples(studio):
    return [studio.sample(5, index) for index in range(10)]


@pytest.fixture(scope="module")
def anatomy(head_model):
    return anatomy_for(head_model, TEXTURE_PX)


def test_a_sample_depends_on_seed_and_index_alone(studio, samples):
    threads = torch.get_num_threads()
    torch.set_num_threads(threads + 1)
    try:
        assert studio.sample(5, 3).files == samples[3].files
    finally:
        torch.set_num_threads(threads)
    assert studio.sample(3, 5).labels["identity"] != samples[3].labels["identity"]
    assert len({tuple(sample.labels["identity"]) for sample in samples}) == len(samples)


def test_the_parameters_give_the_landmarks(head_model, samples):
    for labels in (sample.labels for sample in samples):
        vertices = head_model.vertices(
            torch.tensor(labels["identity"]),
            head_model.expression_weights(labels["expression"]),
            torch.tensor([labels["pose"][name] for name in head_model.joint_names]),
        )
        K, R, t = (np.array(labels["camera"][name]) for name in "KRt")
        points = head_model.landmarks["ibug68"].on(vertices).numpy() @ R.T + t
        assert points == pytest.approx(np.array(labels["landmarks_3d"]), abs=0.02)
        pixels = (points @ K.T)[:, :2] / points[:, 2:]
        assert pixels == pytest.approx(np.array(labels["landmarks_2d"]), abs=0.02)
        assert len(labels["dense_2d"]) == len(labels["dense_visible"]) == DENSE_COUNT
        assert labels["dense_2d"][IBUG] == labels["landmarks_2d"]


def test_the_maps_show_the_nose_where_its_landmark_is(head_model, samples):
    corners = head_model.landmarks["ibug68"].corners[29]
    nose_uv = head_model.corner_uvs[torch.isin(head_model.triangles, corners)].mean(0).numpy()
    for sample in samples:
        x, y = np.rint(sample.labels["landmarks_2d"][30]).astype(int)
        if abs(sample.labels["head_angles_deg"][0]) < 30:
            assert REGIONS[sample.regions[y, x]] == "nose"
            assert sample.depth_mm[y, x] == pytest.approx(
                sample.labels["landmarks_3d"][30][2], abs=5
            )
            assert sample.uv[y, x] == pytest.approx(nose_uv, abs=0.09)
        covered = sample.regions > 0
        assert ((sample.depth_mm > 0) == covered).all()
        assert (sample.normals.any(-1) == covered).all()
        assert not sample.uv[sample.regions == REGIONS.index("body")].any()


def test_normals_are_square_to_the_surface_that_depth_gives(samples):
    sample = samples[0]
    rays = np.dstack([*np.mgrid[:85, :85][::-1], np.ones((85, 85))])
    points = rays @ np.linalg.inv(sample.labels["camera"]["K"]).T * sample.depth_mm[..., None]
    normals = np.cross(*np.gradient(points, axis=(0, 1)))[sample.regions == REGIONS.index("face")]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    cosines = (normals * sample.normals[sample.regions == REGIONS.index("face")]).sum(1)
    assert np.median(cosines) > np.cos(np.radians(8))


def test_the_detector_finds_the_faces_where_the_labels_are(samples):
    errors = []
    for sample in samples[:6]:
        for face in headsmith.find_faces(Photo(sample.image.repeat(2, 0).repeat(2, 1)))[:1]:
            gaps = (np.array(face.landmarks) - 0.5) / 2 - sample.labels["dense_2d"][MEDIAPIPE]
            errors.append(
                np.linalg.norm(gaps, axis=1).mean() / np.hypot(*sample.labels["face_box"][2:])
            )
    assert len(errors) >= 5 and np.median(errors) < 0.03


def test_turning_and_occluders_hide_landmarks(head_model):
    settings = changed(
        hair=False, yaw_deg=40, occluder_share=0.5, views_per_person=100, maps=["regions"]
    )
    studio, turned, covered = Studio(head_model, settings), 0, 0
    for sample in (studio.sample(1, index) for index in range(14)):
        labels = sample.labels
        yaw, visible = labels["head_angles_deg"][0], np.array(labels["landmarks_visible"])
        assert set(sample.files) == {"jpg", "json", "regions.png"} and labels["person"] == 0
        if abs(yaw) > 30 and not labels["occluders"]:
            near, far = (1, 15) if yaw > 0 else (15, 1)
            assert visible[near] and not visible[far]
            turned += 1
        if labels["eyes"] == "blink":
            assert not any(labels["dense_visible"][PUPILS])
        for (x, y), seen in zip(np.rint(labels["landmarks_2d"]).astype(int), visible, strict=True):
            if (
                sample.regions[y - 1 : y + 2, x - 1 : x + 2] == REGIONS.index("occluder")
            ).sum() == 9:
                assert not seen
                covered += 1
    assert turned and covered


def test_dense_points_have_their_mirror_partners(anatomy):
    points = anatomy.dense.on(anatomy.model.template).numpy()
    assert np.linalg.norm(points[list(DENSE_MIRROR)] * [-1, 1, 1] - points, axis=1).max() < 3
    spread = points[PUPILS.stop :]
    assert KDTree(spread).query(spread, 2)[0][:, 1].min() > 3


def test_eyes_blink_wink_and_squint():
    random = np.random.default_rng(0)
    drawn = [draw_expression(random, (10, 0)) for _ in range(300)]
    shut = {"open": 0, "squint": 0, "wink": 1, "blink": 2}
    assert {each.eyes for each in drawn} == set(shut)
    for each in drawn:
        lids = [each.weights.get(f"eyeBlink{side}", 0) for side in ("Left", "Right")]
        assert sum(lid > 0.8 for lid in lids) == shut[each.eyes]
        assert all(0 < weight <= 1 for weight in each.weights.values())
        assert each.weights["eyeLookOutLeft"] == each.weights["eyeLookInRight"]


def test_shut_lids_meet_and_do_not_cross(studio, anatomy):
    for seed in range(3):
        person = studio.population.person(np.random.default_rng(seed))
        eased = with_lids_meeting(anatomy, person, {"eyeBlinkLeft": 1, "eyeSquintLeft": 0.8})
        vertices = anatomy.model.vertices(person.identity, anatomy.weights(eased))
        y = anatomy.model.landmarks["ibug68"].on(vertices)[:, 1]
        assert -1 < (y[[43, 44]] - y[[47, 46]]).mean() < 0.3


def test_an_expression_component_becomes_the_shape_that_it_is(anatomy):
    jaw = anatomy.model.expression_basis[anatomy.model.expression_names.index("jawOpen")]
    weights = LearnedExpressions(anatomy, 0.1 * jaw[None], 0.5 * jaw)
    drawn = [weights(np.random.default_rng(seed)) for seed in range(200)]
    opened = [each.pop("jawOpen") for each in drawn]
    assert (np.mean(opened), np.std(opened)) == pytest.approx((0.5, 0.1), abs=0.025)
    assert max(max(each.values()) for each in drawn) < 0.15


@pytest.mark.parametrize(
    ("mode", "planes"),
    [("none", []), ("albedo", [2]), ("displacement", [0, 1]), ("both", [0, 1, 2])],
)
def test_raised_brows_wrinkle_the_forehead_in_the_chosen_maps(anatomy, mode, planes):
    relief, lines = Relief(anatomy, changed(wrinkles=mode), {}), Lines(None, 0, 1.0, 0.1, 1.0)
    rest = relief.at_rest(lines)
    assert torch.equal(relief.in_expression(lines, anatomy.weights({})), rest)
    change = (relief.in_expression(lines, anatomy.weights(BROWS_UP)) - rest).abs()
    above, below = (
        anatomy.places[..., 1] > anatomy.ibug[24, 1],
        anatomy.places[..., 1] < anatomy.ibug[33, 1],
    )
    assert [plane for plane in range(3) if change[plane][above].max() > 0.02] == planes
    assert change[:, below].max() < 0.005


def test_the_wrinkle_switch_changes_nothing_else(head_model, samples):
    smooth = Studio(head_model, changed(wrinkles="none"))
    sample = next(each for each in samples if each.labels["expression_name"] in ("smile", "grin"))
    other = smooth.sample(5, sample.labels["index"])
    assert other.labels | {"wrinkles": "both"} == sample.labels
    assert other.files["depth.png"] == sample.files["depth.png"]
    assert other.files["normals.png"] != sample.files["normals.png"]
    assert other.files["jpg"] != sample.files["jpg"]


def test_wrinkles_are_grafted_from_the_donor_with_the_nearest_skin(head_model, anatomy):
    _, neutral, maps = wrinkled(head_model)
    light = Donor(neutral.albedo, lambda: (neutral.albedo, maps))
    donors = {"light": light, "dark": dataclasses.replace(light, thumbnail=neutral.albedo // 3)}
    relief = Relief(anatomy, SETTINGS, donors)
    lines = relief.draw(np.random.default_rng(0), lambda size: neutral.albedo[:size, :size] // 2, 0)
    assert lines.donor == "dark"
    brightness = relief.in_expression(lines, anatomy.weights(BROWS_UP))[2].numpy()
    assert brightness[groove(head_model, "surprise", TEXTURE_PX) > 0.7].mean() < -0.3
    assert abs(brightness[groove(head_model, "smile", TEXTURE_PX) > 0.7].mean()) < 0.05


def test_pores_roughen_the_skin(anatomy):
    lines = Lines(None, 0, 1.0, 0.0, 1.0)
    assert not Relief(anatomy, SETTINGS, {}).at_rest(lines).any()
    slopes = Relief(anatomy, changed(pores=True), {}).at_rest(lines)[:2]
    assert 1e-4 < slopes.std() < 0.2
