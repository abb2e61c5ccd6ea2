"""The soft tissue between skull and skin, as tetrahedra."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from headsmith.geometry.triangles import Points
from headsmith.models.head.model import HeadModel
from headsmith.models.skull.collision import Solid, envelope_of, region
from headsmith.models.skull.fields import local_means, thinned
from headsmith.models.skull.template import BoneMesh

NECK_MM = 30.0
"""The tissue ends so far below the chin."""
SPINE_RADIUS_MM = 24.0
FLATTEST = 0.08
"""Of the spacing. Lower tetrahedra hold next to no tissue, and would need tiny time steps."""
NOSE_STIFFENING = 10.0
"""For its cartilage."""
LID_REACH_MM = (3.0, 9.0)
"""From the eyeball: skin is held within the first, and free beyond the second."""


@dataclass(frozen=True, eq=False)
class Tissue:
    """Nodes on the skin, on the bones and between them."""

    nodes: Points
    tetrahedra: Int[np.ndarray, "tetrahedron 4"]
    bone: Int[np.ndarray, " node"]
    """The bone vertex that a node is attached to, or -1."""
    is_held: Bool[np.ndarray, " node"]
    """By a bone, an eyeball, the spine or the neck's end."""
    stiffening: Float[np.ndarray, " tetrahedron"]
    """A factor on the shear modulus."""
    embedding: sparse.csr_array
    """From the nodes' offsets to those of the model's vertices. Eyes and teeth get none."""

    def volumes(self, offsets: Points | float = 0.0) -> Float[np.ndarray, " tetrahedron"]:
        return _volumes(self.nodes + offsets, self.tetrahedra)


def build_tissue(model: HeadModel, skin: Points, bones: BoneMesh, spacing_mm: float) -> Tissue:
    """The Delaunay tetrahedra that lie inside the skin, outside the bones and outside the mouth."""
    envelope = envelope_of(model)
    head, skull = envelope.around(skin), Solid(bones.vertices, bones.triangles)
    floor = bones.vertices[:, 1].min() - NECK_MM

    outer = envelope.outer[(region(model, "ears")[envelope.outer] < 0.5)]
    outer = outer[(skin[outer, 1] > floor) & ~skull.contains(skin[outer])]
    coarser = 1 + 0.5 * region(model, "scalp", "neck")
    on_skin = outer[thinned(skin[outer], 0.8 * spacing_mm * coarser[outer])]
    nearest = outer[KDTree(skin[outer]).query(bones.vertices)[1]]
    on_bone = thinned(bones.vertices, 0.8 * spacing_mm * coarser[nearest])
    between = _between(head, skull, floor, spacing_mm)
    nodes = np.concatenate([skin[on_skin], between, bones.vertices[on_bone]])
    bone = np.r_[np.full(len(on_skin) + len(between), -1), on_bone]
    is_held = (bone >= 0) | (_freedom(model, skin, nodes) == 0) | _in_neck(nodes, bones, floor)

    tetrahedra = Delaunay(nodes).simplices
    tetrahedra = tetrahedra[_heights(nodes, tetrahedra) > FLATTEST * spacing_mm]
    middles = nodes[tetrahedra].mean(1)
    kept = head.contains(middles) & ~skull.contains(middles) & ~is_held[tetrahedra].all(1)
    if (teeth := bones.regions.get("teeth", np.zeros(1)) > 0.5).sum() > 20:
        kept &= Delaunay(bones.vertices[teeth]).find_simplex(middles) < 0
    tetrahedra = tetrahedra[kept]
    is_inverted = _volumes(nodes, tetrahedra) < 0
    tetrahedra[is_inverted] = tetrahedra[is_inverted][:, [1, 0, 2, 3]]

    # A node that hangs on one or two tetrahedra would flap, so the skin does not follow it.
    is_firm = np.bincount(tetrahedra.ravel(), minlength=len(nodes)) >= 3
    used, compact = np.unique(tetrahedra, return_inverse=True)
    leads = ((np.arange(len(nodes)) < len(on_skin)) & is_firm)[used]
    nose = region(model, "nose")[outer[KDTree(skin[outer]).query(middles[kept])[1]]]
    embedding = _embedding(model, skin, nodes[used], leads, spacing_mm)
    stiffening = 1 + (NOSE_STIFFENING - 1) * nose**2
    return Tissue(
        nodes[used], compact.reshape(-1, 4), bone[used], is_held[used], stiffening, embedding
    )


