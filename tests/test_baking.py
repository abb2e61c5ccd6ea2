"""Scans are made from the model's own mesh, so that the right maps are known."""

import dataclasses

import numpy as np
import pytest
import torch

from headsmith.formats.meshes import Scan
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.subdivision import Subdivision
from headsmith.geometry.triangles import area_vectors, blend, scatter, unit, vertex_area_vectors
from headsmith.models.baking import cloud_detail
from headsmith.models.baking.bake import bake_scan
from headsmith.models.baking.geometry_image import geometry_image_to_vertices
from headsmith.models.baking.layout import layout_for
from headsmith.models.baking.maps import map_files, read_maps
from headsmith.models.baking.skin import fine_skin
from headsmith.models.flex.chart import Chart
from headsmith.models.flex.normal_map import normal_map
from headsmith.models.registration import surface
from headsmith.models.registration.result import Registration
from headsmith.schemas.baking import BakeSettings
from headsmith.schemas.registration import RegistrationSummary

SIZE = 256
TO_SCAN = Similarity(0.001, np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]]), np.array([5.0, -2, 1]))


def waves_mm(points):
    return 0.8 * np.sin(points[..., 0] / 4 + points[..., 1] / 3)


def tan(points):
    return [190, 140, 120] + points * [0.2, 0.1, 0.05]


class Head:
    def __init__(self, model):
        self.model, self.skin = model, fine_skin(model)
        template, kept = self.skin.template, model.material_mask("skin", "eyes")
        vertices = template.finer.of_vertices(template.vertices)
        summary = RegistrationSummary.model_construct(
            to_scan=TO_SCAN.matrix.tolist(),
            size=1.0,
            identity=[0.0] * len(model.identity_basis),
            expression={},
        )
        self.registration = Registration(
            summary,
            vertices,
            template.finer.triangles,
            Subdivision.of_corners(model.corner_uvs[kept].numpy()),
            model.triangle_materials[kept].numpy().repeat(4),
            np.ones(len(vertices), bool),
            np.zeros(len(vertices)),
            model.template.numpy(),
        )
        self.finer = Subdivision.of(self.skin.triangles)
        self.points = self.finer.of_vertices(vertices)
        self.normals = unit(
            self.finer.of_vertices(vertex_area_vectors(vertices, self.skin.triangles))
        )
        self.places = layout_for(self.skin, SIZE).spread(vertices)
        self.open_skin = self.texels("cheeks", "forehead") & ~self.texels(
            "eyelids", "nose", "lips", least=0
        )
        self.cheek = template.landmarks("ibug68")[[3, 31, 41]].mean(0)

    def texels(self, *regions, least=0.9):
        return layout_for(self.skin, SIZE).spread(self.skin.region(*regions)) > least

    def share(self, *regions):
        return self.finer.of_vertices(self.skin.region(*regions))

    def scan(self, heights=0.0, colours=None, lost=None):
        points = self.points + self.normals * np.reshape(heights, (-1, 1))
        triangles = self.finer.triangles
        triangles = triangles if lost is None else triangles[~lost[triangles].any(1)]
        colours = None if colours is None else np.rint(colours).astype(np.uint8)
        return Scan(TO_SCAN(points), triangles, vertex_colours=colours)

    def bake(self, scan, registration=None, **settings):
        settings = BakeSettings(**{"size": SIZE, "geometry_size": 512} | settings)
        return bake_scan(self.model, scan, registration or self.registration, settings)


@pytest.fixture(scope="module")
def head(head_model):
    return Head(head_model)


@pytest.fixture(scope="module")
def wavy_scan(head):
    return head.scan(waves_mm(head.points) * head.share("face"), tan(head.points))


@pytest.fixture(scope="module")
def wavy(head, wavy_scan):
    return head.bake(wavy_scan)


def test_displacement_is_the_scan_s_height_above_the_mesh(head, wavy):
    assert wavy.valid[head.open_skin].all() and wavy.face_valid_share > 0.97
    errors = (wavy.displacement_mm - waves_mm(head.places))[head.open_skin]
    assert np.abs(errors).mean() < 0.03


