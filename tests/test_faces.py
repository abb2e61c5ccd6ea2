"""Finding faces, their landmarks, and the masks around them."""

import io
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.cbook import get_sample_data
from PIL import Image, ImageDraw, ImageOps
from skimage import data as samples
from skimage.measure import points_in_poly

from headsmith.formats.photos import Photo, read_photo
from headsmith.models.landmarks import topology
from headsmith.models.landmarks.faces import find_faces
from headsmith.models.landmarks.masks import glasses_mask, hand_mask, person_mask
from headsmith.schemas.detection import DetectionSettings, Face

ASTRONAUT = Image.fromarray(samples.astronaut())
HEAD = ASTRONAUT.crop((125, 15, 325, 215)).resize((512, 512), Image.Resampling.LANCZOS)
HOPPER = Image.open(get_sample_data("grace_hopper.jpg", asfileobj=False)).convert("RGB")


def faces_in(picture, **settings):
    return find_faces(Photo(np.asarray(picture.convert("RGB"))), DetectionSettings(**settings))


def points_in(picture):
    (face,) = faces_in(picture)
    return np.array(face.landmarks)


def apart(points, others):
    """Mean distance, as a share of the outer eye distance of `others`."""
    return np.linalg.norm(points - others, axis=1).mean() / np.linalg.norm(others[33] - others[263])


def at(mask, points):
    return mask[tuple(np.round(points).astype(int).T[::-1])]


@pytest.fixture(scope="module")
def face():
    (face,) = faces_in(HEAD)
    return face


@pytest.fixture(scope="module")
def points(face):
    return np.array(face.landmarks)


def test_a_clear_face_is_reliable_and_survives_json(face):
    assert face.reliable and face.doubt is None
    assert 0 < face.disagreement < 0.05
    assert Face.model_validate_json(face.model_dump_json()) == face


def test_irises_are_the_dark_discs_in_the_right_then_the_left_eye(face, points):
    grey = np.asarray(HEAD.convert("L"))
    assert face.irises[0][0][0] < face.irises[1][0][0]
    for iris, eye in zip(
        np.array(face.irises), (topology.RIGHT_EYE, topology.LEFT_EYE), strict=True
    ):
        assert points_in_poly(iris[:1], points[list(eye)]).all()
        rim = iris[1:] - iris[0]
        directions = rim / np.linalg.norm(rim, axis=1, keepdims=True)
        np.testing.assert_allclose(directions, [[1, 0], [0, -1], [-1, 0], [0, 1]], atol=0.2)
        inside, outside = (at(grey, iris[0] + reach * rim[[0, 2]]).mean() for reach in (0.6, 1.4))
        assert outside > inside + 30


def test_a_face_that_fails_the_two_crop_check_is_returned_as_unreliable(face):
    (doubted,) = faces_in(HEAD, max_disagreement=face.disagreement / 2)
    assert not doubted.reliable and "two crops" in doubted.doubt


