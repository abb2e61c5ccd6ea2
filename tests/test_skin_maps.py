import dataclasses
import io
import json

import numpy as np
import pytest
import torch
from made_up_heads import made_up_fit, plain_maps
from PIL import Image
from scipy.ndimage import gaussian_filter, map_coordinates, minimum_filter
from scipy.spatial import KDTree
from test_export import validate

from headsmith.formats.exr import exr_bytes, exr_pixels
from headsmith.formats.images import png_bytes
from headsmith.geometry.surface import vertex_normals
from headsmith.models.flex.chart import Chart
from headsmith.models.flex.maps import prior_at, skin_maps
from headsmith.models.flex.parameter_map import vertex_traits
from headsmith.models.flex.regions import prior_traits, to_parameters
from headsmith.models.flex.surface_pores import scatter_pores
from headsmith.models.head.export import head_files
from headsmith.render.baking import texels, with_gutter
from headsmith.reports.close_up import raking_close_up
from headsmith.schemas.skin import PlacedSkin, SkinMapSettings, SkinParameters

RADIUS_MM, HEIGHT_MM = 7.0, 40.0
TUBE_PX = 1024


def tube_uvs(turns, heights):
    """From shares of the way round and of the way down. The stretch varies twofold along each."""
    return 0.5 + 0.96 * (np.stack([2**turns, 2**heights], axis=-1) - 1.5)


@pytest.fixture(scope="module")
def tube(head_model):
    """An upright tube of skin with no regions. Its map is cut down the back."""
    around, down = 48, 40
    turns, heights = np.meshgrid(np.linspace(0, 1, around + 1), np.linspace(0, 1, down + 1))
    angles = 2 * np.pi * (turns - 0.5)
    points = [RADIUS_MM * np.sin(angles), -HEIGHT_MM * heights, RADIUS_MM * np.cos(angles)]
    vertices = torch.tensor(np.stack(points, axis=-1)[:, :-1].reshape(-1, 3)).float()
    cells = np.stack(np.indices((down, around)), axis=-1).reshape(-1, 1, 1, 2)
    corners = cells + np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]])
    rows, columns = np.moveaxis(corners.reshape(-1, 3, 2), -1, 0)
    return dataclasses.replace(
        head_model,
        template=vertices,
        triangles=torch.tensor(rows * around + columns % around),
        corner_uvs=torch.tensor(tube_uvs(turns, heights)[rows, columns]).float(),
        triangle_materials=torch.zeros(len(rows), dtype=torch.int64),
        identity_basis=torch.zeros(1, *vertices.shape),
        regions={},
    )


def placed(uv, x_axis=(1, 0, 0), confidence=1.0, source="measured", **values):
    skin = SkinParameters(**values)
    place = {"uv": tuple(uv), "point_mm": (0, 0, 0), "x_axis": x_axis}
    return PlacedSkin(parameters=skin, confidence=confidence, source=source, **place)


def tube_maps(tube, x_axis=(1, 0, 0), seed=0, **values):
    """All of the tube follows one patch on its front."""
    patch = placed(tube_uvs(0.5, 0.5), x_axis, **values)
    settings = SkinMapSettings(size=TUBE_PX, patch_reach_mm=500, seed=seed)
    return skin_maps(tube, made_up_fit(tube), [patch], settings=settings)


def on_tube(picture, turns, heights):
    u, v = np.moveaxis(tube_uvs(turns, heights) * TUBE_PX - 0.5, -1, 0)
    return map_coordinates(picture, [v, u], order=1)


def unrolled(picture):
    """As seen from outside, at 0.05 mm a pixel."""
    counts = (round(2 * np.pi * RADIUS_MM / 0.05), round(HEIGHT_MM / 0.05))
    return on_tube(picture, *np.meshgrid(*(np.linspace(0, 1, count) for count in counts)))


def quarters(picture):
    return [part for half in np.array_split(picture, 2) for part in np.array_split(half, 2, 1)]


def turn_between(first_deg, second_deg):
    return abs((first_deg - second_deg + 90) % 180 - 90)


@pytest.fixture(scope="module")
def fit(head_model):
    return made_up_fit(head_model)


def vertex_at(model, *point):
    return int((model.template - torch.tensor(point)).norm(dim=1).argmin())


def uv_of(model, vertex):
    return tuple(model.corner_uvs[model.triangles == vertex][0].tolist())


