"""The learner on simulated people, in `train head`, and SCULPTOR's file."""

import dataclasses
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import torch
from foreign_models import like_sculptor
from simulated_people import Person, recovered_shares, true_model
from test_importing import imported

from headsmith.errors import InputError
from headsmith.flows.kinds.base import Run
from headsmith.flows.retrain_dag import retrained
from headsmith.formats.datasets import Tables
from headsmith.formats.head_models.reading import read_model
from headsmith.geometry.similarity import Similarity
from headsmith.models.choice import builtin_ref, load_head, registered_ref
from headsmith.models.head.skull import Anatomy
from headsmith.models.skull.collision import as_arrays, outside_mm
from headsmith.models.skull.default import with_skull
from headsmith.models.skull_learning.fitting import Fitter
from headsmith.models.skull_learning.jaw import PosedScan, fitted_scans, with_jaw
from headsmith.models.skull_learning.neutral import neutralise, points_of
from headsmith.models.skull_learning.spaces import trait_weights
from headsmith.schemas.ct import CT_SHAPE_FILE
from headsmith.schemas.dataset import CtRow, PersonRow
from headsmith.schemas.head_training import HEAD_PRESETS, SKULL_SCORE, SkullSettings
from headsmith.schemas.loading import load_settings
from headsmith.schemas.results import Progress
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.dataset_folder import DatasetFolder
from headsmith.tasks.output import OutputFile


@pytest.fixture(scope="module")
def truth(head_model):
    return true_model(head_model)


@pytest.fixture(scope="module")
def fitter(head_model):
    return Fitter.of(with_skull(head_model))


def write_dataset(root, patients, settings):
    folder, rows, files, people = DatasetFolder(root), [], [], []
    for name, cts in patients.items():
        blank = dict.fromkeys(["neutral_input", "donor", "folder"])
        known = {"person": name, "split": "train"}
        people.append(
            PersonRow(**known, **blank, scan_count=0, cleaned=False, wrinkles="none", notes=[])
        )
        for stage, ct in cts.items():
            own = folder.place("cts", [name, stage], {CT_SHAPE_FILE: OutputFile.of(ct.to_bytes())})
            files += own.files
            figures = dict.fromkeys(["face_median_mm", "bone_median_mm", "bone_matched_share"], 1)
            texts = {"input": f"{name}/ct_{stage}", "folder": own.path, "source_sha256": ""}
            rows.append(
                CtRow(
                    **known,
                    **figures,
                    **texts,
                    stage=stage,
                    quality_ok=True,
                    has_mandible=True,
                    warnings=[],
                )
            )
    tables = Tables([], people, files, rows)
    folder.publish(tables, (builtin_ref().geometry, "none"), settings, {}, lambda _: b"")


def test_train_head_learns_skulls_and_traits_from_cts(truth, fitter, tmp_path):
    random, settings = np.random.default_rng(0), load_settings(store=str(tmp_path / "store"))
    patients = {f"p{n}": Person.drawn(truth, random).cts(truth, random) for n in range(8)}
    write_dataset(source := Location.parse(tmp_path / "data"), patients, settings)
    store = Store(settings.store)

    def make(_, steps):
        return [store.get(step.recipe.key) or step.run(store, "cpu") for step in steps]

    run = Run(source, settings, store, builtin_ref(), make, 1, Progress())
    with mock.patch("headsmith.reports.head_training.sample_sheet", return_value=b""):
        version = retrained("head", HEAD_PRESETS["tiny"], run, promote=True)
    ours, default = (
        {s.name: s for s in own} for own in (version.metrics, version.verdict.rival_scores)
    )
    assert version.verdict.better and not run.warnings
    assert ours[SKULL_SCORE].value < default[SKULL_SCORE].value < default[SKULL_SCORE].baseline
    assert all(score.value < score.baseline for score in version.metrics)
    assert {"compactness.png", "generalisation.png", "skulls.png"} <= version.files.keys()

    model = load_head(registered_ref(store, version))
    assert model.skull.origin == "learned" and model.without_statistics().skull is None
    shares = recovered_shares(truth, Fitter.of(model).bases["traits"], trait_weights(fitter))
    unlearned = recovered_shares(truth, fitter.bases["traits"], trait_weights(fitter))
    assert shares[:3].min() > 0.7 and shares[3] > 0.3 > 10 * unlearned[3]


