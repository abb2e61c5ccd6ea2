import io

import numpy as np
import pytest
import torch
import trimesh
from PIL import Image
from posed_heads import identity_of, photograph
from scipy.spatial import KDTree

from headsmith import Photo, find_faces, fit_head, head_files, read_photo
from headsmith.formats.images import png_bytes
from headsmith.formats.samples import sample_portraits
from headsmith.models.fit.calibration import Calibration, Evidence
from headsmith.models.fit.solver import Quadratic
from headsmith.render.shading import white_light
from headsmith.schemas.fitting import FitSettings

EXACT = FitSettings(calibrated=False)
"""For landmarks that are exactly right, and so have none of the detector's errors to undo."""


def fit(model, *views, settings=None):
    return fit_head(model, *zip(*views, strict=True), settings)


def real(path_or_picture):
    is_picture = isinstance(path_or_picture, Image.Image)
    photo = Photo(np.asarray(path_or_picture)) if is_picture else read_photo(path_or_picture)
    return photo, find_faces(photo)[0]


def face_of(model, identity):
    return model.vertices(torch.as_tensor(identity))[model.regions["face"] > 0.5].double().numpy()


def apart_mm(model, first, second):
    a, b = face_of(model, first), face_of(model, second)
    return np.linalg.norm(trimesh.registration.procrustes(a, b)[1] - b, axis=1).mean()


def codes(flags):
    return {flag.code for flag in flags}


@pytest.fixture(scope="module")
def astronaut():
    (path,) = (path for path in sample_portraits() if "astronaut" in path.name)
    return Image.open(path).convert("RGB").crop((80, 0, 380, 300))


@pytest.fixture(scope="module")
def astronaut_fit(head_model, astronaut):
    return fit(head_model, real(astronaut))


def test_a_known_identity_is_approached_and_more_closely_from_three_sides(head_model):
    truth, mean = head_model.identity_at(identity_of(head_model, 1)), head_model.identity_mean
    views = [photograph(head_model, truth, yaw_deg=yaw) for yaw in (0, -35, 35)]
    single, joint = (fit(head_model, *own, settings=EXACT) for own in (views[:1], views))
    errors = [apart_mm(head_model, truth, each) for each in (single.identity, joint.identity)]
    assert errors[1] < errors[0] < 0.7 * apart_mm(head_model, truth, mean)
    assert joint.quality.ok
    for view, yaw in zip(joint.views, (0, -35, 35), strict=True):
        x, _, z = -np.array(view.camera.t) @ view.camera.R
        assert np.degrees(np.arctan2(x, z - joint.landmarks_3d[39][2])) == pytest.approx(yaw, abs=3)


@pytest.mark.parametrize(
    "expression",
    [{"jawOpen": 0.6}, {"mouthSmileLeft": 0.7, "mouthSmileRight": 0.7}, {"eyeBlinkLeft": 1.0}],
    ids=["open", "smile", "wink"],
)
def test_an_expression_is_recovered_by_name_and_kept_out_of_the_identity(head_model, expression):
    mean = head_model.identity_mean
    found = fit(head_model, photograph(head_model, mean, expression), settings=EXACT)
    weights = found.views[0].expression
    assert {name for name, weight in weights.items() if weight > 0.3} == set(expression)
    assert [weights[name] for name in expression] == pytest.approx([*expression.values()], abs=0.25)
    assert apart_mm(head_model, found.identity, mean) < 1


def test_gaze_follows_the_eyes(head_model):
    left, up = (
        fit(head_model, photograph(head_model, expression=dict.fromkeys(names, 0.6))).views[0].gaze
        for names in (("eyeLookOutLeft", "eyeLookInRight"), ("eyeLookUpLeft", "eyeLookUpRight"))
    )
    assert left.yaw_deg > 7 > 2 > abs(left.pitch_deg)
    assert up.pitch_deg > 2.5 > 1 > abs(up.yaw_deg)


def test_the_focal_length_is_the_photos_or_else_is_estimated(head_model):
    photo, face = photograph(head_model, distance_mm=300)
    stated = fit(head_model, (photo, face)).views[0].camera
    assert (stated.K[0][0], stated.focal_source) == (pytest.approx(photo.focal_length_px), "exif")
    estimated = fit(head_model, (Photo(photo.pixels), face)).views[0].camera
    assert estimated.focal_source == "estimated"
    assert estimated.K[0][0] == pytest.approx(photo.focal_length_px, rel=0.4)


def test_larger_irises_mean_a_smaller_head(head_model):
    photo, face = photograph(head_model)
    irises = np.array(face.irises)
    widths = []
    for factor in (0.9, 1.1):
        scaled = irises[:, :1] + factor * (irises - irises[:, :1])
        found = fit(head_model, (photo, face.model_copy(update={"irises": scaled.tolist()})))
        widths.append(np.ptp(face_of(head_model, found.identity)[:, 0]))
    assert 1.01 < widths[0] / widths[1] < 1.1 / 0.9


def test_the_light_comes_from_the_lit_side(head_model):
    lights = [white_light(0.35, (side, 0.1, 0.5)) for side in (-0.6, 0.6)]
    found = [fit(head_model, photograph(head_model, light=each)).views[0].light for each in lights]
    truth, estimate = (lights[1] - lights[0])[1:4, 1].numpy(), np.diff(found, axis=0)[0, 1:4, 1]
    assert truth @ estimate > 0.9 * np.linalg.norm(truth) * np.linalg.norm(estimate)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"span_mm": 1200}, "small_face"),
        ({"yaw_deg": 65}, "turned_away"),
        ({"span_mm": 100}, "cut_off"),
        ({"exposure": 0.05}, "dim_light"),
    ],
)
def test_a_poor_photo_is_flagged_with_its_cause(head_model, options, code):
    quality = fit(head_model, photograph(head_model, **options)).quality
    assert not quality.ok
    assert code in codes(quality.flags)


