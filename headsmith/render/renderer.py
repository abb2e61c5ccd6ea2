"""Pictures of textured meshes, differentiable in vertices, cameras, light and textures."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import normalize

from headsmith.geometry.seams import SplitMesh, split_at_seams
from headsmith.geometry.surface import vertex_normals
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import Fragments, rasterise
from headsmith.render.shading import bend_normals, diffuse_transfer, sample_texture, vertex_tangents


@dataclass(frozen=True, eq=False)
class Material:
    """Maps for the whole batch, or one for each picture."""

    albedo: Float[Tensor, "#batch height width 3"]
    """Linear RGB."""
    normal_map: Float[Tensor, "#batch normal_height normal_width 3"] | None = None
    """Tangent-space vectors, from -1 to 1."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """A batch of shapes that share triangles and UVs."""

    vertices: Float[Tensor, "#batch vertex 3"]
    triangles: Int[Tensor, "triangle 3"]
    corner_uvs: Float[Tensor, "triangle 3 2"]
    triangle_materials: Int[Tensor, " triangle"]
    shadows: Float[Tensor, "#batch vertex 9"] | None = None
    """From `shadow_transfer`."""


@dataclass(frozen=True, eq=False)
class Rendering:
    """All zero where nothing is covered."""

    colour: Float[Tensor, "batch height width 3"]
    """Linear RGB."""
    normals: Float[Tensor, "batch height width 3"]
    """In the mesh's frame."""
    depth: Float[Tensor, "batch height width"]
    covered: Bool[Tensor, "batch height width"]


def render(
    mesh: Mesh,
    materials: Sequence[Material],
    cameras: Cameras,
    light: Float[Tensor, "#batch 9 3"],
    size: tuple[int, int],
) -> Rendering:
    """Matte shading under distant light, which is given in the mesh's frame."""
    screen = cameras.project(mesh.vertices)
    pixels = rasterise(screen, mesh.triangles, size, perspective=not cameras.orthographic)
    normals = normalize(pixels.of_vertices(vertex_normals(mesh.vertices, mesh.triangles)), dim=-1)
    uvs = pixels.of_corners(mesh.corner_uvs)
    albedo = torch.zeros_like(normals)
    for index, material in enumerate(materials):
        own = (mesh.triangle_materials[pixels.triangle] == index).nonzero(as_tuple=True)
        albedo = albedo.index_put(own, _sample(material.albedo, pixels.picture[own], uvs[own]))
        if material.normal_map is not None:
            bends = _sample(material.normal_map, pixels.picture[own], uvs[own])
            bent = bend_normals(normals[own], _tangents(mesh, pixels)[own], bends)
            normals = normals.index_put(own, bent)

    transfer = diffuse_transfer(normals)
    if mesh.shadows is not None:
        transfer = transfer + pixels.of_vertices(mesh.shadows)
    runs = transfer.split(pixels.covered.flatten(1).sum(1).tolist())
    lights = light.expand(len(screen), -1, -1)
    brightness = torch.cat([run @ own_light for run, own_light in zip(runs, lights, strict=True)])
    return Rendering(
        colour=pixels.image(albedo * brightness.clamp(min=0)),
        normals=pixels.image(normals),
        depth=pixels.image(pixels.of_vertices(screen[..., 2:]))[..., 0],
        covered=pixels.covered,
    )


def _tangents(mesh: Mesh, pixels: Fragments) -> Float[Tensor, "pixel 3"]:
    """Each side of a UV seam has its own."""
    split = _split(mesh.triangles, mesh.corner_uvs)
    sources, _, triangles = (torch.from_numpy(part).to(mesh.triangles.device) for part in split)
    tangents = vertex_tangents(mesh.vertices[:, sources], triangles, mesh.corner_uvs)
    return replace(pixels, corners=triangles[pixels.triangle]).of_vertices(tangents)


@functools.lru_cache(maxsize=2)
def _split(triangles: Tensor, corner_uvs: Tensor) -> SplitMesh:
    """Tensors hash by identity, and a head model's stay as they are."""
    return split_at_seams(triangles.cpu().numpy(), corner_uvs.detach().cpu().numpy())


def _sample(
    textures: Float[Tensor, "#batch height width k"],
    picture: Int[Tensor, " pixel"],
    uvs: Float[Tensor, "pixel 2"],
) -> Float[Tensor, "pixel k"]:
    if len(textures) == 1:
        return sample_texture(textures[0], uvs)
    # Pixels come sorted by picture, so joining the runs keeps their order.
    return torch.cat([sample_texture(one, uvs[picture == i]) for i, one in enumerate(textures)])
