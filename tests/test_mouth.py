import numpy as np
import pytest
import torch
import trimesh

from headsmith.models.head.makehuman import read_base
from headsmith.models.head.mouth import mouth_part, mouth_texture
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import nearest_triangles

SMILE = {"mouthSmileLeft": 1.0, "mouthSmileRight": 1.0}
GRIN = SMILE | {"mouthUpperUpLeft": 0.6, "mouthUpperUpRight": 0.6, "jawOpen": 0.15}
PIXELS_PER_MM = 2


@pytest.fixture(scope="module")
def base():
    return read_base()


@pytest.fixture(scope="module")
def part(base):
    return mouth_part(base)


@pytest.fixture(scope="module")
def mesh(base, part):
    vertices = part.binding @ base.vertices_mm + part.rest_offsets_mm
    return trimesh.Trimesh(vertices, part.triangles, process=False)


def teeth_of(mesh, part, region):
    chosen = np.flatnonzero(part.regions[region][part.triangles].all(axis=1))
    teeth = mesh.submesh([chosen], append=True).split(only_watertight=False, repair=False)
    return sorted(teeth, key=lambda tooth: abs(tooth.centroid[0]))


def seen_from(model, vertices, yaw_deg, mask):
    """Which of the masked triangles each pixel around the mouth shows, and its depth."""
    lips = vertices[model.regions["lips"] > 0].mean(0)
    size = 100 * PIXELS_PER_MM
    screen = Cameras.looking_at(lips, size, 100, yaw_deg, orthographic=True).project(vertices[None])
    nearest, depth = nearest_triangles(screen, model.triangles[mask], (size, size), False)
    return model.triangles[mask][nearest.long()], depth


def poking_area_mm2(model, vertices):
    """Where the mouth's contents lie just in front of outer skin, from three sides."""
    area = 0.0
    for yaw_deg in (-35, 0, 35):
        skin, skin_depth = seen_from(model, vertices, yaw_deg, model.material_mask("skin"))
        _, depth = seen_from(model, vertices, yaw_deg, model.material_mask("mouth"))
        outer = model.regions["mouth_interior"][skin].amax(-1) == 0
        poking = outer & (depth < skin_depth) & (depth > skin_depth - 8)
        area += poking.sum().item() / PIXELS_PER_MM**2
    return area


def test_every_vertex_is_an_affine_blend_and_has_one_region(part):
    np.testing.assert_allclose(part.binding.sum(axis=1), 1)
    assert part.regions.keys() == {"upper_teeth", "lower_teeth", "gums", "tongue"}
    np.testing.assert_array_equal(sum(part.regions.values()), 1)


def test_teeth_have_an_adults_number_size_and_bite(mesh, part):
    upper, lower = teeth_of(mesh, part, "upper_teeth"), teeth_of(mesh, part, "lower_teeth")
    assert len(upper) == len(lower) == 14
    assert 8 < upper[0].extents[0] < 9.5
    assert 5 < lower[0].extents[0] < 6
    tips = [tooth.vertices[tooth.vertices[:, 1].argmin()] for tooth in upper[4:6]]
    assert 30 < np.linalg.norm(tips[0] - tips[1]) < 38  # between the canines
    overbite = lower[0].bounds[1, 1] - upper[0].bounds[0, 1]
    overjet = upper[0].bounds[1, 2] - lower[0].bounds[1, 2]
    assert 1 < overbite < 4
    assert 1 < overjet < 4


def test_surfaces_face_outwards(mesh, part):
    assert mesh.is_winding_consistent
    assert mesh.area_faces.min() > 1e-3
    for tooth in teeth_of(mesh, part, "upper_teeth") + teeth_of(mesh, part, "lower_teeth"):
        away = ((tooth.triangles_center - tooth.centroid) * tooth.face_normals).sum(axis=1)
        assert (away > 0).mean() > 0.9
    for gum in teeth_of(mesh, part, "gums"):
        assert gum.vertex_normals[gum.vertices[:, 2].argmax(), 2] > 0.5


def test_teeth_are_pale_flesh_is_red_and_the_back_is_dark(mesh, part):
    texture = mouth_texture()
    columns, rows = (part.corner_uvs.mean(axis=1) * len(texture)).astype(int).T
    colours, depth = texture[rows, columns].astype(float), mesh.triangles_center[:, 2]
    for region, weights in part.regions.items():
        chosen = weights[part.triangles].all(axis=1)
        front = colours[chosen & (depth > depth[chosen].max() - 2)].mean(axis=0)
        back = colours[chosen & (depth < depth[chosen].min() + 8)].mean(axis=0)
        assert (front[1] / front[0] > 0.9) if "teeth" in region else (front[1] / front[0] < 0.7)
        assert front[0] > 130
        assert back.sum() < 0.5 * front.sum()


def test_the_jaw_carries_the_lower_teeth_rigidly_and_leaves_the_upper(head_model):
    opened = head_model.vertices(expression=head_model.expression_weights({"jawOpen": 1}))
    upper, lower = (head_model.regions[name] > 0 for name in ("upper_teeth", "lower_teeth"))
    rest = head_model.template
    assert (opened - rest)[upper].abs().max() < 0.05
    assert (opened - rest)[lower, 1].min() < -20
    assert (torch.pdist(opened[lower]) - torch.pdist(rest[lower])).abs().max() < 1


@pytest.mark.parametrize("expression", [{}, SMILE, GRIN, {"jawOpen": 1.0}])
def test_nothing_pokes_through_the_skin(head_model, expression):
    count = len(head_model.identity_basis)
    drawn = torch.randn(10, count, generator=torch.Generator().manual_seed(0))
    extremes = 3 * torch.eye(count)[:8]
    weights = head_model.expression_weights(expression)
    for vertices in head_model.vertices(torch.cat([drawn, extremes, -extremes]), weights):
        assert poking_area_mm2(head_model, vertices) == 0


def test_the_check_for_poking_notices_teeth_set_too_far_forward(head_model):
    shift = head_model.regions["upper_teeth"][:, None] * torch.tensor([0, 0, 15.0])
    assert poking_area_mm2(head_model, head_model.template + shift) > 50


def test_a_grin_shows_the_upper_teeth(head_model):
    vertices = head_model.vertices(expression=head_model.expression_weights(GRIN))
    corners, _ = seen_from(head_model, vertices, 0, head_model.material_mask("skin", "mouth"))
    upper, gums = (
        head_model.regions[name][corners[..., 0]].sum() / PIXELS_PER_MM**2
        for name in ("upper_teeth", "gums")
    )
    assert upper > 150
    assert gums < upper / 3
