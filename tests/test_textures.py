import numpy as np
import pytest
import torch
from PIL import Image
from posed_heads import SKIN, photograph
from scipy import ndimage

from headsmith import bake_textures, find_faces, fit_head, read_photo
from headsmith.formats.samples import sample_portraits
from headsmith.formats.srgb import LUMINANCE, bytes_to_linear, linear_to_bytes
from headsmith.models.fit.atlas import ATLAS_PX, atlas_for
from headsmith.models.fit.guide import guide_for
from headsmith.models.fit.textures import MIRRORED, SEEN
from headsmith.render.compositing import add_picture, as_srgb, enlarged
from headsmith.render.shading import white_light
from headsmith.reports.preview import PANEL_PX, draw_preview
from headsmith.schemas.fitting import TextureSettings

SMALL = TextureSettings(size=ATLAS_PX)
RIGHT_CHEEK, LEFT_CHEEK, RIGHT_SIDE, LEFT_SIDE, FOREHEAD, RIGHT_BROW = 50, 280, 147, 376, 151, 52


def bake(model, *views):
    photos, faces = zip(*views, strict=True)
    return bake_textures(model, fit_head(model, photos, faces), photos, faces, SMALL)


def near(model, landmark, radius_mm=4):
    guide = guide_for(model)
    places = atlas_for(model).spread(guide.vertices.mean)
    return np.linalg.norm(places - guide.landmarks.mean[landmark], axis=-1) < radius_mm


def colour_at(model, textures, landmark, radius_mm=4):
    return bytes_to_linear(textures.albedo)[near(model, landmark, radius_mm)].mean(0)


def with_mole(model, landmark):
    return np.where(near(model, landmark, 2.5)[..., None], 0.4, 1) * SKIN


def mole_contrast(model, textures, landmark):
    inner, outer = (colour_at(model, textures, landmark, radius) for radius in (2, 10))
    return 1 - inner[1] / outer[1]


@pytest.fixture(scope="module")
def turned(head_model):
    """Seen from its left, against green, with a mole on that cheek."""
    return bake(
        head_model, photograph(head_model, yaw_deg=40, skin=with_mole(head_model, LEFT_SIDE))
    )


def test_no_background_reaches_the_skin(turned):
    red, green, _ = bytes_to_linear(turned.albedo).T
    assert (green < 0.8 * red).all()


def test_the_hidden_side_is_mirrored_and_the_back_is_filled(head_model, turned):
    assert np.median(turned.visibility[near(head_model, LEFT_SIDE)]) > SEEN - 10
    assert np.median(turned.visibility[near(head_model, RIGHT_SIDE)]) == pytest.approx(
        MIRRORED, abs=10
    )
    behind = atlas_for(head_model).spread(head_model.template[:, 2].numpy())
    assert turned.visibility[behind < np.quantile(behind, 0.05)].max() == 0
    assert mole_contrast(head_model, turned, LEFT_SIDE) > 0.25
    assert mole_contrast(head_model, turned, RIGHT_SIDE) > 0.25


def test_plain_skin_has_no_seam_where_the_photo_ends(head_model, turned):
    bare = atlas_for(head_model).spread(guide_for(head_model).bare) > 0.9
    regions = guide_for(head_model).regions
    bare &= atlas_for(head_model).spread(regions["nose"]) < 0.01
    bare &= ~near(head_model, LEFT_SIDE, 9) & ~near(head_model, RIGHT_SIDE, 9)
    border = bare & (ndimage.morphological_gradient(turned.visibility, 3) > 10)
    steps = ndimage.morphological_gradient(turned.albedo[..., 1], 3)[border]
    assert len(steps) > 500
    assert np.quantile(steps, 0.95) <= 4


def test_a_second_photo_shows_what_the_first_could_not(head_model):
    skin = with_mole(head_model, RIGHT_SIDE)
    views = [photograph(head_model, yaw_deg=yaw, skin=skin) for yaw in (35, -35)]
    textures = bake(head_model, *views)
    assert np.median(textures.visibility[near(head_model, RIGHT_SIDE)]) > SEEN - 10
    assert mole_contrast(head_model, textures, RIGHT_SIDE) > 0.25
    assert abs(mole_contrast(head_model, textures, LEFT_SIDE)) < 0.08


