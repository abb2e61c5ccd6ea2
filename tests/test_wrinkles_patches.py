"""Where patches are cut, at what scale, and what is said where none is."""

import dataclasses

import numpy as np
import pytest
import torch
from painted_heads import marks, origin, photograph
from PIL import Image, ImageFilter
from scipy.spatial.distance import pdist

import headsmith
from headsmith.geometry.surface import vertex_normals
from headsmith.models.flex.regions import prior_at
from headsmith.models.landmarks.crops import Pyramid
from headsmith.models.wrinkles.patches import sample_patches
from headsmith.models.wrinkles.placing import describe_skin
from headsmith.models.wrinkles.regions import REGIONS
from headsmith.models.wrinkles.skin_view import skin_views
from headsmith.models.wrinkles.tangent import Chart, cut_square
from headsmith.reports.gallery import gallery_files
from headsmith.schemas.detail import PatchSettings
from headsmith.schemas.head_skin import FoldCoverage
from headsmith.schemas.recovery import PatchSkin
from headsmith.schemas.results import InputResult

PX_PER_MM = 6
WAVE = torch.tensor([0.45, 0.75, 0.3])
"""Cycles a millimetre of stripes that fill space, so that their look on any plane is known."""
FOLDS = FoldCoverage(measured=0.6, mirrored=0.1)


@pytest.fixture(scope="module")
def scene(head_model):
    """A turned head with those stripes, brows, lashes and stubble."""
    hair = [marks(head_model)[name] for name in ("brows", "lashes", "stubble")]

    def paint(points, colours):
        colours = colours * (1 + 0.06 * torch.sin(2 * np.pi * points @ WAVE))[:, None]
        for mark in hair:
            colours = mark(points, colours)
        return colours

    fit, photos, faces = photograph(head_model, paint=paint, px_per_mm=PX_PER_MM, yaw_deg=20)
    return fit, photos, skin_views(head_model, fit, photos, faces)


@pytest.fixture(scope="module")
def patches(head_model, scene):
    return sample_patches(head_model, *scene)


def strongest_wave(picture, mm_per_pixel):
    """Cycles a millimetre, to the right and up."""
    grey = np.log(picture[..., 1].astype(float))
    taper = np.hanning(len(grey)) ** 3
    spectrum = np.abs(np.fft.fft2((grey - grey.mean()) * np.outer(taper, taper), (512, 512)))
    right, down = np.meshgrid(*[np.fft.fftfreq(512, mm_per_pixel)] * 2)
    peak = np.argmax(spectrum * (np.hypot(right, down) > 0.35))
    return np.array([right.flat[peak], -down.flat[peak]])


def test_patches_show_the_surface_from_above_at_their_stated_scale_and_axis(head_model, patches):
    normals = vertex_normals(head_model.template, head_model.triangles)
    errors = []
    for site, picture in zip(patches.survey.sites, patches.pictures, strict=True):
        assert len(picture) * patches.survey.mm_per_pixel == pytest.approx(site.side_mm)
        nearest = (head_model.template - torch.tensor(site.point_mm)).norm(dim=1).argmin()
        axes = np.stack([site.x_axis, np.cross(normals[nearest].numpy(), site.x_axis)])
        true, found = axes @ WAVE.numpy(), strongest_wave(picture, patches.survey.mm_per_pixel)
        errors.append(min(np.linalg.norm(true - sign * found) for sign in (1, -1)))
    assert np.median(errors) < 0.04 * WAVE.norm()
    assert max(errors) < 0.15 * WAVE.norm()


def test_patches_are_spread_over_bare_skin_and_do_not_overlap(head_model, patches):
    sites = patches.survey.sites
    assert len(sites) >= 16
    assert {site.region for site in sites} >= {"forehead", "left_cheek", "right_cheek"}
    assert patches.survey.shortfalls["chin"] == "covered"
    points = np.array([site.point_mm for site in sites])
    sides = np.array([[site.side_mm] for site in sites])
    assert (pdist(points) > 0.99 * pdist(sides, lambda a, b: (a + b)[0] / 2)).all()
    x, y, _ = (points - origin(head_model).numpy()).T
    assert not ((np.abs(x) < 50) & (y < -55)).any()
    assert all((site.region == "left_cheek") <= (site.point_mm[0] > 0) for site in sites)
    for picture in patches.pictures:
        assert np.quantile(picture[..., 0], 0.01) > 0.7 * np.median(picture[..., 0])


