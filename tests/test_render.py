import math

import numpy as np
import pytest
import torch
import trimesh

from headsmith.geometry.surface import vertex_normals
from headsmith.render.baking import depth_behind, sample_picture, texels, with_gutter
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import nearest_triangles, rasterise
from headsmith.render.renderer import Material, Mesh, render
from headsmith.render.shading import diffuse_transfer, harmonics, shadow_transfer, white_light

DEVICES = ["cpu", *(["cuda"] if torch.cuda.is_available() else [])]
QUAD = torch.tensor([[0, 1, 2], [0, 2, 3]])
QUAD_CORNERS = torch.tensor([[-50.0, -50, 0], [50, -50, 0], [50, 50, 0], [-50, 50, 0]])
QUAD_UVS = torch.tensor([[0.0, 1], [1, 1], [1, 0], [0, 0]])[QUAD]


def front(size, span_mm=100, **options):
    return Cameras.looking_at(torch.zeros(3), size, span_mm, **options)


def quad(vertices=QUAD_CORNERS[None]):
    return Mesh(vertices, QUAD, QUAD_UVS.to(vertices), torch.zeros(2, dtype=torch.long))


def cast_rays(cameras, vertices, triangles, size):
    """The nearest triangle and the point on it, by a plain loop over rays in space."""
    K, R, t = (part[0].double().numpy() for part in (cameras.K, cameras.R, cameras.t))
    nearest, points = np.full(size, -1), np.zeros((*size, 3))
    for row, column in np.ndindex(size):
        x, y, _ = np.linalg.solve(K, [column, row, 1])
        start, way = ([x, y, 0], [0, 0, 1]) if cameras.orthographic else ([0, 0, 0], [x, y, 1])
        start, way, best = (start - t) @ R, way @ R, np.inf
        for index, (a, b, c) in enumerate(vertices[triangles]):
            u, v, depth = np.linalg.solve(np.stack([b - a, c - a, -way], axis=1), start - a)
            if min(u, v, 1 - u - v) >= 0 and depth < best:
                best, nearest[row, column], points[row, column] = depth, index, start + depth * way
    return nearest, points


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("orthographic", [False, True])
def test_rasteriser_agrees_with_a_plain_loop_over_rays(orthographic, device):
    shapes = np.random.default_rng(1).uniform(-70, 70, (2, 36, 3))
    triangles, size = np.arange(36).reshape(-1, 3), (14, 19)
    cameras = front(19, yaw_deg=25, pitch_deg=-10, distance_mm=200, orthographic=orthographic)
    vertices = torch.from_numpy(shapes).float()
    screen = cameras.project(vertices).to(device)
    pixels = rasterise(screen, torch.from_numpy(triangles).to(device), size, not orthographic)
    found = pixels.image(pixels.triangle[:, None], -1)[..., 0].cpu()
    places = pixels.image(pixels.of_vertices(vertices.to(device))).cpu()
    for picture, shape in enumerate(shapes):
        nearest, points = cast_rays(cameras, shape, triangles, size)
        assert len(np.unique(nearest)) > 5
        np.testing.assert_array_equal(found[picture], nearest)
        np.testing.assert_allclose(places[picture], points, atol=0.01)


def test_a_warped_camera_sees_each_point_where_the_map_takes_its_pixel():
    cameras = front(64, yaw_deg=25, distance_mm=200)
    turned_and_sheared = torch.tensor([[0.8, -0.9, 30], [0.4, 1.1, -7], [0, 0, 1]])
    x, y, depth = cameras.project(QUAD_CORNERS[None])[0].T
    expected = torch.stack([0.8 * x - 0.9 * y + 30, 0.4 * x + 1.1 * y - 7, depth], dim=1)
    found = cameras.warped(turned_and_sheared).project(QUAD_CORNERS[None])[0]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_shared_edges_through_pixel_centres_leave_no_cracks():
    screen = torch.tensor([[[0.0, 0, 5], [8, 0, 5], [8, 8, 5], [0, 8, 5]]])
    assert (nearest_triangles(screen, QUAD, (9, 9))[0] >= 0).all()


@pytest.mark.parametrize(
    "corner", [(4.0, 8, -3), (math.nan, 8, 5), (math.inf, 8, 5), (4.0, 0, 5)], ids=str
)
def test_triangles_behind_the_camera_or_without_an_area_are_not_drawn(corner):
    screen = torch.tensor([[[0.0, 0, 5], [8, 0, 5], corner]])
    assert (nearest_triangles(screen, QUAD[:1], (9, 9))[0] == -1).all()


def test_harmonics_are_orthonormal():
    sphere = trimesh.creation.icosphere(4)
    values = harmonics(torch.tensor(sphere.face_normals)).numpy()
    products = (values.T * sphere.area_faces) @ values * 4 * np.pi / sphere.area
    np.testing.assert_allclose(products, np.eye(9), atol=0.003)