def test_a_side_light_is_divided_out(head_model):
    photo, face = photograph(head_model, light=white_light(0.3, (0.7, 0.1, 0.35)))
    cheeks = (LEFT_CHEEK, RIGHT_CHEEK)
    columns, rows = np.rint(np.array(face.landmarks)[list(cheeks)]).astype(int).T
    lit, shaded = bytes_to_linear(photo.pixels)[rows, columns, 1]
    assert lit / shaded > 1.8
    textures = bake(head_model, (photo, face))
    lit, shaded = (colour_at(head_model, textures, cheek)[1] for cheek in cheeks)
    assert lit / shaded == pytest.approx(1, abs=0.12)


def test_dark_skin_in_good_light_is_not_pale_skin_in_dim_light(head_model):
    dark, dim = (
        colour_at(head_model, bake(head_model, photograph(head_model, **options)), LEFT_CHEEK)
        for options in ({"skin": np.multiply(SKIN, 0.2)}, {"exposure": 0.2})
    )
    assert dark @ LUMINANCE == pytest.approx(0.2 * (SKIN @ LUMINANCE), rel=0.3)
    assert dim @ LUMINANCE == pytest.approx(SKIN @ LUMINANCE, rel=0.4)
    assert dim[1] > 2.5 * dark[1]


@pytest.mark.parametrize("iris", [(0.05, 0.1, 0.2), (0.12, 0.05, 0.02)], ids=["blue", "brown"])
def test_the_iris_has_the_photos_colour(head_model, iris):
    eyes = bake(head_model, photograph(head_model, iris=iris, span_mm=240)).eyes
    found = bytes_to_linear(eyes)[np.hypot(*np.mgrid[-256:256, -256:256]) < 46].mean(0)
    np.testing.assert_allclose(found / found.sum(), np.divide(iris, sum(iris)), atol=0.08)


def test_glasses_stay_off_the_skin_and_leave_brows(head_model):
    (path,) = (path for path in sample_portraits() if "hopper" in path.name)
    photo = read_photo(path)
    faces = find_faces(photo)
    fit = fit_head(head_model, [photo], faces)
    assert "glasses" in [note.code for note in fit.quality.notes]
    textures = bake_textures(head_model, fit, [photo], faces, SMALL)
    skin = colour_at(head_model, textures, FOREHEAD)[1]
    frames = np.any([near(head_model, point, 5) for point in (168, 101, 330, 139, 368)], axis=0)
    assert bytes_to_linear(textures.albedo)[frames, 1].min() > 0.3 * skin
    assert colour_at(head_model, textures, RIGHT_BROW, 3)[1] < 0.9 * skin

    preview = draw_preview(head_model, fit, photo, textures)
    assert preview.shape == (PANEL_PX, 5 * PANEL_PX, 3)
    picture, overlay = (
        np.asarray(Image.fromarray(panel[220:300, 160:240]).reduce(8), float)
        for panel in np.split(preview, 5, axis=1)[:2]
    )
    assert np.abs(picture - overlay).mean() < 20


def test_compositing_samples_as_scipy_does():
    random = np.random.default_rng(0)
    picture, gain = random.integers(0, 256, (9, 7, 3), np.uint8), random.random((4, 4, 3))
    pixels, texture = random.uniform(0, 6, (4, 4, 2)), torch.ones(8, 8, 3)
    add_picture(texture, *map(torch.from_numpy, (picture, pixels, gain)))

    def doubled(image):
        return ndimage.zoom(image, (2, 2, 1), order=1, mode="nearest", grid_mode=True)

    places = doubled(pixels).transpose(2, 0, 1)[::-1]
    light = bytes_to_linear(picture)
    colours = np.dstack([ndimage.map_coordinates(p.T, places, order=1) for p in light.T])
    np.testing.assert_allclose(texture, 1 + doubled(gain) * colours, atol=1e-5)


@pytest.mark.parametrize("size", [3, 5, 13, 20])
def test_enlarging_and_encoding_match_torch_and_numpy(size):
    coarse = 1.4 * torch.rand(5, 5, 3, generator=torch.Generator().manual_seed(0)) - 0.2
    expected = torch.nn.functional.interpolate(coarse.permute(2, 0, 1)[None], size, mode="bilinear")
    large = enlarged(coarse, size)
    torch.testing.assert_close(large, expected[0].permute(1, 2, 0))
    np.testing.assert_array_equal(as_srgb(large), linear_to_bytes(large.numpy()))
