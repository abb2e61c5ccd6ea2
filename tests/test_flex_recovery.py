"""Recovery from patches whose pores are known, and the parts of its loss."""

import io
import math
import sys
import types

import numpy as np
import pytest
import torch
from made_up_skin import SCALE, dotted_skin, tinted
from PIL import Image
from scipy import ndimage, signal
from scipy.spatial import distance

from headsmith.errors import InputError, UsageError
from headsmith.formats.photos import read_photo
from headsmith.models.flex import directions
from headsmith.models.flex.drawing import simulated_patch
from headsmith.models.flex.observation import observe
from headsmith.models.flex.patch_relief import patch_displacement
from headsmith.models.flex.pits import counted_distance, pore_distance
from headsmith.models.flex.recovery import recover_patches
from headsmith.models.flex.style import filter_features, style_of
from headsmith.models.flex.texture import Spectrum, tapered
from headsmith.models.landmarks.faces import find_faces
from headsmith.schemas.recovery import RecoverySettings
from headsmith.schemas.skin import SkinParameters

QUICK = RecoverySettings(iterations=2)


def turn(first, second):
    return abs((first - second + 90) % 180 - 90)


def compressed(pixels, quality):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", quality=quality)
    return np.array(Image.open(file))


def test_the_direction_distribution_is_the_variance_under_gabor_filters():
    noise = np.random.default_rng(0).normal(size=(96, 96))
    texture = torch.from_numpy(ndimage.gaussian_filter(noise, (0.6, 1.5))).float()
    down, right = np.mgrid[-20:21, -20:21]
    variances = np.zeros(directions.GABOR_DIRECTIONS)
    for index, angle in enumerate(np.linspace(0, np.pi, len(variances), endpoint=False)):
        across = -down * np.cos(angle) - right * np.sin(angle)
        for wavelength in directions.GABOR_WAVELENGTHS_PX:
            bell = np.exp(
                -(down**2 + right**2) / (2 * (directions.GABOR_ENVELOPE * wavelength) ** 2)
            )
            gabor = bell / bell.sum() * np.exp(2j * np.pi * across / wavelength)
            variances[index] += signal.fftconvolve(tapered(texture).numpy(), gabor).var()
    found = directions.direction_distribution(texture[None])[0]
    np.testing.assert_allclose(found, variances / variances.sum(), rtol=0.05)


def test_jensen_shannon_agrees_with_scipy():
    first, second = np.random.default_rng(0).dirichlet(np.ones(24), 2)
    found = directions.jensen_shannon(torch.tensor(first), torch.tensor(second))
    assert float(found) == pytest.approx(distance.jensenshannon(first, second) ** 2)


def test_style_ignores_a_quarter_turn_but_tells_pits_from_bumps():
    texture = torch.from_numpy(dotted_skin(0)[0][..., 0]).float()
    texture = (texture - texture.mean()) / texture.std()
    own, turned, inverse = style_of(
        torch.stack([texture, texture.rot90(), -texture]), filter_features
    )
    assert (own - turned).norm() < 0.02 * (own - inverse).norm()


@pytest.mark.parametrize(
    ("spacing_mm", "degrees", "shape"),
    [(0.6, 20, (128, 128)), (1.0, 115, (96, 200)), (1.7, 178, (180, 160))],
)
def test_dots_and_stripes_give_their_spacing_and_direction(spacing_mm, degrees, shape):
    pixels, true_mm, _ = dotted_skin(1, spacing_mm, degrees, shape)
    (skin,) = recover_patches([pixels], SCALE)
    assert skin.source == "measured"
    assert skin.pore_distance_mm == pytest.approx(true_mm, rel=0.1)
    assert turn(skin.direction_deg, degrees) < 5


@pytest.mark.parametrize("guess_mm", [0.8, 1.3])
def test_counting_mends_a_poor_guess_of_the_spacing(guess_mm):
    pixels, true_mm, _ = dotted_skin(2)
    assert counted_distance(observe(pixels, SCALE), guess_mm) == pytest.approx(true_mm, rel=0.03)


def test_counting_keeps_the_guess_where_no_pits_stand_out():
    noise = tinted(np.random.default_rng(0).normal(0, 0.05, (128, 128)))
    assert counted_distance(observe(noise, SCALE), 0.9) == pytest.approx(0.9, rel=0.02)


