import dataclasses
from typing import get_args

import pytest
import torch
from direct_runs import direct_run, write_heads
from scipy.stats import wasserstein_distance

from headsmith.errors import HeadsmithError, InputError, ModelError
from headsmith.flows.kinds.gan import TRAINER
from headsmith.flows.retrain_dag import retrained
from headsmith.formats.attributes import read_attributes
from headsmith.models.choice import model_ref
from headsmith.models.gan.distances import COPY_DISTANCE, Gallery, sliced_wasserstein
from headsmith.models.gan.examples import Example, TrainingSet
from headsmith.models.gan.lessons import FineLesson, WholeLesson, stage_at
from headsmith.models.gan.matching import Matching
from headsmith.models.gan.presets import PRESETS
from headsmith.models.gan.sampler import Gan, load_gan
from headsmith.models.gan.surface import geometry_picture, skin_count, skin_offsets
from headsmith.schemas.gan import GeometryMethod, MatchingSettings
from headsmith.schemas.plan_changes import changed
from headsmith.store.artifacts import Store
from headsmith.store.registry import Registry
from headsmith.tasks.gan_faces import faces_in

PLAN = changed(
    PRESETS["tiny"],
    [
        *(f"{name}.loop.steps=4" for name in ("texture", "fine", "geometry")),
        *("evaluation.size=32", "evaluation.samples=8", "evaluation.patches=128"),
    ],
)


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


@pytest.fixture(scope="module")
def heads(tmp_path_factory, head_model):
    folder = write_heads(tmp_path_factory.mktemp("heads"), head_model, 9)
    (folder / "heads/person-8/albedo.png").write_bytes(b"no picture")
    rows = (f"person-{number};{'ab'[number % 2]}\r\n" for number in range(9))
    (folder / "attributes.csv").write_text("Person;group\r\n" + "".join(rows), "utf-16")
    return folder


@pytest.fixture(scope="module")
def trained(heads, tmp_path_factory):
    run = direct_run(heads, Store(tmp_path_factory.mktemp("store")))
    return run, retrained("gan", PLAN, run, promote=False)


@pytest.fixture(scope="module")
def gan(trained, head_model):
    run, version = trained
    return load_gan(model_ref(run.store, "gan", version.version).files, head_model)


def test_a_version_has_its_scores_and_plots_and_names_the_head_that_was_left_out(trained):
    run, version = trained
    assert any("person-8" in line and "damaged" in line for line in run.warnings)
    assert len(version.provenance.people) + len(version.data["held_out_people"]) == 8
    names = {score.name for score in version.metrics}
    assert {"textures: SWD between identities", "shape by likelihood (mm)"} < names
    assert sum(name.endswith(".png") for name in version.files) >= 3


def test_masked_damage_is_not_drawn(gan):
    textures = gan.sample(range(4)).textures
    assert (textures[..., 0] > textures[..., 1]).float().mean() > 0.999


def test_a_seed_has_one_texture_under_every_method_and_in_any_company(gan):
    alone = gan.sample([5])
    for method in get_args(GeometryMethod):
        drawn = gan.sample([1, 5], geometry=method)
        assert torch.equal(drawn.textures[1], alone.textures[0])
        assert torch.equal(*drawn.skins) == (method == "mean") or method == "nearest"
    assert alone.attributes[0]["group"] in "ab"


def test_a_generator_that_copies_is_not_promoted(heads, tmp_path, monkeypatch):
    run = direct_run(heads, Store(tmp_path))
    candidate = TRAINER.candidate(PLAN, run)
    shard = next(own for person, own in candidate.evidence.faces if person in candidate.people)
    [face] = faces_in(run.store, [shard])
    monkeypatch.setattr(Gan, "texture", lambda self, seed: face.albedo.clamp(min=0.01))
    version = retrained("gan", PLAN, run, promote=True)
    assert "copies its training people" in version.verdict.reason
    assert Registry(run.store).current("gan") == "shipped"


def test_too_few_people_or_none_are_told_what_is_needed(tmp_path, head_model):
    store = Store(tmp_path / "store")
    with pytest.raises(HeadsmithError, match="at least 4"):
        TRAINER.candidate(PLAN, direct_run(write_heads(tmp_path / "two", head_model, 2), store))
    (tmp_path / "none").mkdir()
    with pytest.raises(HeadsmithError, match="holds no textures"):
        TRAINER.candidate(PLAN, direct_run(tmp_path / "none", store))


def test_weights_are_refused_for_another_uv_map(trained, head_model):
    files = model_ref(trained[0].store, "gan", trained[1].version).files
    with pytest.raises(ModelError, match="has another"):
        load_gan(files, dataclasses.replace(head_model, corner_uvs=head_model.corner_uvs / 2))