@pytest.fixture(scope="module")
def cheek(head_model):
    return vertex_at(head_model, 42.0, 5.0, 92.0)


@pytest.fixture(scope="module")
def forehead(head_model):
    return vertex_at(head_model, 0.0, 85.0, 100.0)


def parameters_on(model, patches):
    return to_parameters(vertex_traits(model, model.template, patches, 14.0)[0])


@pytest.mark.parametrize("distance", [0.8, 1.4])
def test_pits_are_spaced_in_millimetres_whatever_the_maps_stretch(tube, distance):
    maps = tube_maps(tube, pore_distance_mm=distance, pore_blend=1, uniformity=0)
    for part in quarters(gaussian_filter(unrolled(maps.displacement_mm), 2.4 * distance)):
        pits = np.argwhere(part == minimum_filter(part, round(12 * distance) | 1)) * 0.05
        inner = ((pits > 2) & (pits < np.multiply(part.shape, 0.05) - 2)).all(1)
        found = KDTree(pits).query(pits[inner], 7)[0][:, 1:].mean()
        assert found == pytest.approx(distance, rel=0.08)


@pytest.mark.parametrize(("x_axis", "expected"), [((1, 0, 0), 30), ((0, 1, 0), 120)])
def test_furrows_turn_anticlockwise_from_a_patchs_axis_all_over_the_map(tube, x_axis, expected):
    maps = tube_maps(tube, x_axis, direction_deg=30, uniformity=0.9)
    for part in quarters(unrolled(maps.displacement_mm)):
        right, down = (gaussian_filter(part, 1.5, order) for order in ((0, 1), (1, 0)))
        assert turn_between(np.angle(-np.sum((right - 1j * down) ** 2), deg=True) / 2, expected) < 4


def test_both_sides_of_a_seam_show_the_same_skin_as_deep_as_elsewhere(tube):
    displacement, heights = tube_maps(tube).displacement_mm, np.linspace(0.03, 0.97, 2000)
    left, right = (on_tube(displacement, np.full(2000, turn), heights) for turn in (0.0, 1.0))
    assert np.corrcoef(left, right)[0, 1] > 0.97
    assert left.mean() == pytest.approx(unrolled(displacement).mean(), rel=0.2)


def test_the_seed_decides_where_pores_lie(tube):
    first, again, other = (tube_maps(tube, seed=s, pore_distance_mm=1.5) for s in (1, 1, 2))
    np.testing.assert_array_equal(first.normal, again.normal)
    pictures = (unrolled(maps.displacement_mm).ravel() for maps in (first, other))
    assert abs(np.corrcoef(*pictures)[0, 1]) < 0.1


def test_folds_are_added_to_pores_of_the_strength_asked_for(tube):
    def displacement(folds=None, **settings):
        settings = SkinMapSettings(size=510, **settings)
        return skin_maps(tube, made_up_fit(tube), [], folds, settings).displacement_mm

    def waves(size):
        v, u = (np.indices((size, size)) + 0.5) / size
        return 0.3 * np.cos(4 * np.pi * u) * np.cos(3 * np.pi * v)

    folds = displacement(waves(100), pores=False)
    np.testing.assert_allclose(folds, waves(510), atol=2e-3)
    pores = displacement()
    assert pores.min() < -0.03
    np.testing.assert_allclose(displacement(waves(100), strength=2), folds + 2 * pores, atol=1e-6)


def test_both_layers_keep_each_regions_distance_on_the_head(head_model):
    chart = Chart.of(head_model, head_model.template, 4096)
    distances = 2.5 * prior_traits(head_model)[0][:, 0]
    layers = scatter_pores(chart, distances, torch.ones(2, len(distances)), seed=0)
    for share, pores in zip((1, 0.5), layers, strict=True):
        points = pores.blend(head_model.template[chart.triangles])
        found = KDTree(points).query(points, 7)[0][:, 1:].mean(1)
        ratios = found / (share * pores.blend(distances[chart.triangles, None])[:, 0].numpy())
        for name in ("cheeks", "forehead", "nose", "neck", "scalp"):
            inside = pores.blend(head_model.regions[name][chart.triangles, None])[:, 0] > 0.8
            assert ratios[inside].mean() == pytest.approx(1, abs=0.03), name