def test_the_detector_is_believed_only_where_pits_show():
    pixels, true_mm, _ = dotted_skin(2)
    assert pore_distance(observe(pixels, SCALE), 1.1) == pytest.approx(true_mm, rel=0.03)
    white = np.random.default_rng(0).normal(size=(160, 160))
    grains = [ndimage.gaussian_laplace(white, sigma) for sigma in (1.6, 2.4)]
    fine, coarse = (observe(tinted(0.05 * grain / grain.std()), SCALE) for grain in grains)
    assert pore_distance(fine, 0.4) == pore_distance(fine, 2.0)
    assert pore_distance(coarse, 1) == pytest.approx(1.5 * pore_distance(fine, 1), rel=0.1)


def test_a_light_from_the_side_is_found_and_most_of_its_pull_on_the_direction_is_undone():
    height = simulated_patch(SkinParameters(direction_deg=30, uniformity=0.6), SCALE, 160, seed=3)
    waves = 2j * np.pi * np.fft.fftfreq(160, SCALE)  # exact slopes: differences flatten fine ones
    down, right = (np.fft.ifft2(np.fft.fft2(height) * own).real for own in (waves[:, None], waves))
    light = height + 0.25 * (right * math.cos(1.3) - down * math.sin(1.3))
    patch = observe(tinted(0.06 * (light - light.mean()) / light.std()), SCALE)
    np.testing.assert_allclose(
        patch.lean_mm, [0.25 * math.cos(1.3), 0.25 * math.sin(1.3)], atol=0.1
    )
    bands = directions.angular_bands(Spectrum(patch.grey, SCALE))
    misled = directions.furrow_direction(bands, lean_mm=torch.zeros(2))
    assert turn(patch.direction_deg, 30) < min(10, turn(misled, 30) / 2)


def test_descent_finds_how_uniform_the_wrinkles_are():
    truths = [SkinParameters(direction_deg=70, uniformity=share) for share in (0.1, 0.9)]
    heights = [simulated_patch(truth, SCALE, 160, seed=4, reference=True) for truth in truths]
    patches = [tinted(0.06 * (height - height.mean()) / height.std()) for height in heights]
    scattered, aligned = recover_patches(patches, SCALE)
    assert scattered.uniformity < 0.3
    assert aligned.uniformity > 0.65


def test_an_answer_does_not_depend_on_the_rest_of_the_batch():
    patches = [
        dotted_skin(5, 0.8, 10)[0],
        tinted(np.zeros((64, 64))),
        dotted_skin(6, 1.2, 80, (100, 140))[0],
    ]
    together = recover_patches(patches, SCALE, QUICK)
    assert [skin.source for skin in together] == ["measured", "prior", "measured"]
    (alone,) = recover_patches(patches[2:], SCALE, QUICK)
    assert alone.scaled() == pytest.approx(together[2].scaled(), abs=1e-3)
    assert recover_patches([], SCALE) == []


@pytest.mark.parametrize("level", [0, 140, 255])
def test_a_flat_patch_gets_the_prior_and_can_still_be_forced(level):
    flat = np.full((64, 64, 3), level, np.uint8)
    (skin,) = recover_patches([flat], SCALE)
    assert (skin.confidence, skin.source, skin.parameters) == (0, "prior", SkinParameters())
    (forced,) = recover_patches([flat], SCALE, RecoverySettings(min_confidence=0, iterations=1))
    assert (forced.confidence, forced.source) == (0, "measured")


@pytest.mark.parametrize("blur_px", [0, 0.7, 1.5])
@pytest.mark.parametrize("quality", [None, 60, 90])
def test_sensor_noise_has_little_confidence(blur_px, quality):
    for seed, level in enumerate((2, 5, 12)):
        noise = np.random.default_rng(seed).normal(size=(128, 128, 3))
        noise = ndimage.gaussian_filter(noise, blur_px, axes=(0, 1))
        pixels = (
            ((200, 150, 130) + level * noise / noise.std()).round().clip(0, 255).astype(np.uint8)
        )
        assert observe(compressed(pixels, quality) if quality else pixels, SCALE).confidence < 0.2


def test_shading_an_edge_or_a_mole_is_not_taken_for_pores():
    down, right = np.mgrid[-1:1:128j, -1:1:128j]
    grain = np.random.default_rng(0).normal(0, 0.01, down.shape)
    for light in (
        0.2 * right - 0.2 * down**2,
        -0.3 * (right > down / 2),
        -0.4 * (np.hypot(right, down) < 0.1),
    ):
        for own in (light, light + grain):
            assert observe(tinted(own), SCALE).confidence < 0.2