def test_albedo_is_the_scan_s_colour(head, wavy):
    assert np.abs(wavy.albedo - tan(head.places))[head.open_skin].max() < 1.5


def test_normals_follow_the_convention_of_a_head_s_own_maps(head, wavy):
    chart = Chart.of(head.model, head.model.template, SIZE)
    expected = normal_map(chart, torch.tensor(waves_mm(head.places)))[head.open_skin] - 128.0
    errors = wavy.normal[head.open_skin] - 128.0 - expected
    assert (np.abs(errors).mean(0)[:2] < 0.2 * np.abs(expected).mean(0)[:2]).all()


def test_what_no_scanner_sees_is_not_valid(head, wavy):
    assert not wavy.valid[head.texels("mouth_interior", "eye_sockets")].any()


def test_the_geometry_image_gives_the_mesh_back(head, wavy):
    vertices = geometry_image_to_vertices(head.model, wavy.geometry)
    errors = np.linalg.norm(vertices - head.model.template[: len(vertices)].numpy(), axis=1)
    assert len(vertices) == head.model.triangles[head.model.material_mask("skin")].max() + 1
    assert errors[head.skin.hidden[: len(errors)] == 0].max() < 0.2 and errors.mean() < 0.02
    fine = geometry_image_to_vertices(head.model, wavy.geometry, subdivided=True)
    assert np.abs(fine - head.registration.vertices)[head.skin.triangles].mean() < 0.03


def test_maps_come_back_from_their_files(wavy):
    again = read_maps(map_files(wavy).get)
    for name in ("albedo", "normal", "geometry", "valid"):
        np.testing.assert_array_equal(getattr(again, name), getattr(wavy, name))
    np.testing.assert_allclose(again.displacement_mm, wavy.displacement_mm, atol=2e-3)
    assert again.summary == wavy.summary


def test_a_bare_scan_wound_at_random_gives_the_same_relief(head, wavy_scan, wavy):
    flipped = np.random.default_rng(0).random((len(wavy_scan.triangles), 1)) < 0.5
    triangles = np.where(flipped, wavy_scan.triangles[:, ::-1], wavy_scan.triangles)
    maps = head.bake(Scan(wavy_scan.vertices, triangles))
    assert maps.albedo is None and "albedo.png" not in map_files(maps)
    assert np.abs(maps.displacement_mm - wavy.displacement_mm)[head.open_skin].max() < 1e-3
    assert np.abs(maps.normal - wavy.normal.astype(int))[head.open_skin].max() <= 1


def test_a_fine_texture_does_not_alias_and_an_untextured_part_is_filled(head):
    checks = np.indices((2048, 2048)).sum(0)[..., None] % 2 * 60 + [150, 100, 80]
    vertices, triangles = head.registration.vertices, head.skin.triangles
    plain = np.linalg.norm(vertices[triangles[:, 0]] - head.cheek, axis=1) < 15
    uvs = head.skin.corner_uvs + np.float32(0.5 / 2048)
    scan = Scan(TO_SCAN(vertices), triangles, uvs, -1 * plain, (checks.astype(np.uint8),))
    assert np.abs(head.bake(scan).albedo[head.open_skin] - np.array([180, 130, 110])).max() <= 2


def test_holes_are_masked_and_filled_without_an_edge(head):
    def lost(points, margin=0):
        return (np.linalg.norm(points - head.cheek, axis=-1) < 14 + margin) | (
            points[..., 2] < margin
        )

    maps = head.bake(head.scan(0.3, tan(head.points), lost(head.points)))
    assert not maps.valid[lost(head.places)].any()
    assert maps.valid[head.open_skin & ~lost(head.places, 4)].all()
    near = head.open_skin & (np.linalg.norm(head.places - head.cheek, axis=-1) < 20)
    assert np.abs(maps.albedo - tan(head.places))[near].max() < 4
    assert np.abs(np.gradient(maps.displacement_mm))[:, near].max() < 0.08
    assert np.abs(maps.displacement_mm[:, 0]).max() < 0.01