def test_lips_eyelids_and_nose_have_skin_of_their_own(head_model, cheek):
    marks = head_model.landmarks["ibug68"].on(head_model.template)
    points = ((marks[57] + marks[66]) / 2, marks[44] + torch.tensor([0, 1.5, 0]), marks[30])
    vertices = [*(vertex_at(head_model, *point.tolist()) for point in points), cheek]
    lip, lid, nose, usual = (prior_at(head_model, uv_of(head_model, v)) for v in vertices)
    assert turn_between(lip.direction_deg, 90) < 5
    assert turn_between(lid.direction_deg, 0) < 20
    assert max(lip.pore_blend, lid.pore_blend) < usual.pore_blend < nose.pore_blend
    assert nose.uniformity < usual.uniformity < min(lip.uniformity, lid.uniformity)


def test_the_prior_is_mirrored_and_is_measured_from_the_axis_given(head_model, cheek, forehead):
    u, v = uv_of(head_model, cheek)
    left, right = prior_at(head_model, (u, v)), prior_at(head_model, (1 - u, v))
    assert 110 < left.direction_deg < 160
    assert right.direction_deg == pytest.approx(180 - left.direction_deg, abs=0.5)
    turned = prior_at(head_model, uv_of(head_model, forehead), x_axis=(0.87, 0.5, 0))
    assert turn_between(turned.direction_deg, -30) < 3


def test_a_patch_counts_near_itself_by_its_confidence(head_model, cheek, forehead):
    def distances(**how):
        patch = placed(uv_of(head_model, cheek), pore_distance_mm=1.6, **how)
        return parameters_on(head_model, [patch])[:, 0]

    prior, sure, unsure = (
        parameters_on(head_model, [])[:, 0],
        distances(),
        distances(confidence=0.3),
    )
    assert sure[cheek] == pytest.approx(1.6, abs=0.05)
    assert prior[cheek] + 0.1 < unsure[cheek] < sure[cheek] - 0.1
    assert sure[forehead] == pytest.approx(float(prior[forehead]), abs=1e-3)
    assert torch.equal(distances(source="prior"), prior)


def test_a_patch_beside_the_lips_leaves_them_as_they_are(head_model):
    beside = vertex_at(head_model, 0.0, -50.0, 106.0)
    patch = placed(uv_of(head_model, beside), pore_blend=1.0)
    change = (parameters_on(head_model, [patch]) - parameters_on(head_model, []))[:, 1]
    assert change[beside] > 0.3
    assert change[head_model.regions["lips"] == 1].abs().max() < 0.01


@pytest.mark.parametrize(("directions", "between"), [((170, 10), 0), ((80, 100), 90)])
def test_directions_are_blended_modulo_half_a_turn(head_model, forehead, directions, between):
    u, v = uv_of(head_model, forehead)
    patches = [
        placed((u + shift, v), direction_deg=direction, uniformity=0.8)
        for shift, direction in zip((-0.03, 0.03), directions, strict=True)
    ]
    blended = parameters_on(head_model, patches)[forehead]
    assert turn_between(float(blended[2]), between) < 3
    assert blended[3] > 0.6


def test_patches_that_disagree_in_one_place_stay_in_range(head_model, cheek):
    patches = [placed(uv_of(head_model, cheek), pore_distance_mm=mm) for mm in (0.4, 2.0, 0.4)]
    distances = parameters_on(head_model, patches)[:, 0]
    assert distances[cheek] == pytest.approx(2.8 / 3, abs=0.05)
    assert 0.4 <= distances.min() <= distances.max() <= 2


def skin_of_glb(data):
    """The skin's attributes and its normal map, read with no help from the writer."""
    length = int.from_bytes(data[12:16], "little")
    document = json.loads(data[20 : 20 + length])

    def view(entry):
        found = document["bufferViews"][entry["bufferView"]]
        return data[28 + length + found["byteOffset"] :][: found["byteLength"]]

    skin, arrays = document["meshes"][0]["primitives"][0], {}
    for name in ("POSITION", "NORMAL", "TANGENT", "TEXCOORD_0"):
        accessor = document["accessors"][skin["attributes"][name]]
        arrays[name] = np.frombuffer(view(accessor), "<f4").reshape(accessor["count"], -1)
    texture = document["textures"][
        document["materials"][skin["material"]]["normalTexture"]["index"]
    ]
    return arrays, np.asarray(Image.open(io.BytesIO(view(document["images"][texture["source"]]))))


SLOPE = np.array([0.2, -0.3, 0.1], np.float32)