def test_a_slack_jaw_and_shut_eyes_are_taken_out_of_a_ct(truth, fitter):
    random = np.random.default_rng(1)
    person = Person.drawn(truth, random)
    true = np.concatenate(as_arrays(person.head(truth)))
    eyes = truth.expression_weights({"eyeBlinkLeft": 1, "eyeBlinkRight": 1})
    skin, bones = as_arrays(person.head(truth, "after", eyes, torch.tensor([0.12, 0, 0, 0, 0, 0])))
    ct = person.ct(truth, "after", random)
    ct = dataclasses.replace(ct, skin=skin, bones=dataclasses.replace(ct.bones, vertices=bones))
    lids = np.pad(truth.regions["eyelids"].numpy(), (0, len(bones)))
    misses = [
        np.linalg.norm(
            Similarity.rigid_between(own, true, fitter.parts["cranium"])(own) - true, axis=1
        )
        for own in (neutralise(fitter, {"single": ct}).points, points_of(ct)[0])
    ]
    for weights in (fitter.parts["mandible"], lids):
        after, before = (np.average(own, weights=weights) for own in misses)
        assert after < before / 3


def test_the_jaw_is_learned_from_scans_and_collision_holds_the_skin_off_the_bone(truth, fitter):
    def scan(opening, dent_mm=0.0):
        skin = truth.anatomy(jaw=torch.tensor([opening, 0, 0, 0, 0, 0])).skin.double().numpy()
        skin[:, 2] -= dent_mm * truth.regions["chin"].numpy() ** 4
        return PosedScan(np.r_[truth.template, fitter.skull.template].astype(float), skin)

    def posed(skull, scans):
        own = Fitter(dataclasses.replace(fitter.model, skull=skull), skull)
        rest, jaws, targets = fitted_scans(own, scans)
        heads = skull.moved(rest, jaw=jaws)
        miss = (heads.skin - targets)[0].norm(dim=1).numpy() @ own.parts["face"][: own.skin_count]
        return miss, outside_mm(own.model, Anatomy(heads.skin[0], heads.bones[0])).max()

    learned = with_jaw(fitter, fitter.skull, [scan(0.1), scan(0.2), scan(0.3)], SkullSettings())
    assert posed(learned, [scan(0.25)])[0] < posed(fitter.skull, [scan(0.25)])[0] / 2
    dented = [scan(0.3, 30)] * 3
    free, held = (
        posed(with_jaw(fitter, fitter.skull, dented, SkullSettings(collision_weight=own)), dented)[
            1
        ]
        for own in (0, 50)
    )
    assert free > 2 and held < free / 2


def test_sculptors_file_keeps_its_shapes_traits_and_jaw(head_model, tmp_path):
    source, content = with_skull(head_model), like_sculptor(with_skull(head_model))
    np.save(tmp_path / "paradict.npy", content)
    with mock.patch("headsmith.models.importing.skull.skull_of", return_value=source.skull):
        model, record = imported(tmp_path, head_model)
    assert record.format == "SCULPTOR" and model.skull.trait_names == ("trait_1", "trait_2")

    identity, traits = torch.tensor([1.0, -2, 0.5, 1]), torch.tensor([2.0, -1])
    jaw = torch.tensor([0.25, 0.05, -0.03, 1, -2, 3])
    padded = [
        torch.nn.functional.pad(a, (0, len(b) - len(a)))
        for a, b in ((identity, source.identity_basis), (traits, source.skull.trait_basis))
    ]
    ours, theirs = (
        model.anatomy(identity, traits=traits, jaw=jaw),
        source.anatomy(padded[0], traits=padded[1], jaw=jaw),
    )
    numbers = np.array(record.vertex_numbers)
    assert (ours.bones - theirs.bones).norm(dim=1).max() < 0.5
    assert (ours.skin[numbers >= 0] - theirs.skin[numbers[numbers >= 0]]).norm(dim=1).max() < 0.5
    assert (
        model.skull.template[model.skull.landmarks["gonion_left"]]
        - source.skull.template[source.skull.landmarks["gonion_left"]]
    ).norm() < 3

    np.save(tmp_path / "paradict.npy", content | {"parents": SimpleNamespace()})
    with pytest.raises(InputError, match="allow-list"):
        read_model(Location.parse(tmp_path), ())
