"""The detail networks with and without the consistency loss, on 20 people kept out of training.

    python -m benchmarks.deca_detail [--store STORE]

With the store of a `train deca --preset cpu` on the other people, only the ablation is trained.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import torch

from benchmarks.support.data import FACING, copy_photos, held_out_people, training_people
from headsmith.flows.kinds.base import Run
from headsmith.flows.kinds.deca_detail import detail_networks, detail_shards
from headsmith.flows.kinds.people_photos import cleaned_views
from headsmith.models.choice import builtin_ref
from headsmith.models.deca.detail.losses import masked_mean
from headsmith.models.deca.detail.networks import DetailNetworks
from headsmith.models.deca.detail.scores import detail_scores
from headsmith.models.deca.detail.weights import DETAIL_FILE, load_detail
from headsmith.models.deca.presets import PRESETS
from headsmith.models.training.people import split_people
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.plan_changes import changed
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.deca_data import MakeFitShard
from headsmith.tasks.deca_detail import StoredPeople
from headsmith.tasks.steps import Step

PLAN = PRESETS["cpu"]


def unwrapped(
    people: list[Path], photos: Sequence[str], store: Store, folder: Path
) -> tuple[Run, dict[str, Artifact]]:
    """A run on these people's photos, and each one's shard."""
    copy_photos(people, photos, folder)

    def make(activity: str, steps: Sequence[Step]) -> list[Artifact]:
        return [store.get(step.recipe.key) or step.run(store, "cpu") for step in steps]

    run = Run(Location.parse(folder), Settings(), store, builtin_ref(), make, 1, Progress())
    views = cleaned_views(run, PLAN.most_photos)
    fitting = [MakeFitShard(own, run.settings.fit, head=run.head) for own in views.values()]
    fits = dict(zip(views, make("", fitting), strict=True))
    return run, detail_shards(PLAN.detail, run, views, fits, None)


def separation(networks: DetailNetworks, people: StoredPeople) -> list[float]:
    """How far a map moves in micrometres, with the other photo's code and with its expression."""
    squares = []
    for person in (own for own in people if len(own) == 2):
        codes, bare = networks.encoder(person.contrast, person.bare), person.bare.amin(0)
        own = networks.decoder(codes, person.motion)
        others = ((codes.flip(0), person.motion), (codes, person.motion.flip(0)))
        squares.append([masked_mean((networks.decoder(*x) - own) ** 2, bare) for x in others])
    return (1000 * torch.tensor(squares).mean(0).sqrt()).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", default=".headsmith")
    store = Store(parser.parse_args().store)
    with tempfile.TemporaryDirectory() as folder:
        run, shards = unwrapped(training_people(), FACING, store, Path(folder, "training"))
        _, judges = unwrapped(held_out_people(), FACING[:1], store, Path(folder, "reserved"))
    people = StoredPeople(store, list(judges.values()))
    for name, changes in (("With", []), ("Without", ["losses.consistency=0"])):
        packed = detail_networks(changed(PLAN.detail, changes), run, shards, split_people(shards))
        networks = load_detail(store.read(packed, DETAIL_FILE), run.head.name)
        print(f"{name} detail consistency, on {len(people)} people")
        for score in detail_scores(networks, people):
            print(
                f"  {score.name}: {score.value:.2f} ({score.baseline_name}: {score.baseline:.2f})"
            )
        by_code, by_expression = separation(networks, people)
        print(f"  The other photo's code moves the map by {by_code:.0f} µm")
        print(f"  The other photo's expression moves it by {by_expression:.0f} µm", flush=True)


if __name__ == "__main__":
    main()
