"""The skull learner on a simulated population with known truth, scored on other people.

    python -m benchmarks.skull_learning [--people 24] [--held-out 12]

The meshes are already in the template's topology, so no error of registration is in these figures.
"""

import argparse
import dataclasses
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.support.measuring import print_table, timed
from headsmith.geometry.similarity import Similarity
from headsmith.models.head.builtin import builtin_head
from headsmith.models.head.model import HeadModel
from headsmith.models.skull.collision import as_arrays
from headsmith.models.skull.completion import complete
from headsmith.models.skull.default import with_skull
from headsmith.models.skull_learning.fitting import Fitter
from headsmith.models.skull_learning.learning import with_skulls
from headsmith.models.skull_learning.scores import jaw_scores, skull_findings
from headsmith.models.skull_learning.spaces import trait_weights
from headsmith.models.statistics.projection import space_of
from headsmith.models.statistics.subjects import subject_of
from headsmith.reports import head_training as plots
from headsmith.schemas.head_training import HeadTraining
from tests.simulated_people import Person, recovered_shares, true_model


def errors(model: HeadModel, heads: list, use_traits: bool = True) -> dict[str, float]:
    """Mean distances to the true vertices, by `skull complete`'s own solver."""
    fitter, rows = Fitter.of(model), defaultdict(list)
    lower = fitter.skull.is_mandible.numpy()
    for head in heads:
        skin, bones = as_arrays(head)
        true = np.r_[skin, bones]
        cases = {
            "fitted": (np.ones(len(lower)), skin, ("face", "mandible")),
            "from the cranium": (~lower, None, ("mandible", "face")),
            "from the mandible": (lower, None, ("cranium",)),
            "from the face": (None, skin, ("cranium", "mandible")),
        }
        for case, (known, face, parts) in cases.items():
            given = None if known is None else bones
            found = complete(model, given, known, face, use_traits=use_traits)[0]
            gaps = np.linalg.norm(np.concatenate(as_arrays(found.anatomy)) - true, axis=1)
            for part in parts:
                rows[f"{part} {case}"].append(fitter.parts[part] @ gaps)
    return {name: float(np.mean(own)) for name, own in rows.items()}


def mean_errors(model: HeadModel, heads: list) -> dict[str, float]:
    """The model's average head, laid rigidly on what is given."""
    fitter, rows = Fitter.of(model), defaultdict(list)
    for head in heads:
        true = np.concatenate(as_arrays(head))
        for given, weights in {**fitter.parts, "": sum(fitter.parts.values())}.items():
            gaps = np.linalg.norm(
                Similarity.rigid_between(fitter.mean, true, weights)(fitter.mean) - true, axis=1
            )
            for part, shares in fitter.parts.items():
                rows[f"{part} from the {given}" if given else f"{part} fitted"].append(
                    shares @ gaps
                )
    return {name: float(np.mean(own)) for name, own in rows.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=24)
    parser.add_argument("--held-out", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="a folder for the plots")
    given = parser.parse_args()
    start, plan, random = builtin_head(), HeadTraining(), np.random.default_rng(given.seed)
    truth, space = true_model(start, given.seed), space_of(start.without_statistics())
    people = [Person.drawn(truth, random) for _ in range(given.people + given.held_out)]
    training, strangers = people[: given.people], people[given.people :]
    patients = [person.cts(truth, random) for person in training]
    scanned, unseen = (
        [
            subject_of(space, own.scans(truth, random), plan.shape)
            for own in group[: len(group) // 4]
        ]
        for group in (training, strangers)
    )

    learned, seconds = timed(
        with_skulls, start, space, patients, lambda: scanned, plan, range(len(scanned))
    )
    print(f"Learned from {given.people} pairs in {seconds:.0f} CPU seconds")
    # The paper's SCULPTOR-SIMPLE: every CT is a person, and there are no traits.
    singles = [{"single": ct} for own in patients for ct in own.values()]
    once = plan.model_copy(update={"skull": plan.skull.model_copy(update={"rounds": 1})})
    simple = with_skulls(start, space, singles, lambda: [], once)

    heads = [person.head(truth, "before") for person in strangers]
    columns = {
        "learned": errors(learned, heads),
        "traits off": errors(learned, heads, False),
        "one space": errors(simple, heads, False),
        "default": errors(with_skull(start), heads),
        "the mean": mean_errors(learned, heads),
    }
    rows = {row: [own[row] for own in columns.values()] for row in columns["learned"]}
    print_table("mm, before surgery", columns, rows)

    fitter, default = Fitter.of(learned), Fitter.of(with_skull(start))
    bases = {"first 4 learned": fitter.bases["traits"][:4], "10 default": default.bases["traits"]}
    for name, basis in bases.items():
        shares = recovered_shares(truth, basis, trait_weights(fitter))
        print(
            f"Planted traits in the {name}:",
            dict(zip(truth.skull.trait_names, shares.round(3).tolist(), strict=True)),
        )
    unlearned = dataclasses.replace(
        learned.skull,
        jaw_weights=default.skull.jaw_weights,
        jaw_correctives=default.skull.jaw_correctives,
    )
    shares = fitter.parts["face"][: fitter.skin_count]
    for name, skull in (("learned", learned.skull), ("default", unlearned)):
        [score] = jaw_scores(dataclasses.replace(learned, skull=skull), unseen)
        off = (skull.jaw_weights - truth.skull.jaw_weights).abs().numpy() @ shares
        print(
            f"Open jaws, {name}: {score.value:.2f} mm (shut: {score.baseline:.2f}); "
            f"weights off by {off:.3f}"
        )
    if given.out:
        found = skull_findings(learned, [person.cts(truth, random) for person in strangers])
        print(*found[0].scores, sep="\n")
        given.out.mkdir(parents=True, exist_ok=True)
        (given.out / "compactness.png").write_bytes(plots.compactness_plot(found))
        (given.out / "generalisation.png").write_bytes(plots.generalisation_plot(found))
        (given.out / "skulls.png").write_bytes(plots.skull_sheet(learned, given.seed))


if __name__ == "__main__":
    main()
