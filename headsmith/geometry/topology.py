"""How a mesh's vertices are connected: edges, loops, cuts and refinement."""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse import csgraph


def directed_edges(faces: Int[np.ndarray, "face corner"]) -> Int[np.ndarray, "edge 2"]:
    """Each face's sides, in the order of its corners."""
    return np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2)


def adjacency(faces: Int[np.ndarray, "face corner"], vertex_count: int) -> sparse.csr_array:
    """A symmetric matrix with 1 for each pair of vertices that share an edge."""
    starts, ends = directed_edges(faces).T
    links = sparse.csr_array((np.ones(len(starts)), (starts, ends)), (vertex_count,) * 2)
    return ((links + links.T) > 0).astype(np.float64)


def edge_lengths(
    vertices: Float[np.ndarray, "vertex 3"], triangles: Int[np.ndarray, "triangle 3"]
) -> sparse.csr_array:
    """`adjacency`, with lengths that are never 0, for shortest paths along the mesh."""
    starts, ends = adjacency(triangles, len(vertices)).nonzero()
    lengths = np.linalg.norm(vertices[starts] - vertices[ends], axis=1).clip(1e-6)
    return sparse.csr_array((lengths, (starts, ends)), (len(vertices),) * 2)


def connected_pieces(
    triangles: Int[np.ndarray, "triangle 3"], vertex_count: int
) -> Int[np.ndarray, " vertex"]:
    """The number of each vertex's piece. One that no triangle uses is a piece by itself."""
    return csgraph.connected_components(adjacency(triangles, vertex_count))[1]


def within(
    chosen: Bool[np.ndarray, " vertex"], triangles: Int[np.ndarray, "triangle 3"]
) -> Int[np.ndarray, "kept 3"]:
    """The triangles among these vertices, numbered among them."""
    return (np.cumsum(chosen) - 1)[triangles[chosen[triangles].all(1)]]


def boundary_loop(triangles: Int[np.ndarray, "triangle 3"]) -> Int[np.ndarray, " boundary"]:
    """The vertices around a mesh's only hole, with the mesh on the left."""
    if not (loops := holes(triangles)):
        raise ValueError("the mesh is closed; cut it open first")
    if len(loops) > 1:
        raise ValueError("the mesh has more than one boundary")
    return loops[0]


def holes(triangles: Int[np.ndarray, "triangle 3"]) -> list[Int[np.ndarray, " boundary"]]:
    """The vertices around each of a mesh's holes, with the mesh on the left."""
    edges = directed_edges(triangles).astype(np.int64)
    keys = edges @ [[edges.max() + 1, 1], [1, edges.max() + 1]]
    following, loops = dict(edges[~np.isin(keys[:, 0], keys[:, 1])].tolist()), []
    while following:
        loop = [min(following)]
        while (ahead := following.pop(loop[-1])) in following:
            loop.append(ahead)
        loops.append(np.array(loop))
    return loops


def fans(loops: Sequence[Int[np.ndarray, " boundary"]], first: int) -> list[Int[np.ndarray, "n 3"]]:
    """The triangles that close these holes, each around a new vertex, numbered from `first`."""
    return [
        np.c_[np.roll(loop, -1), loop, np.full(len(loop), middle)]
        for middle, loop in enumerate(loops, first)
    ]


def cut_open(
    triangles: Int[np.ndarray, "triangle 3"], path: list[int]
) -> tuple[Int[np.ndarray, "triangle 3"], Int[np.ndarray, " vertex"]]:
    """The triangles after a cut along these vertices, and which old vertex each new one is."""
    cut = {frozenset(edge) for edge in itertools.pairwise(path)}
    sides = {tuple(edge): side for side, edge in enumerate(directed_edges(triangles).tolist())}
    # Side k starts at corner k. It joins that corner to the one at which its twin ends.
    first, twins = np.transpose(
        [
            (side, sides[edge[::-1]])
            for edge, side in sides.items()
            if edge[::-1] in sides and frozenset(edge) not in cut
        ]
    )
    joins = np.c_[first, twins - twins % 3 + (twins + 1) % 3]
    count, owners = csgraph.connected_components(adjacency(joins, triangles.size))
    sources = np.zeros(count, np.int64)
    sources[owners] = triangles.ravel()
    return owners.reshape(-1, 3), sources


def quad_loop(quads: Int[np.ndarray, "quad 4"], first: int, second: int) -> Int[np.ndarray, " n"]:
    """The closed loop that carries an edge straight on through a quad mesh."""
    loop = [first, second]
    while loop[-1] != first:
        behind, here = loop[-2:]
        rows, places = np.nonzero(quads == here)
        neighbours = np.union1d(quads[rows, places - 1], quads[rows, (places + 1) % 4])
        beside = quads[rows][(quads[rows] == behind).any(1)]
        ahead = np.setdiff1d(neighbours, beside)
        if len(ahead) != 1:
            raise ValueError(f"the loop forks or ends at vertex {here}")
        loop.append(int(ahead[0]))
    return np.array(loop[:-1])


def enclosed(
    links: sparse.csr_array, fence: Int[np.ndarray, " n"], seed: int
) -> Bool[np.ndarray, " vertex"]:
    """The vertices that can be reached from `seed` without touching the fence."""
    passable = np.ones(links.shape[0])
    passable[fence] = 0
    keep = sparse.diags_array(passable)
    fenced = sparse.csr_array(keep @ links @ keep)
    fenced.eliminate_zeros()
    labels = csgraph.connected_components(fenced, directed=False)[1]
    return labels == labels[seed]


def triangulate(
    vertices: Float[np.ndarray, "vertex 3"], quads: Int[np.ndarray, "quad 4"]
) -> Int[np.ndarray, "triangle 3"]:
    """Split quads along their shorter diagonal."""
    diagonals = np.linalg.norm(vertices[quads[:, :2]] - vertices[quads[:, 2:]], axis=-1)
    turned = np.where(diagonals[:, :1] <= diagonals[:, 1:], quads, np.roll(quads, 1, axis=1))
    return turned[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def split_edges(
    vertices: Float[np.ndarray, "vertex 3"],
    triangles: Int[np.ndarray, "triangle 3"],
    edges: Int[np.ndarray, "split 2"],
) -> Int[np.ndarray, "refined 3"]:
    """The triangles after a vertex is appended in the middle of each of these edges."""
    points = np.concatenate([vertices, vertices[edges].mean(1)])
    middles = {frozenset(edge): len(vertices) + i for i, edge in enumerate(edges.tolist())}
    refined: list[list[int]] = []
    for corners in triangles.tolist():
        turns = [corners[k:] + corners[:k] for k in range(3)]
        cuts = [[middles.get(frozenset((t[k - 3], t[k - 2])), -1) for k in range(3)] for t in turns]
        # Turn the triangle so that its split sides come first.
        turn = max(range(3), key=lambda k: [middle >= 0 for middle in cuts[k]])
        (a, b, c), (ab, bc, ca) = turns[turn], cuts[turn]
        if ab < 0:
            refined += [[a, b, c]]
        elif bc < 0:
            refined += [[a, ab, c], [ab, b, c]]
        elif ca < 0:
            refined += [[ab, b, bc], *triangulate(points, np.array([[a, ab, bc, c]])).tolist()]
        else:
            refined += [[a, ab, ca], [ab, b, bc], [bc, c, ca], [ab, bc, ca]]
    return np.array(refined)
