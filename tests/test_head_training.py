import dataclasses

import numpy as np
import pytest
import torch
from direct_runs import direct_run, write_heads
from posed_heads import identity_of

from headsmith import HeadModel
from headsmith.errors import HeadsmithError
from headsmith.flows.retrain_dag import retrained
from headsmith.formats.srgb import LUMINANCE
from headsmith.models.choice import load_head, model_ref
from headsmith.models.statistics import learning
from headsmith.models.statistics.prior import updated_prior
from headsmith.models.statistics.projection import space_of
from headsmith.models.statistics.streaming import Components, Moments
from headsmith.models.statistics.subjects import Shape, Subject, subject_of
from headsmith.models.statistics.texels import layout_of
from headsmith.schemas.head_training import HEAD_PRESETS, ShapeSettings
from headsmith.schemas.plan_changes import changed
from headsmith.store.artifacts import Store

PLAN = HEAD_PRESETS["tiny"]


@pytest.fixture(scope="module")
def bare(head_model):
    return head_model.without_statistics()


def scan_of(model, identity, expression, is_neutral):
    count = len(space_of(model).face)
    vertices = model.vertices(identity, model.expression_weights(expression))[:count]
    return Shape(vertices.double().numpy(), np.ones(count, bool), is_neutral)


def test_streamed_components_are_those_of_the_whole_table():
    random = np.random.default_rng(0)
    rows = random.normal(size=(200, 30)) * 0.7 ** np.arange(30) @ random.normal(size=(30, 80))
    weights = random.uniform(0.2, 1, 80)
    found = Components.of(iter(rows), weights, 5)
    _, sizes, axes = np.linalg.svd(rows * np.sqrt(weights / len(rows)), full_matrices=False)
    assert found.variances == pytest.approx(sizes[:5] ** 2, rel=1e-3)
    assert np.abs(found.basis * np.sqrt(weights) @ axes[:5].T) == pytest.approx(
        np.diag(sizes[:5]), abs=1e-2
    )


@pytest.mark.parametrize(("count", "share"), [(3000, 1), (1, 0)])
def test_many_people_decide_a_prior_and_one_hardly_moves_it(count, share):
    random, people = np.random.default_rng(0), Moments(2)
    covariance = np.array([[0.5, 0.3], [0.3, 0.3]])
    for sample in random.multivariate_normal([1, -0.5], covariance, count):
        people.add(sample)
    mean, factor = updated_prior((np.zeros(2), np.eye(2)), people, 30, np.eye(2))
    assert mean == pytest.approx(share * np.array([1, -0.5]), abs=0.3 - 0.25 * share)
    assert factor @ factor.T == pytest.approx(covariance if share else np.eye(2), abs=0.06)


def test_a_person_who_was_only_scanned_smiling_loses_the_smile(bare, head_model):
    identity, space = head_model.identity_at(identity_of(bare, 0)), space_of(bare)
    smiling = scan_of(bare, identity, {"mouthSmileLeft": 0.8, "mouthSmileRight": 0.8}, False)
    truth = scan_of(bare, identity, {}, True)
    misses = [
        space.face
        @ np.linalg.norm(space.aligned(own, truth.matched, truth.vertices) - truth[0], axis=1)
        for own in (subject_of(space, [smiling], ShapeSettings()).neutral, smiling.vertices)
    ]
    assert misses[0] < 0.4 * misses[1]


def test_the_expression_pca_finds_the_movement_that_people_differ_in(bare):
    jaw, space = bare.expression_basis[bare.expression_names.index("jawOpen")], space_of(bare)
    people = [Subject(None, None, (weight * jaw).numpy()[None]) for weight in (0.2, 0.5, 0.8)]
    model = learning.with_expressions(bare, space, lambda: people, most=5)
    assert torch.allclose(model.expression_pca_mean, 0.5 * jaw, atol=1e-3)
    [component] = model.expression_pca_basis
    assert torch.allclose(component.abs(), np.std([0.2, 0.5, 0.8]) * jaw.abs(), atol=1e-2)


def test_a_bump_that_the_basis_lacks_becomes_a_component_and_survives_saving(bare):
    space, count = space_of(bare), len(bare.identity_basis)
    rest = space.template.vertices
    bump = np.exp(-((rest - rest[rest[:, 2].argmax()]) ** 2).sum(1, keepdims=True) / 50) * [0, 0, 3]
    people = [Subject(np.zeros(count), rest + size * bump, None) for size in (-1, 1)]
    model = learning.with_identities(bare, space, lambda: people, PLAN.shape)
    model = HeadModel.from_bytes(dataclasses.replace(model, name="learned").to_bytes())
    assert model.identity_basis[count, : len(rest)].numpy() == pytest.approx(bump, abs=0.05)
    assert len(model.without_statistics().identity_basis) == count


def test_an_albedo_is_learned_from_heads_whatever_their_masks_hide(tmp_path, head_model):
    models = []
    for name, damage in (("green", (0, 1, 0)), ("black", (0, 0, 0))):
        heads = write_heads(tmp_path / name, head_model, 6, damage)
        run = direct_run(heads, Store(tmp_path / "store"))
        version = retrained("head", PLAN, run, promote=False)
        models.append(load_head(model_ref(run.store, "head", version.version)))
    assert torch.equal(models[0].albedo_basis, models[1].albedo_basis)
    assert torch.equal(models[0].identity_factor, head_model.identity_factor)
    assert {"compactness.png", "generalisation.png", "model-card.md"} < set(version.files)
    with pytest.raises(HeadsmithError, match="Shapes are learned from scans"):
        retrained("head", changed(PLAN, ["learn=shape"]), run, promote=False)


def test_the_shipped_albedo_reaches_dark_and_light_skin_and_keeps_their_hue(head_model, bare):
    scores = torch.zeros(2, len(head_model.albedo_basis))
    scores[:, 0] = torch.tensor([-2.5, 2.5])
    albedos = head_model.albedo(scores).numpy()
    skin = layout_of(bare, albedos.shape[1]).bare
    dark, light = np.einsum("yx,nyxc->nc", skin / skin.sum(), albedos)
    assert dark @ LUMINANCE < 0.06 and light @ LUMINANCE > 0.45
    assert all(red > green > blue > 0.3 * red for red, green, blue in (dark, light))
