"""How close, how consistent and how fast registration is, beside trimesh and the mean head.

    OMP_NUM_THREADS=1 python -m benchmarks.registration [SECTION ...]

Settings were chosen on ICT people from 1000 on. The figures are for other people.
"""

import argparse
import itertools
import resource

import numpy as np
import trimesh

from benchmarks.support.data import INFINITE, MESHMONK, data_path
from benchmarks.support.known_heads import ICT_FACE, ICT_NARROW_FACE
from benchmarks.support.made_up_scans import EXPRESSIONS, ict_scan, subdivided, turned
from benchmarks.support.measuring import parse_sections, timed
from headsmith.formats.meshes import Scan, read_scan
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import area_vectors, blend, scatter, unit
from headsmith.models.head.builtin import builtin_head
from headsmith.models.registration.refinement import add_detail, refine
from headsmith.models.registration.register import align_scan, register_scan
from headsmith.models.registration.result import Registration
from headsmith.models.registration.template import template_for
from headsmith.schemas.registration import RegistrationSettings

REAL = {INFINITE: 1000.0, MESHMONK: 1.0}
"""With their millimetres per unit."""
SEVEN = [36, 39, 42, 45, 33, 48, 54]
ICT_SCANS, TURNS = 12, 2
MODEL = builtin_head()
TEMPLATE = template_for(MODEL)


def visible_points(vertices: np.ndarray, triangles: np.ndarray, nose: np.ndarray) -> np.ndarray:
    """Spread evenly within 80 mm of the nose, and seen from somewhere in front of the ears.

    The scan is in millimetres and faces +Z. None of registration's own sampling is used.
    """
    random = np.random.default_rng(1)
    near = triangles[(np.linalg.norm(vertices - nose, axis=1) < 90)[triangles].any(1)]
    chosen, weights = scatter(np.linalg.norm(area_vectors(vertices, near), axis=1), 30_000, random)
    points = blend(vertices, near[chosen], weights)
    hidden, index = np.ones(len(points), bool), MeshIndex(vertices, triangles)
    for direction in itertools.product((-2, 0, 2), (-2, 0, 2), (1,)):
        hidden[hidden] = index.blocked(points[hidden], unit(np.array([direction], float)), 0.05)
    return points[~hidden & (np.linalg.norm(points - nose, axis=1) < 80)]


def distances(points: np.ndarray, vertices: np.ndarray, triangles: np.ndarray) -> str:
    gaps = MeshIndex(vertices, triangles).closest(points).distances
    return "median {:.3f} mm, p95 {:.2f} mm".format(*np.percentile(gaps, [50, 95]))


def mean_head(landmarks: np.ndarray) -> np.ndarray:
    """The trivial baseline: turned, scaled and shifted onto 68 landmarks."""
    return Similarity.between(TEMPLATE.landmarks("ibug68"), landmarks)(TEMPLATE.vertices)


def real() -> None:
    """Both scans as they are, turned and rescaled, and as bare point clouds."""
    for number, (name, mm_per_unit) in enumerate(REAL.items()):
        scan = read_scan(data_path(name))
        first, seconds = timed(register_scan, MODEL, scan)
        size = mm_per_unit / first.summary.mm_per_unit

        def placed(
            points: np.ndarray, first: Registration = first, size: float = size
        ) -> np.ndarray:
            return size * first.in_model_frame(points)

        vertices = size * first.vertices
        points = visible_points(placed(scan.vertices), scan.triangles, TEMPLATE.nose(vertices))
        baseline = mean_head(TEMPLATE.landmarks("ibug68", vertices))
        print(f"{name}, mean head: {distances(points, baseline, TEMPLATE.triangles)}")
        print(f"{name}: {distances(points, vertices, first.triangles)}, {seconds:.1f} s")
        cloud = Scan(scan.vertices, np.zeros((0, 3), np.int32))
        for turn, source in enumerate([scan] * TURNS + [cloud]):
            moved, move = turned(source, 10 * number + turn)
            result, seconds = timed(register_scan, MODEL, moved)
            again = placed(move.inverse(result.in_scan_frame(result.vertices)))
            drift = np.linalg.norm(again - vertices, axis=1)[: len(TEMPLATE.vertices)]
            print(
                f"  {'cloud, ' * source.is_point_cloud}turned and scaled by {move.scale:.3g}:",
                f"{distances(points, again, result.triangles)}, {seconds:.1f} s;",
                f"face {np.average(drift, weights=TEMPLATE.region('face')):.2f} mm from the first;",
                f"unit {result.summary.unit},",
                f"{result.summary.mm_per_unit * move.scale / mm_per_unit - 1:+.1%}",
            )


