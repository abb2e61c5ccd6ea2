"""What the retrain flow promotes, and what it refuses."""

import pytest
import toy_training
from toy_training import KIND, Measure, retrain

from headsmith.errors import HeadsmithError, UsageError
from headsmith.flows.training import train
from headsmith.models.choice import builtin_ref, model_ref, stranded_models
from headsmith.models.dataset.splits import split_of
from headsmith.models.training.people import split_people
from headsmith.models.training.verdicts import judged
from headsmith.schemas.dataset import SplitSettings
from headsmith.schemas.settings import Settings
from headsmith.schemas.training import Score
from headsmith.store.artifacts import Store
from headsmith.store.registry import Registry

NAMES = [f"person {number}" for number in range(300)]
TRAINABLE = split_people(NAMES).training
STRANGER = split_people(NAMES).held_out[0]


@pytest.fixture
def store(tmp_path, monkeypatch):
    toy_training.plug_in(monkeypatch)
    return Store(tmp_path / "store")


def in_use(store):
    return Registry(store).current(KIND)


def test_a_first_model_must_beat_the_trivial_baseline(store):
    assert "worse than the baseline" in retrain(store, error="11").verdict.reason
    assert in_use(store) == "shipped"
    assert retrain(store, error="9").version == in_use(store)


@pytest.mark.parametrize("worse", [{"error": "6"}, {"error": "5", "seed": 8}])
def test_a_candidate_that_is_no_better_is_registered_and_refused(store, worse):
    first, second = retrain(store), retrain(store, **worse)
    assert in_use(store) == first.version == second.verdict.rival
    assert second.verdict.rival_scores[0].value == 5
    assert Registry(store).versions() == [first, second]
    assert retrain(store, error="4").version == in_use(store)


def test_a_version_records_its_data_settings_seed_metrics_and_card(store):
    model = retrain(store)
    folder = Registry(store).folder(KIND, model.version)
    assert (model.preset, model.seed, model.settings["error"]) == ("tiny", 7, "5")
    assert model.data["training_people"] == 4 and len(model.data["held_out_people"]) == 1
    assert model.metrics[0].value == 5 and store.get(model.artifact)
    assert b"| Error | 5 | 10 | a guess |" in (folder / "model-card.md").read()
    assert (folder / "plot.png").read() == b"plot"


def test_a_veto_and_no_promote_each_hold_back_a_better_model(store):
    assert retrain(store, error="1", veto="it copies").verdict.reason == "it copies"
    assert retrain(store, error="1", promote=False).verdict.better
    assert in_use(store) == "shipped"


def test_an_error_that_is_not_a_number_registers_nothing(store):
    with pytest.raises(HeadsmithError, match="held-out error is nan"):
        retrain(store, error="nan")
    assert Registry(store).versions() == [] and in_use(store) == "shipped"


def test_people_whom_the_rival_was_trained_on_do_not_judge(store):
    people = [*TRAINABLE[:5], STRANGER]
    retrain(store, people=people)
    # On all three, the first model's error would be 5 / 3, and it would stay.
    model = retrain(store, error="4", people=people, reserved=TRAINABLE[:2])
    assert model.version == in_use(store)
    assert "trained on 2 of the 3 held-out people" in model.verdict.reason


def test_a_run_that_is_overtaken_is_judged_again(store):
    retrain(store)
    better = retrain(store, error="1", promote=False)
    rival = model_ref(store, KIND)

    def overtake(step):
        if isinstance(step, Measure) and step.model == rival:
            Registry(store).promote(KIND, better.version)

    late = retrain(store, error="3", before_step=overtake)
    assert in_use(store) == better.version == late.verdict.rival


def test_running_again_does_not_undo_a_rollback(store):
    first = retrain(store)
    retrain(store, error="4")
    Registry(store).rollback(KIND)
    retrain(store, error="4")
    assert in_use(store) == first.version and len(Registry(store).versions()) == 2


def test_networks_follow_the_head_model_in_use(store):
    old = retrain(store, head=builtin_ref().name)
    head = Registry(store).add("head", {"head.safetensors": b"another head"})
    assert "another head model" in retrain(store, error="1", head=head.name).verdict.reason
    assert in_use(store) == old.version

    Registry(store).promote("head", head.version)
    assert any(f"train {KIND}" in line for line in stranded_models(store))
    assert retrain(store, error="9", head=head.name).version == in_use(store)


def test_the_api_answers_from_the_store_and_writes_a_folder_that_is_the_same_model(store, tmp_path):
    model, settings = retrain(store, error="2", promote=False), Settings(store=str(store.root))
    result = train(KIND, preset="tiny", changes=["error=2"], out=tmp_path / "o", settings=settings)
    assert result.cached and result.promoted and result.model.version == model.version
    copy = model_ref(Store(tmp_path / "elsewhere"), KIND, result.folder)
    assert copy == model_ref(store, KIND) and len(copy.provenance.people) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "flux"}, "'flux' is not one of flex, head"),
        ({"kind": "flex", "preset": "big"}, "'big' is not one of tiny"),
        ({"kind": "flex", "source": "."}, "takes no SRC"),
    ],
)
def test_wrong_usage_is_refused_before_any_work(store, arguments, message):
    with pytest.raises(UsageError, match=message):
        train(**arguments, settings=Settings(store=str(store.root)))


def test_one_better_error_does_not_make_up_for_a_worse():
    def scores(*values):
        return [Score(name="e", value=v, baseline=9, baseline_name="b") for v in values]

    outcomes = [judged(scores(*own), scores(2, 2)).better for own in ((1, 2), (0, 3), (2, 1.9999))]
    assert outcomes == [True, False, False]


def test_those_held_out_are_those_whom_a_dataset_holds_out_whoever_else_comes():
    expected = {name for name in NAMES if split_of(name, SplitSettings()) != "train"}
    assert set(split_people(NAMES).held_out) == expected
    assert set(split_people(NAMES[:150]).held_out) == expected & set(NAMES[:150])


def test_any_five_people_are_four_to_train_on_and_one_to_judge():
    for start in range(0, len(NAMES), 5):
        assert [*map(len, split_people(NAMES[start : start + 5]))] == [4, 1]
    with pytest.raises(HeadsmithError, match="at least 2 usable people"):
        split_people(["only"])