@pytest.fixture(scope="module")
def ramp_maps(head_model, fit):
    """Of a displacement that grows evenly through space, so that its slope is known everywhere."""
    skin, vertices = (
        head_model.material_mask("skin"),
        head_model.vertices(torch.tensor(fit.identity)),
    )
    found = with_gutter(texels(head_model.triangles[skin], head_model.corner_uvs[skin], 512))
    ramp = found.image(found.of_vertices(vertices[None]))[0].numpy() @ SLOPE
    return skin_maps(head_model, fit, [], ramp, SkinMapSettings(size=512, pores=False))


@pytest.fixture(scope="module")
def ramp_files(head_model, fit, ramp_maps):
    maps = plain_maps() | {"normal": ramp_maps.normal}
    return head_files(head_model, fit, {name: png_bytes(pixels) for name, pixels in maps.items()})


def test_read_as_gltf_defines_the_normal_map_gives_the_displaced_surfaces_normals(ramp_files):
    arrays, normal_map = skin_of_glb(ramp_files["head.glb"])
    normals, tangents, sides = arrays["NORMAL"], *np.hsplit(arrays["TANGENT"], [3])
    columns, rows = (arrays["TEXCOORD_0"] * 512).astype(int).T
    x, y, z = np.hsplit(normal_map[rows, columns] / 127.5 - 1, 3)
    found = x * tangents + y * np.cross(normals, tangents) * sides + z * normals
    expected = normals - (SLOPE - normals * (normals @ SLOPE)[:, None])
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    assert np.median(np.linalg.norm(normals - expected, axis=1)) > 0.25
    assert np.median(np.linalg.norm(found - expected, axis=1)) < 0.04


def test_the_khronos_validator_accepts_the_normal_map_and_its_tangents(ramp_files, tmp_path):
    (tmp_path / "head.glb").write_bytes(ramp_files["head.glb"])
    assert validate(tmp_path / "head.glb")["issues"]["messages"] == []


def test_only_the_skins_obj_material_names_the_normal_map(ramp_files):
    _, skin, eyes = ramp_files["head.mtl"].decode().split("newmtl")
    assert "norm normal.png" in skin
    assert "normal.png" not in eyes


def test_the_close_up_lights_a_slope_that_faces_its_lamp(head_model, fit, forehead, ramp_maps):
    vertices, albedo = head_model.vertices(torch.tensor(fit.identity)), plain_maps()["albedo"]
    assert vertex_normals(vertices, head_model.triangles)[forehead, 2] > 0.9
    flat, sloped = (
        raking_close_up(head_model, vertices, albedo, normal, vertices[forehead], 20, 32)
        for normal in (None, ramp_maps.normal)
    )
    # The ramp falls upwards and to the left, where the lamp stands.
    assert (sloped > 1.1 * flat).all()
    assert flat.min() > 0.02


def test_a_whole_head_has_pores_on_its_face_and_none_in_its_mouth(head_model, fit, cheek):
    maps = skin_maps(head_model, fit, settings=SkinMapSettings(size=1024))
    assert maps.displacement_mm.dtype == np.float32
    assert -0.3 < maps.displacement_mm.min() < maps.displacement_mm.max() <= 0
    column, row = (np.array(uv_of(head_model, cheek)) * 1024).astype(int)
    assert maps.displacement_mm[row - 20 : row + 20, column - 20 : column + 20].std() > 1e-3
    inside = head_model.regions["mouth_interior"] * (head_model.template[:, 2] < 80) == 1
    columns, rows = (head_model.corner_uvs[inside[head_model.triangles]] * 1024).long().T
    assert np.median(maps.displacement_mm[rows, columns]) > -1e-4


def test_an_exr_keeps_a_displacement_to_a_quarter_of_a_micron():
    pixels = np.random.default_rng(0).uniform(-1, 1, (40, 30)).astype(np.float32).T
    found = exr_pixels(exr_bytes(pixels))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, pixels, atol=2.5e-4)


@pytest.mark.parametrize("channels", [(), (3,), (4,)])
def test_pillow_reads_a_png_back_exactly(channels):
    pixels = np.random.default_rng(0).integers(256, size=(9, 14, *channels), dtype=np.uint8)[::-1]
    Image.open(io.BytesIO(png_bytes(pixels))).verify()
    np.testing.assert_array_equal(Image.open(io.BytesIO(png_bytes(pixels))), pixels)
