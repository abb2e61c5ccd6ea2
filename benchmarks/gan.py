"""The four geometry methods beside the mean shape, and a GAN's distances beside PCA's.

    python -m benchmarks.gan [SECTION ...] [--heads TRAINING HELD_OUT] [--gan FOLDER]

`--heads` takes two outputs of `photos --by-person`: of the GAN's training people, and of people
whom it has never seen. Without it, they are made from the London set's neutral photos.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import torch

from benchmarks.support.data import copy_photos, held_out_people, training_people
from benchmarks.support.measuring import parse_sections
from benchmarks.support.processes import run
from headsmith.models.choice import builtin_ref, load_head, model_ref
from headsmith.models.gan.evaluation import HELD_OUT, PCA, TRAINING, Judges
from headsmith.models.gan.faces import DESCRIPTOR_PX, Face, Faces, Statistics
from headsmith.models.gan.layers import resized
from headsmith.models.gan.matching import Matching
from headsmith.models.gan.presets import PRESETS
from headsmith.models.gan.sampler import load_gan
from headsmith.models.gan.scores import geometry_scores
from headsmith.models.gan.surface import skin_count
from headsmith.models.training.people import person_hash
from headsmith.schemas.plan_changes import changed
from headsmith.schemas.training import Score
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.gan_faces import GatherFace, faces_in, read_source

PLAN = PRESETS["cpu"]
MODEL = load_head(builtin_ref())
LINKED, UNLINKED = 8, 4
"""Traits of a simulated texture that follow the shape's leading components, and others."""


def population(count: int, link: float) -> list[Face]:
    """`link` is the correlation between a linked trait and its component."""
    random, vertices = torch.Generator().manual_seed(0), skin_count(MODEL)
    prior = MODEL.standardised
    on_face = prior.identity_basis[:, MODEL.regions["face"] > 0.5].flatten(1)
    leading = torch.linalg.svd(on_face, full_matrices=False)[0][:, :LINKED]
    patterns = resized(torch.randn(LINKED + UNLINKED, 3, 8, 8, generator=random), DESCRIPTOR_PX)
    faces = []
    for scores in torch.randn(count, len(leading), generator=random):
        traits = torch.randn(len(patterns), generator=random)
        traits[:LINKED] = link * scores @ leading + (1 - link**2) ** 0.5 * traits[:LINKED]
        grain = torch.randn(patterns.shape[1:], generator=random)
        albedo = 0.3 * (0.06 * (torch.tensordot(traits, patterns, 1) + grain)).exp()[None]
        skin, matched = prior.vertices(scores)[:vertices], torch.ones(vertices, dtype=torch.bool)
        faces.append(Face.of(albedo, torch.ones_like(albedo[:, :1]), skin, matched, DESCRIPTOR_PX))
    return faces


def held(faces: Sequence[Face]) -> Faces:
    return Faces(len(faces), faces.__getitem__)


def methods(training: Faces, held_out: Faces, statistics: Statistics) -> list[Score]:
    textures = torch.cat([statistics.described(face.albedo, face.mask) for face in training])
    shapes = torch.stack([face.skin.flatten() for face in training])
    people = [str(index) for index in range(training.count)]
    matching = Matching.of(textures, shapes, PLAN.matching, people)
    return geometry_scores(statistics, matching, held_out, MODEL, seed=0)


def show(title: str, scores: Sequence[Score]) -> None:
    print(title)
    for own in scores:
        print(f"  {own.name:64}{own.value:8.3g}{own.baseline:8.3g}  {own.baseline_name}")


def simulated(_: argparse.Namespace) -> None:
    plan = changed(PLAN, ["geometry.shape.size=16"])
    for link in (0.9, 0.0):
        faces = population(400, link)
        training, held_out = held(faces[:300]), held(faces[300:])
        scores = methods(training, held_out, Statistics.of(training, MODEL, plan))
        show(f"300 simulated people and 100 held out, with a link of {link}", scores)


def compare(store: Store, folders: Sequence[Path], choice: str) -> None:
    ref = model_ref(store, "gan", choice)
    known, strangers = (read_source(Location.parse(folder)).faces for folder in folders)
    seen = set(ref.provenance.people)
    known = [face for face in known if person_hash(face.person) in seen]
    assert not any(person_hash(face.person) in seen for face in strangers)
    training, held_out = (
        held(
            [*faces_in(store, [GatherFace(f, PLAN.evaluation.size).run(store, "cpu") for f in own])]
        )
        for own in (known, strangers)
    )
    gan, statistics = load_gan(ref.files, MODEL), Statistics.of(training, MODEL, PLAN)
    print(f"{training.count} people, and {held_out.count} held out")
    show("The four methods, with the preset's settings", methods(training, held_out, statistics))
    show("With the GAN's own", geometry_scores(gan.statistics, gan.matching, held_out, MODEL, 0))
    people = [face.person for face in known]
    judges = Judges(training, people, held_out, statistics, MODEL, PLAN.evaluation, seed=0)
    for noun, own in (("textures", judges.textures(gan)), ("geometry", judges.geometries(gan))):
        show(noun, own.scores(noun))
        floor = {side: round(distance) for side, distance in own.to_held_out[TRAINING].items()}
        print(f"  SWD from the training people to the {HELD_OUT}: {floor}")
        print(f"  PCA's median distance to the nearest: {own.nearest[PCA][0].median():.2f}")


def heads_of(people: list[Path], folder: Path) -> Path:
    source = copy_photos(people, ["neutral_*.jpg"], folder / "photos")
    places = ["--out", folder / "heads", "--store", folder / "store"]
    run("photos", source, "--by-person", "--detail", "coarse", *places)
    return folder / "heads"


def real(given: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folders = given.heads or [
            heads_of(people(), Path(scratch, people.__name__))
            for people in (training_people, held_out_people)
        ]
        compare(Store(f"{scratch}/store"), folders, given.gan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heads", type=Path, nargs=2, metavar=("TRAINING", "HELD_OUT"))
    parser.add_argument("--gan", default="shipped", help="or the folder that `train gan` wrote")
    given, sections = parse_sections(parser, [simulated, real])
    for section in sections:
        section(given)


if __name__ == "__main__":
    main()