def test_a_lamp_lights_by_the_cosine_and_a_glow_evenly():
    normals = torch.tensor(trimesh.creation.icosphere(2).vertices).float()
    lamp = diffuse_transfer(normals) @ white_light(0, (0.6, 0, 0.8))[:, 0]
    assert (lamp - (normals @ torch.tensor([0.6, 0, 0.8])).clamp(min=0)).abs().max() < 0.1
    assert torch.allclose(diffuse_transfer(normals) @ white_light(0.7), torch.tensor(0.7))


def test_a_ball_overhead_takes_its_share_of_the_sky():
    below, above = trimesh.creation.icosphere(3, 50), trimesh.creation.icosphere(3, 50)
    both = below + above.apply_translation([0, 130, 0])
    shadows = shadow_transfer(torch.tensor(both.vertices).float(), torch.tensor(both.faces), 400)
    lost = -(shadows @ white_light(1))[:, 0]
    assert lost[below.vertices[:, 1].argmax()] == pytest.approx((50 / 80) ** 2, abs=0.05)
    assert lost[below.vertices[:, 1].argmin()] == pytest.approx(0, abs=0.01)


def test_each_picture_of_a_batch_shows_its_own_texture_upright_under_its_own_light():
    textures = torch.rand(2, 8, 8, 3, generator=torch.Generator().manual_seed(0))
    lights = torch.stack([white_light(1), white_light(0.5)])
    mesh = quad(QUAD_CORNERS.expand(2, -1, -1))
    drawn = render(mesh, [Material(textures)], front(8), lights, (8, 8))
    assert torch.allclose(
        drawn.colour, textures * torch.tensor([1, 0.5]).view(2, 1, 1, 1), atol=1e-4
    )
    assert torch.allclose(drawn.depth, torch.tensor(1000.0))


def test_a_normal_map_points_right_and_up_as_in_gltf():
    bend = torch.tensor([0.36, 0.48, 0.8])
    material = Material(torch.ones(1, 1, 1, 3), bend.view(1, 1, 1, 3))
    drawn = render(quad(), [material], front(4), white_light(1)[None], (4, 4))
    assert torch.allclose(drawn.normals, bend, atol=1e-5)


@pytest.mark.parametrize("orthographic", [False, True])
def test_gradients_match_finite_differences(orthographic):
    random = torch.Generator().manual_seed(3)

    def noise(*shape):
        return torch.rand(shape, generator=random, dtype=torch.float64)

    camera = front(5, 60, yaw_deg=10, distance_mm=300, orthographic=orthographic)

    def picture(vertices, albedo, bends, light, K, R, t):
        cameras = Cameras(K, R, t, orthographic)
        drawn = render(quad(vertices), [Material(albedo, bends)], cameras, light, (5, 5))
        return drawn.colour, drawn.depth

    inputs = [
        QUAD_CORNERS + 20 * noise(1, 4, 3) - 10,
        noise(1, 3, 3, 3),
        0.4 * noise(1, 2, 2, 3) + torch.tensor([-0.2, -0.2, 1]),
        white_light(0.6, (0.2, 0.3, 0.5))[None].double(),
        *(part.double() for part in (camera.K, camera.R, camera.t)),
    ]
    assert torch.autograd.gradcheck(picture, [value.requires_grad_() for value in inputs])


def test_baking_a_render_gives_back_its_texture_and_knows_what_was_hidden():
    ramp = (torch.arange(16) + 0.5) / 16
    texture = torch.stack([*torch.meshgrid(ramp, ramp, indexing="ij"), torch.ones(16, 16)], -1)
    cameras = front(200, 160, yaw_deg=35, distance_mm=220)
    picture = render(quad(), [Material(texture[None])], cameras, white_light(1)[None], (200, 200))
    colours = picture.colour[0].permute(2, 0, 1).requires_grad_()
    # A board just in front hides the quad's upper half.
    board = QUAD_CORNERS * torch.tensor([1.4, 0.7, 0]) + torch.tensor([0, 35, 6])
    screen = cameras.project(torch.cat([QUAD_CORNERS, board])[None])[0]
    points = cameras.project(texels(QUAD, QUAD_UVS, 16).of_vertices(QUAD_CORNERS[None])[None])[0]
    baked = sample_picture(colours, points[:, :2]).T.view(16, 16, 3)
    assert torch.allclose(baked, texture, atol=0.005)
    seen = depth_behind(points, screen, torch.cat([QUAD, QUAD + 4]), (200, 200)).view(16, 16) < 2
    assert not seen[:8].any()
    assert seen[8:].all()
    gradient = torch.autograd.grad(baked[..., 0].sum(), colours)[0]
    assert gradient.sum() == pytest.approx(256, rel=1e-4)


def test_the_gutter_repeats_the_nearest_texels():
    found = with_gutter(texels(QUAD, 0.25 + QUAD_UVS / 2, 8))
    x = found.image(found.of_vertices(QUAD_CORNERS[None]))[0, ..., 0]
    assert torch.allclose(x, torch.tensor([-37.5] * 3 + [-12.5, 12.5] + [37.5] * 3), atol=1e-3)


def test_normals_of_a_sphere_point_outwards():
    sphere = trimesh.creation.icosphere(3)
    points = torch.tensor(sphere.vertices)
    assert torch.allclose(vertex_normals(points, torch.tensor(sphere.faces)), points, atol=0.02)