def test_a_poor_photo_among_good_ones_counts_little_and_is_only_noted(head_model):
    photo, face = photograph(head_model, identity_of(head_model, 2))
    doubted = face.model_copy(update={"reliable": False, "doubt": "it is blurred"})
    found = fit(head_model, photograph(head_model), (photo, doubted))
    assert found.quality.ok
    assert "Photo 2: it is blurred" in [note.reason for note in found.quality.notes]
    assert found.views[1].weight < 0.1 * found.views[0].weight


def test_photos_and_faces_must_pair_up(head_model):
    with pytest.raises(ValueError, match="one face for each photo"):
        fit_head(head_model, [Photo(np.zeros((8, 8, 3), np.uint8))], [])


def test_the_posed_mesh_lands_on_the_photo_through_the_exported_camera(
    head_model, astronaut, astronaut_fit
):
    maps = dict.fromkeys(("albedo", "eyes", "mouth"), png_bytes(np.zeros((4, 4, 3), np.uint8)))
    lines = head_files(head_model, astronaut_fit, maps)["posed.obj"].decode().splitlines()
    vertices = np.array([line.split()[1:] for line in lines if line.startswith("v ")], float)
    camera = astronaut_fit.views[0].camera
    pixels = (vertices @ np.transpose(camera.R) + camera.t) @ np.transpose(camera.K)
    pixels = pixels[:, :2] / pixels[:, 2:]
    detected = np.array(real(astronaut)[1].landmarks)
    corners = [33, 133, 362, 263, 61, 291, 2]
    ours = head_model.landmarks["mediapipe"].on(torch.from_numpy(pixels)).numpy()
    eye_distance = np.linalg.norm(detected[33] - detected[263])
    assert np.linalg.norm(ours - detected, axis=1)[corners].mean() < 0.02 * eye_distance
    assert KDTree(pixels).query(astronaut_fit.views[0].landmarks_2d)[0].max() < 0.05 * eye_distance


def as_jpeg(picture):
    picture.save(file := io.BytesIO(), "JPEG", quality=85)
    return Image.open(file)


@pytest.mark.parametrize(
    "change",
    [
        lambda picture: picture.convert("L").convert("RGB"),
        lambda picture: picture.transpose(Image.Transpose.ROTATE_90),
        as_jpeg,
    ],
    ids=["grey", "on its side", "recompressed"],
)
def test_the_same_picture_gives_the_same_shape(head_model, astronaut, astronaut_fit, change):
    other = fit(head_model, real(change(astronaut)))
    from_mean = apart_mm(head_model, astronaut_fit.identity, head_model.identity_mean)
    assert apart_mm(head_model, astronaut_fit.identity, other.identity) < from_mean / 3


def test_london_landmarks_are_met_within_two_and_a_half_percent(head_model, test_data):
    errors = []
    for person in sorted((test_data / "london").iterdir())[1::14]:
        marks = np.loadtxt(test_data / "london_landmarks" / f"{person.name}.txt")
        truth = marks[[18, 22, 23, 27, 55, 87, 93, 90, 106, 129]]
        found = fit(head_model, real(person / "neutral_front.jpg")).views[0].landmarks_2d
        misses = np.array(found)[[36, 39, 42, 45, 33, 48, 54, 51, 57, 8]] - truth
        errors.append(np.linalg.norm(misses, axis=1).mean() / np.linalg.norm(truth[0] - truth[3]))
    assert np.mean(errors) < 0.025


def test_a_near_and_a_far_camera_give_nearly_the_same_shape(head_model, test_data):
    near, far = (fit(head_model, real(test_data / f"wild/distance_{cm}cm.jpg")) for cm in (15, 60))
    assert apart_mm(head_model, near.identity, far.identity) < 1.5
    assert near.views[0].camera.t[2] < far.views[0].camera.t[2]


def test_calibration_brings_a_turned_smile_nearer_to_the_persons_front(head_model, test_data):
    apart = np.zeros(2)
    for person in sorted((test_data / "london").iterdir())[1:5:2]:
        views = [
            real(person / f"{name}.jpg") for name in ("neutral_front", "smiling_left_3quarter")
        ]
        for place, settings in enumerate((None, EXACT)):
            shapes = (fit(head_model, view, settings=settings).identity for view in views)
            apart[place] += apart_mm(head_model, *shapes)
    assert apart[0] < 0.8 * apart[1]


def test_a_calibrated_view_loses_its_bias_and_counts_as_if_its_error_were_larger():
    prior, measured, spread = Quadratic(np.eye(1), np.zeros(1)), 2.0, 0.5
    evidence = Evidence(Quadratic.of(np.array([-measured]), np.eye(1)) * spread**-2, 0, 0)
    none, usual = np.zeros((0, 1)), np.eye(6, 1) * 0.3
    unbiased = Calibration(usual, none, none, none).corrected(evidence, prior)
    assert (unbiased + prior).best_step == pytest.approx(measured / (1 + spread**2) - 0.3)
    doubted = Calibration(0 * usual, np.array([[0.7]]), none, none).corrected(evidence, prior)
    assert (doubted + prior).best_step == pytest.approx(measured / (1 + spread**2 + 0.7**2))