def _between(head: Solid, skull: Solid, floor: float, spacing_mm: float) -> Points:
    """A body-centred lattice, shaken a little so that its Delaunay mesh is unique."""
    step, low, high = 1.3 * spacing_mm, head.vertices.min(0), head.vertices.max(0)
    low[1] = max(low[1], floor)
    grid = low + step * np.indices(((high - low) / step).astype(int) + 1).reshape(3, -1).T
    points = np.concatenate([grid, grid + step / 2])
    points += np.random.default_rng(0).uniform(-0.05, 0.05, points.shape) * step
    points = points[head.contains(points)]
    points = points[~skull.contains(points)]
    room = np.minimum(*(solid.index.closest(points).distances for solid in (head, skull)))
    return points[room > 0.45 * spacing_mm]


def _in_neck(nodes: Points, bones: BoneMesh, floor: float) -> Bool[np.ndarray, " node"]:
    """At the tissue's lower end, or in the spine, which stands behind the condyles."""
    axis = bones.middle("condyle") - [0, 0, 30]
    in_spine = np.linalg.norm((nodes - axis)[:, ::2], axis=1) < SPINE_RADIUS_MM
    return (nodes[:, 1] < floor + 10) | (in_spine & (nodes[:, 1] < axis[1]))


def _freedom(model: HeadModel, skin: Points, points: Points) -> Float[np.ndarray, " point"]:
    """0 at the eyeballs, on which the lids lie, and 1 well away from them."""
    balls = model.triangles[model.material_mask("eyes")].unique().numpy()
    if not len(balls):
        return np.ones(len(points))
    return np.interp(KDTree(skin[balls]).query(points)[0], LID_REACH_MM, [0, 1])


def _embedding(
    model: HeadModel, skin: Points, nodes: Points, leads: np.ndarray, spacing_mm: float
) -> sparse.csr_array:
    """The outer skin follows the nodes on it, and the mouth's lining all those around it."""
    soft = np.zeros(len(skin))
    soft[model.triangles[model.material_mask("skin")].numpy()] = 1
    soft *= _freedom(model, skin, skin)
    gaps = KDTree(nodes[leads]).query(skin)[0]
    lining = region(model, "mouth_interior") * np.interp(gaps, [spacing_mm, 2 * spacing_mm], [0, 1])
    chosen = sparse.eye_array(len(nodes), format="csr")[leads]
    outside = local_means(skin, nodes[leads], 0.6 * spacing_mm, 16) @ chosen
    inside = local_means(skin, nodes, 0.6 * spacing_mm)
    shares = sparse.diags_array(soft * (1 - lining)), sparse.diags_array(soft * lining)
    return (shares[0] @ outside + shares[1] @ inside).tocsr()


def _volumes(nodes: Points, tetrahedra: np.ndarray) -> np.ndarray:
    a, b, c = (nodes[tetrahedra[:, 1:]] - nodes[tetrahedra[:, :1]]).swapaxes(0, 1)
    return (np.cross(a, b) * c).sum(1) / 6


def _heights(nodes: Points, tetrahedra: np.ndarray) -> np.ndarray:
    """Each one's height over its largest face."""
    faces = nodes[tetrahedra[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]]]
    doubled = np.cross(faces[..., 1, :] - faces[..., 0, :], faces[..., 2, :] - faces[..., 0, :])
    return 6 * np.abs(_volumes(nodes, tetrahedra)) / np.linalg.norm(doubled, axis=-1).max(1)