def rivals() -> None:
    """trimesh's ICPs start from our model fit, and get our landmarks. Its settings are its own."""
    skin = TEMPLATE.triangles[TEMPLATE.is_skin[TEMPLATE.triangles[:, 0]]]
    for name in REAL:
        scan = read_scan(data_path(name))
        found = align_scan(TEMPLATE, scan, RegistrationSettings())
        coarse, first = timed(refine, TEMPLATE, found.fit, found.target, found.landmarks, 1.0)
        fine, second = timed(add_detail, TEMPLATE, coarse, found.target, 1.0)
        target = trimesh.Trimesh(found.frame(scan.vertices), scan.triangles, process=False)
        points = visible_points(np.array(target.vertices), scan.triangles, TEMPLATE.nose(fine))
        fitted = found.fit.vertices(TEMPLATE)
        print(f"{name}\n  model fit: {distances(points, fitted, TEMPLATE.triangles)}")
        print(f"  ours, same mesh: {distances(points, coarse, TEMPLATE.triangles)}, {first:.1f} s")
        ours = first + second
        print(
            f"  ours, subdivided: {distances(points, fine, TEMPLATE.finer.triangles)}, {ours:.1f} s"
        )
        marks = np.unique(TEMPLATE.embedding("ibug68")[0][:, 0])
        for rival in (trimesh.registration.nricp_sumner, trimesh.registration.nricp_amberg):
            for use_faces in (True, False):
                source = trimesh.Trimesh(fitted[TEMPLATE.is_skin], skin, process=False)
                moved, seconds = timed(
                    rival, source, target.copy(), marks, coarse[marks], use_faces=use_faces
                )
                whole = np.r_[moved, fitted[~TEMPLATE.is_skin]]
                print(
                    f"  {rival.__name__}, to {'faces' if use_faces else 'vertices'}:",
                    f"{distances(points, whole, TEMPLATE.triangles)},",
                    f"{seconds:.1f} s ({seconds / ours:.1f} times ours), {folds(whole)} folded",
                )


def folds(vertices: np.ndarray) -> int:
    return len(TEMPLATE.folds.find(vertices))


def ict() -> None:
    """Where each ICT vertex lands on the model's mesh, and how much that varies between scans."""
    inner = TEMPLATE.region("mouth_interior", "eye_sockets") == 1
    outer = TEMPLATE.triangles[(TEMPLATE.is_skin & ~inner)[TEMPLATE.triangles].any(1)]
    places: dict[str, list] = {"mean head on true landmarks": [], "registered": []}
    errors: dict[str, list] = {name: [] for name in places}
    folded, units = [], []
    for person, expression in zip(range(ICT_SCANS), itertools.cycle(EXPRESSIONS)):
        sample = ict_scan(person, expression, coloured=person >= ICT_SCANS / 2)
        scan, move = turned(sample.scan, person)
        result = register_scan(MODEL, scan)
        ours = move.inverse(result.in_scan_frame(result.vertices))
        folded.append(len(TEMPLATE.finer_folds.find(ours)))
        units.append(abs(result.summary.mm_per_unit * move.scale - 1))
        for name, vertices in zip(places, (mean_head(sample.landmarks), ours), strict=True):
            hits = MeshIndex(vertices, outer).closest(sample.truth[:ICT_FACE])
            places[name].append(blend(TEMPLATE.vertices, outer[hits.triangle], hits.weights))
            gaps = TEMPLATE.landmarks("ibug68", vertices) - sample.landmarks
            errors[name].append(np.linalg.norm(gaps[SEVEN], axis=1).mean())
    for name, found in places.items():
        spread = np.linalg.norm(found - np.mean(found, axis=0), axis=-1)
        pairs = [np.linalg.norm(a - b, axis=1) for a, b in itertools.combinations(found, 2)]
        print(
            f"{name}: seven landmarks {np.mean(errors[name]):.2f} mm (worst scan",
            f"{max(errors[name]):.2f}); from the usual place",
            f"{spread[:, :ICT_NARROW_FACE].mean():.2f} mm on the face,",
            f"{spread.mean():.2f} with ears and neck;",
            f"between two scans {np.mean(pairs, axis=0)[:ICT_NARROW_FACE].mean():.2f} mm",
        )
    print(f"folded triangles: {folded}; size off by {np.mean(units):.1%}, at most {max(units):.1%}")


def large() -> None:
    """The Infinite scan, subdivided to 4.5 million triangles. It goes first, for its memory."""
    scan = read_scan(data_path(INFINITE))
    register_scan(MODEL, scan)
    _, small = timed(register_scan, MODEL, scan)
    scan = subdivided(scan, 4, rounded=False)
    for each in (scan, Scan(scan.vertices, scan.triangles[:0])):
        result, seconds = timed(register_scan, MODEL, each)
        print(
            f"{len(each.vertices):,} vertices, {len(each.triangles):,} triangles: {seconds:.1f} s,",
            f"{seconds / small:.1f} times the original;",
            f"p95 {result.summary.distance_mm.p95:.2f} mm;",
            f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for section in parse_sections(parser, [large, real, rivals, ict])[1]:
        section()


if __name__ == "__main__":
    main()