@pytest.mark.parametrize("degrees", [40, 90, 135, 180, 250])
def test_landmarks_turn_with_the_photo(points, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    expected = (points - 255.5) @ [[cos, -sin], [sin, cos]] + 255.5
    assert apart(points_in(HEAD.rotate(degrees, Image.Resampling.BICUBIC)), expected) < 0.01


def test_a_mirrored_photo_gives_mirrored_landmarks(points):
    expected = [511, 0] + [-1, 1] * points[list(topology.MIRROR)]
    assert apart(points_in(ImageOps.mirror(HEAD)), expected) < 0.005


def recompressed(picture):
    file = io.BytesIO()
    picture.save(file, "JPEG", quality=60)
    return Image.open(file)


@pytest.mark.parametrize(
    ("copy", "tolerance"),
    [
        pytest.param(recompressed(HEAD), 0.004, id="recompressed"),
        pytest.param(HEAD.resize((1900, 1900), Image.Resampling.LANCZOS), 0.004, id="enlarged"),
        pytest.param(HEAD.convert("L"), 0.012, id="grey"),
        pytest.param(HEAD.point(lambda value: value // 10), 0.012, id="dim"),
    ],
)
def test_a_copy_gives_nearly_the_same_landmarks(points, copy, tolerance):
    assert apart((points_in(copy) + 0.5) * HEAD.width / copy.width - 0.5, points) < tolerance


@pytest.mark.parametrize("box", [(160, 170, 350, 380), (175, 0, 512, 512)], ids=["filled", "cut"])
def test_a_face_that_does_not_fit_in_the_frame_is_found(points, box):
    inner = list(topology.IBUG_68[17:])
    found = points_in(HEAD.crop(box)) + box[:2]
    assert np.linalg.norm(found[inner] - points[inner], axis=1).mean() < 6


@pytest.mark.parametrize("degrees", [0, 180])
def test_a_face_of_35_pixels_is_found_in_a_large_photo(face, points, degrees):
    scene = Image.fromarray(samples.rocket()).resize((3000, 2000))
    side = round(HEAD.width * 35 / face.size_px)
    scene.paste(HEAD.resize((side, side)), (2211, 1403))
    found = points_in(scene.rotate(degrees))
    upright = [2999, 1999] - found if degrees else found
    assert apart(upright, (points + 0.5) * side / HEAD.width - 0.5 + [2211, 1403]) < 0.08


def test_a_group_gives_each_face_once_and_the_largest_first():
    scene = Image.fromarray(samples.coffee()).resize((1500, 1000))
    heads = [(520, 20, 30, 0), (400, 560, 500, 90), (300, 600, 60, -30), (220, 1100, 700, 180)]
    heads += [(150, 1000, 100, 0), (110, 1150, 100, 15)]
    for side, left, top, degrees in heads:
        scene.paste(HEAD.resize((side, side)).rotate(degrees), (left, top))
    faces = faces_in(scene)
    assert len(faces) == len(heads)
    for found, (side, left, top, _) in zip(faces, heads, strict=True):
        centre = np.mean(found.landmarks, axis=0)
        np.testing.assert_allclose(centre, [left + side / 2, top + side / 2], atol=side / 6)


def test_a_badge_beside_a_face_is_no_face():
    assert len(faces_in(ASTRONAUT)) == len(faces_in(HOPPER)) == 1


@pytest.mark.parametrize(
    "name", ["chelsea", "coffee", "coins", "gravel", "clock", "rocket", "logo"]
)
def test_animals_objects_and_textures_have_no_face(name):
    picture = Image.fromarray(getattr(samples, name)())
    assert faces_in(picture) == faces_in(picture.rotate(25).reduce(2)) == []


@pytest.mark.parametrize("shape", [(1, 1), (2, 4000), (3000, 25), (31, 33)])
def test_tiny_and_thin_pictures_have_no_face(shape):
    noise = np.random.default_rng(0).integers(0, 256, (*shape, 3), dtype=np.uint8)
    assert find_faces(Photo(noise)) == []


def test_a_large_photo_is_never_copied_whole(face):
    pixels = np.zeros((5000, 6000, 3), np.uint8)
    pixels[1000:3000, 2000:4000] = HEAD.resize((2000, 2000))
    tracemalloc.start()
    try:
        assert len(find_faces(Photo(pixels))) == 1
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < pixels.nbytes / 2


def test_threads_get_the_same_faces_as_one_caller():
    pictures = [HEAD, HOPPER] * 2
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(faces_in, pictures)) == list(map(faces_in, pictures))


def test_loading_the_models_prints_nothing_and_leaves_standard_error_working():
    script = (
        "import sys, numpy; from headsmith.models.landmarks.masks import person_mask;"
        "person_mask(numpy.zeros((8, 8, 3), 'uint8')); sys.stderr.write('after')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("", "after")


@pytest.fixture(scope="module")
def level(points):
    """The landmarks about the midline, with the eyes level and a unit apart."""
    z = points @ [1, 1j]
    return (z - z[list(topology.MIDLINE)].mean()) / (z[263] - z[33])


def test_mirror_partners_lie_opposite_each_other(level):
    partners = level[list(topology.MIRROR)]
    assert sorted(topology.MIRROR) == list(range(468))
    assert np.abs(-partners.conj() - level).max() < 0.15


def test_named_rings_and_pairs_lie_as_their_names_say(points, level):
    lids = topology.RIGHT_LID_PAIRS + topology.LEFT_LID_PAIRS
    for upper, lower in lids + topology.OUTER_LIP_PAIRS + topology.INNER_LIP_PAIRS:
        gap = level[lower] - level[upper]
        assert gap.imag > 0 and abs(gap.real) < 0.06
    for ring in (topology.FACE_OVAL, topology.RIGHT_EYE, topology.OUTER_LIPS, topology.INNER_LIPS):
        spokes = level[list(ring)] - level[list(ring)].mean()
        assert (np.angle(np.roll(spokes, -1) / spokes) > 0).all()  # clockwise as seen
    inner = [*topology.RIGHT_BROW, *topology.LEFT_BROW, *topology.OUTER_LIPS]
    assert points_in_poly(points[inner], points[list(topology.FACE_OVAL)]).all()


def test_the_68_points_run_in_ibug_order(level):
    assert len(set(topology.IBUG_68)) == 68
    ibug = level[list(topology.IBUG_68)]
    for first, last in [(2, 14), (17, 26), (31, 35), (36, 39), (42, 45), (48, 54), (60, 64)]:
        assert (np.diff(ibug[first : last + 1].real) > 0).all()
    for first, last in [(39, 41), (45, 47), (54, 59), (64, 67)]:
        assert (np.diff(ibug[first : last + 1].real) < 0).all()
    assert (np.diff(ibug[[27, 28, 29, 30, 33, 51, 62, 66, 57, 8]].imag) > 0).all()


def test_the_person_mask_holds_the_face_and_not_the_backdrop(points):
    mask = person_mask(np.asarray(HEAD)[:480])
    assert (mask.shape, mask.dtype) == ((480, 512), np.float32)
    assert at(mask, points).mean() > 0.95
    assert mask[:200, -30:].max() < 0.1


def test_a_bare_face_has_no_hands_and_no_glasses(points):
    assert not hand_mask(np.asarray(HEAD)).any()
    assert not hand_mask(np.asarray(HOPPER)).any()
    assert not glasses_mask(np.asarray(HEAD), points).any()


def test_real_glasses_are_masked_but_not_the_mouth_or_the_eyes():
    (face,) = faces_in(HOPPER)
    points = np.array(face.landmarks)
    mask = glasses_mask(np.asarray(HOPPER), points)
    assert (mask.shape, mask.dtype) == ((HOPPER.height, HOPPER.width), np.float32)
    assert at(mask, points[[topology.NOSE_BRIDGE, 101, 330]]).min() > 0.7  # and each lower rim
    assert at(mask, points[[230, 450]]).max() < 0.5  # the lower lids show through
    assert at(mask, points[[*topology.OUTER_LIPS, topology.FOREHEAD]]).max() == 0
    assert at(mask, np.array(face.irises)[:, 0]).max() < 0.5


@pytest.mark.parametrize("lens", [None, (15, 15, 20)], ids=["clear", "dark"])
def test_drawn_glasses_are_covered_on_a_tilted_face(face, lens):
    right, left = np.array(face.irises)[:, 0]
    half_lens = np.linalg.norm(left - right) * np.array([0.4, 0.3])
    layer = Image.new("RGBA", HEAD.size)
    pen = ImageDraw.Draw(layer)
    pen.line([*(right + half_lens * [1, 0]), *(left - half_lens * [1, 0])], "black", width=4)
    for eye in (right, left):
        pen.ellipse([*(eye - half_lens), *(eye + half_lens)], lens, "black", width=4)
    picture = Image.composite(layer.convert("RGB"), HEAD, layer).rotate(
        15, Image.Resampling.BICUBIC
    )
    mask = glasses_mask(np.asarray(picture), points_in(picture))
    assert mask[np.asarray(layer.rotate(15))[..., 3] > 0].mean() > 0.98
    assert mask.mean() < 0.12


def test_a_real_hand_is_masked(test_data):
    picture = Image.open(test_data / "wild" / "group_of_7.jpg").crop((900, 900, 1800, 1800))
    mask = hand_mask(np.asarray(picture.resize((512, 512))))
    assert mask[330, 260] > 0.9  # the back of the hand
    assert mask[:150].max() == 0


def test_every_wild_photo_gives_its_number_of_faces(test_data):
    paths = sorted((test_data / "wild").glob("[!.]*"))
    counts = {"group_of_2": 2, "group_of_7": 7, "no_face_aircraft": 0, "no_face_cat": 0}
    assert set(counts) <= {path.stem for path in paths}
    for path in paths:
        reliable = [face.reliable for face in find_faces(read_photo(path))]
        assert reliable == [True] * counts.get(path.stem, 1), path.name


def test_landmarks_match_the_london_sets_own(test_data):
    ours = [topology.IBUG_68[index] for index in (36, 39, 42, 45, 33, 48, 54, 51, 57, 8)]
    errors = []
    for person in sorted((test_data / "london").iterdir())[1::8]:
        marks = np.loadtxt(test_data / "london_landmarks" / f"{person.name}.txt")
        truth = marks[[18, 22, 23, 27, 55, 87, 93, 90, 106, 129]]
        found = points_in(Image.open(person / "neutral_front.jpg"))[ours]
        errors.append(np.linalg.norm(found - truth, axis=1) / np.linalg.norm(truth[0] - truth[3]))
    assert np.mean(errors) < 0.019  # one pass of the network gives 0.021


def test_three_quarter_views_are_reliable_and_profiles_never_are(test_data):
    profiles = []
    for person in sorted((test_data / "london").iterdir())[1::16]:
        (turned,) = faces_in(Image.open(person / "neutral_left_3quarter.jpg"), min_face_px=200)
        assert turned.reliable
        for path in person.glob("*_profile.jpg"):
            profiles += faces_in(Image.open(path), min_face_px=200)
    assert profiles
    assert not any(face.reliable for face in profiles)


@pytest.mark.parametrize(
    ("name", "closed"), [("061/neutral_front", True), ("061/smiling_front", False)]
)
def test_full_lips_are_closed_unless_teeth_show(test_data, name, closed):
    points = points_in(Image.open(test_data / f"london/{name}.jpg"))
    assert (np.linalg.norm(points[13] - points[14]) < 1) == closed