@pytest.mark.parametrize("noise", [0, 4])
def test_a_blurred_photo_gives_no_patch_however_noisy(head_model, scene, noise):
    fit, [photo], views = scene
    blurred = Image.fromarray(photo.pixels).filter(ImageFilter.GaussianBlur(0.4 * PX_PER_MM))
    grain = np.random.default_rng(0).normal(0, noise, (*photo.pixels.shape[:2], 1))
    soft = dataclasses.replace(photo, pixels=(blurred + grain).clip(0, 255).astype(np.uint8))
    survey = sample_patches(head_model, fit, [soft], views).survey
    assert survey.sites == []
    assert survey.shortfalls["forehead"] == "soft"


def test_too_few_pixels_give_no_patch_and_the_report_says_so(head_model, scene):
    survey = sample_patches(head_model, *scene, PatchSettings(min_px_per_mm=7)).survey
    skin = describe_skin(head_model, FOLDS, survey, [])
    assert {name: region.source for name, region in skin.regions.items()} == dict.fromkeys(
        REGIONS, "prior"
    )
    page = page_for(scene[0], skin)
    assert "too few pixels" in page
    assert "Pores from a prior" in page
    assert "Pores measured" not in page


def test_a_patch_that_recovery_doubts_takes_its_regions_prior(head_model, scene, patches):
    sites = patches.survey.sites
    sources = ["measured" if site.region == "forehead" else "prior" for site in sites]
    recovered = [PatchSkin(pore_distance_mm=1.7, confidence=0.5, source=s) for s in sources]
    skin = describe_skin(head_model, FOLDS, patches.survey, recovered)
    for patch in skin.patches:
        prior = prior_at(head_model, patch.uv, patch.x_axis)
        assert (patch.placed.parameters == prior) == (patch.region != "forehead")
    assert skin.regions["left_cheek"].reason == "the patches show no clear pores"
    count = sources.count("measured")
    assert f"{count} patches (forehead), about 1.7 mm apart" in page_for(scene[0], skin)


def page_for(fit, skin):
    result = InputResult(input="a.jpg", status="ok", heads=["heads/a"])
    return gallery_files([result], {"heads/a": fit}, {"heads/a": skin})["index.html"].decode()


def test_a_photo_finer_than_the_patch_does_not_alias():
    columns = np.arange(900)
    row = 128 + 50 * np.sin(2 * np.pi * columns / 40) + 50 * np.sin(2 * np.pi * columns / 4.4)
    photo = np.tile(row[None, :, None], (900, 1, 3)).astype(np.uint8)
    forty_px_per_mm = Chart(np.array([[440, 450], [40, 0], [0, -40], [0, 0], [0, 0], [0, 0.0]]))
    square = cut_square(Pyramid(photo), forty_px_per_mm, 16, 0.1)
    expected = 128 + 50 * np.sin(2 * np.pi * (np.arange(160) - 79.5) / 10)
    assert np.abs(square[80, :, 0] - expected).max() < 5


@pytest.mark.parametrize(
    ("name", "counts"),
    [("wild/portrait_1.jpg", range(16, 99)), ("london/001/neutral_front.jpg", [0])],
)
def test_real_photos_give_patches_only_if_they_show_pores(head_model, test_data, name, counts):
    photos = [headsmith.read_photo(test_data / name)]
    faces = headsmith.find_faces(photos[0])[:1]
    fit = headsmith.fit_head(head_model, photos, faces)
    views = skin_views(head_model, fit, photos, faces)
    assert len(sample_patches(head_model, fit, photos, views).pictures) in counts
