"""Keeps what belongs inside the head inside: eyeballs, their sockets and the mouth's lining."""

import numpy as np
from jaxtyping import Float, Int

from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.spheres import sphere_through
from headsmith.geometry.triangles import Points, area_vectors, dot, unit
from headsmith.models.registration.template import Template

CLEARANCE_MM = 0.4
"""What is left between the skin and anything below it."""
_FACING_OUT = 0.3  # the rims of lids and lips face sideways or inwards, and cover nothing


def tuck_in(template: Template, vertices: Points) -> Points:
    """The mesh with inner vertices that broke through the skin drawn back below it."""
    vertices = vertices.copy()
    sockets, mouth = (template.region(name) == 1 for name in ("eye_sockets", "mouth_interior"))
    outside = template.triangles[(template.is_skin & ~sockets & ~mouth)[template.triangles].all(1)]
    vectors = unit(area_vectors(vertices, outside))

    def below_skin(chosen: Int[np.ndarray, " n"], centre: Float[np.ndarray, " 3"]) -> Points:
        covering = dot(vectors, unit(vertices[outside[:, 0]] - centre)) > _FACING_OUT
        arms = vertices[chosen] - centre
        room = MeshIndex(vertices, outside[covering]).cast(centre + 0 * arms, unit(arms)).distances
        lengths = np.minimum(np.linalg.norm(arms, axis=1), room - CLEARANCE_MM)
        return centre + unit(arms) * lengths[:, None]

    for ball in template.eyeballs:
        centre = sphere_through(vertices[ball])[0]
        socket = np.flatnonzero(
            sockets & (template.vertices[:, 0] * template.vertices[ball[0], 0] > 0)
        )
        chosen = np.r_[ball, socket]
        vertices[chosen] = below_skin(chosen, centre)
    if mouth.any():
        vertices[mouth] = below_skin(np.flatnonzero(mouth), vertices[mouth].mean(0))
    return vertices