@pytest.mark.parametrize("masks", [True, False])
def test_what_a_mask_hides_changes_no_loss(masks):
    settings, mask = PLAN.texture.model_copy(update={"masks": masks}), torch.ones(1, 32, 32)
    mask[:, 4:20, 9:22] = 0

    def losses(damage):
        def example(index):
            picture = torch.randn(3, 32, 32, generator=seeded(index))
            return Example(picture * mask + damage * (1 - mask), mask, torch.zeros(0))

        torch.manual_seed(0)
        data = TrainingSet(4, example, lambda own: own, mirror=False)
        lesson = WholeLesson(settings, data, torch.device("cpu"))
        batch = lesson.batch(range(4), step=8)
        return [float(v.detach()) for own in lesson.objectives() for v in own.terms(batch).values()]

    assert (losses(0.0) == pytest.approx(losses(3.0), rel=1e-4)) == masks


def test_the_fine_levels_are_taught_nothing_under_a_mask():
    mask = torch.ones(1, 64, 64)
    mask[..., ::4] = 0  # in every window

    def example(index):
        return Example(torch.randn(3, 64, 64, generator=seeded(index)), mask, torch.zeros(0))

    torch.manual_seed(0)
    data = TrainingSet(2, example, lambda own: own, mirror=False)
    guides = {size: torch.zeros(1, 4, size, size) for size in (32, 64)}
    lesson = FineLesson(PLAN.fine, data, guides, torch.device("cpu"))
    batch = lesson.batch(range(2), step=3)
    batch.fake = torch.randn_like(batch.real).requires_grad_()
    hidden = (batch.masks == 0).expand_as(batch.fake)
    assert hidden[..., 16, 8:24].any()
    for term in lesson.objectives()[1].terms(batch).values():
        [slopes] = torch.autograd.grad(term, batch.fake)
        assert slopes[~hidden].any() and not slopes[hidden].any()


def test_levels_are_added_one_by_one_and_fade_in():
    settings = changed(PLAN, ["texture.loop.steps=200"]).texture
    stages = [stage_at([8, 16, 32], settings, step) for step in range(200)]
    assert [(own.size, own.fade) for own in stages] == sorted((s.size, s.fade) for s in stages)
    assert stages[0].size == 8 and (stages[-1].size, stages[-1].fade) == (32, 1)
    assert min(own.fade for own in stages if own.size == 32) < 0.2


def test_a_geometry_image_leads_back_to_its_mesh(head_model):
    count = skin_count(head_model)
    skin = head_model.standardised.vertices(torch.randn(120, generator=seeded()))[:count]
    picture, _ = geometry_picture(head_model, skin, torch.ones(count, dtype=torch.bool), 64)
    truth = skin - head_model.template[:count]
    misses = (skin_offsets(head_model, picture[0]) - truth).norm(dim=1)
    assert misses.median() < 0.1 * truth.norm(dim=1).median()


def test_the_methods_find_a_planted_link_and_the_random_one_does_not():
    random = seeded()
    traits = torch.randn(260, 4, generator=random)
    textures = traits @ torch.randn(4, 50, generator=random)
    textures += 0.2 * torch.randn(textures.shape, generator=random)
    shapes = traits @ torch.randn(4, 30, generator=random)
    settings = MatchingSettings(texture_rank=4, geometry_rank=4)
    matching = Matching.of(textures[:200], shapes[:200], settings, list(map(str, range(200))))

    def error(method):
        found = torch.stack([matching.shape(own, method, random) for own in textures[200:]])
        return (found - shapes[200:]).norm() / (shapes[200:] - shapes[:200].mean(0)).norm()

    assert error("mean") == pytest.approx(1, abs=1e-3) and error("random") > 1.2
    assert max(error("least_squares"), error("likelihood")) < 0.1 < error("nearest") < 0.6


def test_in_one_dimension_the_sliced_distance_is_the_earth_movers():
    one, other = torch.randn(300, 1, generator=seeded()), torch.rand(100, 1, generator=seeded(1))
    expected = wasserstein_distance(one[:, 0], other[:, 0])
    assert sliced_wasserstein(one, other) == pytest.approx(expected, rel=1e-4)


def test_a_mirrored_noisy_copy_is_near_its_source_and_a_stranger_is_not():
    faces, masks = torch.randn(11, 3, 8, 8, generator=seeded()), torch.ones(11, 1, 8, 8)
    gallery = Gallery.of(faces[:10], masks[:10], list("abcdefghij"))
    probes = torch.stack([faces[3].flip(-1) + 0.2 * faces[10], faces[10]])
    gaps, which = gallery.nearest(probes, masks[:2])
    assert which[0] == 3 and gaps[0] < COPY_DISTANCE < gaps[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("gap", [",", ";", "\t"])
def test_attributes_read_alike_however_they_were_saved(encoding, gap):
    text = "Our people\r\n\r\nID,Age\r\n7,31\r\n\r\nZOË,n/a\r\n".replace(",", gap)
    found = read_attributes(text.encode(encoding), ["007", "Zoë"])
    assert found == {"007": {"Age": "31"}, "Zoë": {}}


def test_attributes_of_other_people_are_refused():
    with pytest.raises(InputError, match="names none"):
        read_attributes(b"person,age\nann,3", ["bob"])