def test_pores_keep_their_confidence_under_noise_and_lose_it_under_blur():
    pixels = dotted_skin(7)[0]
    noisy = pixels + np.random.default_rng(0).normal(0, 6, pixels.shape)
    assert observe(compressed(noisy.clip(0, 255).astype(np.uint8), 70), SCALE).confidence > 0.5
    assert observe(ndimage.gaussian_filter(pixels, 6, axes=(0, 1)), SCALE).confidence < 0.2


def test_a_scale_too_coarse_for_pores_gives_the_prior():
    assert recover_patches([dotted_skin(8)[0]], 0.6)[0].source == "prior"


def test_a_large_fine_patch_is_measured_like_a_small_one():
    pixels, true_mm, _ = dotted_skin(9, 1.0, 50, (240, 240))
    enlarged = np.array(Image.fromarray(pixels).resize((1200, 1200), Image.Resampling.BICUBIC))
    (skin,) = recover_patches([enlarged], SCALE / 5, QUICK)
    assert skin.pore_distance_mm == pytest.approx(true_mm, rel=0.1)
    assert turn(skin.direction_deg, 50) < 5


def test_the_displacement_has_its_pits_where_the_patch_has():
    pixels, _, pores = dotted_skin(10, 1.2, 30, (120, 170))
    (skin,) = recover_patches([pixels], SCALE, QUICK)
    displacement = patch_displacement(pixels, SCALE, skin)
    assert displacement.shape == (120, 170)
    assert -0.3 < displacement.min() < -0.02
    assert displacement.max() <= 0
    at_pores = ndimage.map_coordinates(displacement, pores.T[::-1], order=1)
    assert np.median(at_pores) < np.quantile(displacement, 0.1)
    drawn = observe(tinted(0.06 * displacement / displacement.std()), SCALE)
    assert turn(drawn.direction_deg, 30) < 10


@pytest.mark.parametrize("scale", [0, -0.1, math.nan, math.inf])
def test_a_scale_must_be_positive_and_finite(scale):
    with pytest.raises(UsageError, match="finite number above 0"):
        recover_patches([np.zeros((64, 64, 3), np.uint8)], scale)


@pytest.mark.parametrize(
    ("shape", "scale", "cause"),
    [
        ((31, 200, 3), 0.2, "too small"),
        ((200, 200, 3), 0.01, "too small"),
        ((64, 3000, 3), 0.1, "too large"),
        ((64, 64), 0.1, "height width 3"),
    ],
)
def test_an_unusable_patch_is_refused(shape, scale, cause):
    with pytest.raises(InputError, match=cause):
        recover_patches([np.zeros(shape, np.uint8)], scale)


def test_a_users_feature_extractor_steers_the_descent(monkeypatch):
    module = types.ModuleType("my_features")
    module.cubes = lambda: lambda textures: [textures**3]
    module.frozen = lambda: lambda textures: [textures.detach()]
    monkeypatch.setitem(sys.modules, "my_features", module)

    def recovered(name):
        settings = RecoverySettings(iterations=2, direction_weight=0, features=name)
        return recover_patches([dotted_skin(11)[0]], SCALE, settings)[0].scaled()

    assert recovered("my_features:cubes") != pytest.approx(recovered("filters"), abs=0.01)
    for name, cause in (
        ("my_features:frozen", "no gradient"),
        ("my_features:none", "no attribute"),
    ):
        with pytest.raises(UsageError, match=cause):
            recovered(name)


def test_turning_and_enlarging_a_real_cheek_turns_and_enlarges_the_answer(test_data):
    photo = read_photo(test_data / "wild/portrait_2.jpg")
    points = np.array(find_faces(photo)[0].landmarks)
    scale = 90 / np.linalg.norm(points[33] - points[263])
    column, row = points[280].astype(int)
    cheek = photo.pixels[row - 80 : row + 80, column - 80 : column + 80]
    enlarged = np.array(Image.fromarray(cheek).resize((208, 208), Image.Resampling.LANCZOS))
    own, turned, larger = recover_patches([cheek, np.rot90(cheek), enlarged], scale)
    assert own.confidence > 0.2
    assert turn(turned.direction_deg, own.direction_deg + 90) < 5
    assert larger.pore_distance_mm == pytest.approx(1.3 * own.pore_distance_mm, rel=0.1)