def test_a_patch_that_is_too_far_or_found_no_match_is_masked(head):
    def patch(points, side, radius):
        return np.linalg.norm(points - head.cheek * [side, 1, 1], axis=-1) < radius

    matched = ~patch(head.registration.vertices, -1, 16)
    registration = dataclasses.replace(head.registration, matched=matched)
    maps = head.bake(head.scan(5.0 * patch(head.points, 1, 16)), registration)
    for side in (1, -1):
        assert not maps.valid[patch(head.places, side, 11)].any()
    assert maps.valid[head.texels("forehead")].all()


@pytest.mark.parametrize(
    "tone, hair",
    [([200, 150, 130], [70, 50, 35]), ([95, 62, 48], [28, 26, 26]), ([200, 150, 130], [170] * 3)],
    ids=["brown", "black on dark skin", "grey"],
)
def test_hair_is_masked_by_its_colour_but_brows_and_a_beard_stay(head, tone, hair):
    covered = head.share("scalp", "brows", "chin")[:, None] > 0.5
    maps = head.bake(head.scan(colours=np.where(covered, hair, tone)))
    assert maps.valid[head.texels("scalp")].mean() < 0.01
    assert maps.valid[head.texels("brows", "chin", "cheeks")].mean() > 0.99
    assert np.abs(np.median(maps.albedo[head.texels("scalp")], axis=0) - tone).max() < 3


def test_hair_on_a_bare_scan_is_masked_by_its_shape(head):
    rough = head.scan(
        np.random.default_rng(0).normal(0, 0.6, len(head.points)) * head.share("scalp")
    )
    scalp = head.texels("scalp")
    assert head.bake(rough).valid[scalp].mean() < 0.05
    assert head.bake(rough, mask_hair=False).valid[scalp].mean() > 0.8
    bald = head.bake(head.scan()).summary
    assert bald.hair_share == 0 and bald.valid_share > 0.97

    vertices = head.registration.vertices
    vertices = vertices + 12 * unit(vertices) * head.skin.region("scalp")[:, None]
    helmet = Scan(TO_SCAN(vertices), head.skin.triangles)
    maps = head.bake(helmet, dataclasses.replace(head.registration, vertices=vertices))
    assert maps.valid[scalp].mean() < 0.05 and maps.valid[head.texels("cheeks")].all()


def test_a_cloud_keeps_the_detail_that_its_thinned_surface_loses(head, wavy_scan, monkeypatch):
    monkeypatch.setattr(surface, "MAX_CLOUD_POINTS", 6000)
    areas = np.linalg.norm(area_vectors(wavy_scan.vertices, wavy_scan.triangles), axis=1)
    areas *= head.share("face")[wavy_scan.triangles[:, 0]]
    chosen, weights = scatter(areas, 100_000, np.random.default_rng(0))
    points = blend(wavy_scan.vertices, wavy_scan.triangles[chosen], weights)
    colours = np.rint(255 * wavy_scan.colour_at(chosen, weights)).astype(np.uint8)
    errors = []
    for most in (len(points), 6000):
        monkeypatch.setattr(cloud_detail, "MAX_CLOUD_POINTS", most)
        maps = head.bake(Scan(points, np.empty((0, 3), int), vertex_colours=colours))
        assert maps.valid[head.open_skin].mean() > 0.98
        assert np.abs(maps.albedo - tan(head.places))[head.open_skin].mean() < 1
        errors.append(np.abs(maps.displacement_mm - waves_mm(head.places))[head.open_skin].mean())
    assert errors[1] < 0.6 * errors[0] < 0.1


def test_a_scan_that_is_nowhere_near_gives_maps_with_nothing_valid(head, wavy_scan):
    maps = head.bake(dataclasses.replace(wavy_scan, vertices=wavy_scan.vertices + 1), size=100)
    assert not maps.valid.any() and not maps.displacement_mm.any() and maps.albedo is None
