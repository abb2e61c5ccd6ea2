import dataclasses
import json
from importlib import resources

import numpy as np
import pytest
import torch
import trimesh
from scipy.spatial.transform import Rotation

from headsmith.geometry.similarity import Similarity
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Anatomy
from headsmith.models.skull import blueprint, heads, lipo
from headsmith.models.skull.collision import bones_inside, outside_mm, skin_outside
from headsmith.models.skull.completion import complete
from headsmith.models.skull.default import carried_over, with_skull
from headsmith.models.skull.depths import PUBLISHED_MM, landmark_depths
from headsmith.models.skull.template import default_bones


@pytest.fixture(scope="module")
def model(head_model):
    return with_skull(head_model)


def person(model, seed):
    random = torch.Generator().manual_seed(seed)
    sizes = (model.identity_basis, model.skull.trait_basis, model.skull.hidden_basis)
    scores, traits, hidden = (torch.randn(len(own), generator=random) for own in sizes)
    return {"identity": model.identity_at(scores), "traits": traits, "hidden": hidden}


def test_the_template_is_two_closed_bones_at_the_published_depths(head_model):
    bones = default_bones()
    mesh = trimesh.Trimesh(bones.vertices, bones.triangles, process=False)
    assert mesh.is_watertight and mesh.body_count == 2 and mesh.volume > 0
    depths = landmark_depths(head_model, head_model.template.numpy(), bones)
    for name, (mean, spread) in PUBLISHED_MM.items():
        assert abs(depths[name] - mean) < 0.6 * spread, name


def test_the_shipped_mesh_is_the_blueprints_and_is_small():
    folder = resources.files("headsmith.models.skull") / "shipped"
    sizes = {
        k: torch.tensor(v) for k, v in json.loads((folder / "proportions.json").read_text()).items()
    }
    bones = default_bones()
    for name in ("cranium", "mandible"):
        points = torch.tensor(bones.vertices[bones.regions[name] > 0.5]).float()
        assert getattr(blueprint, name)(points, sizes).abs().mean() < 1.5
    assert sum(len(file.read_bytes()) for file in folder.iterdir()) < 1_000_000


def test_a_skull_survives_its_file_and_changes_no_other_models(head_model, model):
    assert b"skull" not in head_model.to_bytes()[:20_000]
    again, own = HeadModel.from_bytes(model.to_bytes()), person(model, 0)
    assert again.skull.landmarks == model.skull.landmarks
    assert torch.equal(again.anatomy(**own).bones, model.anatomy(**own).bones)
    assert torch.equal(model.anatomy(own["identity"]).skin, head_model.vertices(own["identity"]))


def test_standard_scores_give_the_same_bones(model):
    scores = torch.linspace(-1, 1, len(model.identity_basis))
    expected = model.anatomy(model.identity_at(scores)).bones
    torch.testing.assert_close(
        model.standardised.anatomy(scores).bones, expected, atol=1e-3, rtol=0
    )


def test_only_a_learned_skull_goes_with_the_statistics(model):
    learned = dataclasses.replace(model, skull=dataclasses.replace(model.skull, origin="learned"))
    assert learned.without_statistics().skull is None
    assert model.without_statistics().skull is not None


def test_the_jaw_moves_the_mandible_rigidly_about_the_condyles(model):
    own, jaw = person(model, 1), torch.tensor([0.3, 0.05, -0.02, 2, -1, 6])
    rest, moved = model.anatomy(**own).bones.numpy(), model.anatomy(**own, jaw=jaw).bones.numpy()
    marks, lower = model.skull.landmarks, model.skull.is_mandible.numpy()
    pivot = (rest[marks["condyle_left"]] + rest[marks["condyle_right"]]) / 2
    expected = Rotation.from_rotvec(jaw[:3]).apply(rest[lower] - pivot) + pivot + jaw[3:].numpy()
    np.testing.assert_allclose(moved[lower], expected, atol=1e-3)
    np.testing.assert_array_equal(moved[~lower], rest[~lower])


def test_the_mandible_follows_the_teeth_in_an_expression_and_the_head_in_a_pose(model):
    pose = torch.zeros(len(model.joint_names), 3)
    pose[model.joint_names.index("head"), 1] = 0.6
    gums, teeth = model.skull.landmarks["infradentale"], model.regions["lower_teeth"] > 0.5
    gaps = [
        (head.skin[teeth].mean(0) - head.bones[gums]).norm()
        for head in (
            model.anatomy(),
            model.anatomy(None, model.expression_weights({"jawOpen": 1}), pose),
        )
    ]
    assert abs(gaps[0] - gaps[1]) < 1


@pytest.mark.parametrize("seed", range(4))
def test_the_skull_stays_inside_sampled_heads(model, seed):
    for opening in (0, 1):
        expression = model.expression_weights({"jawOpen": opening})
        assert (
            outside_mm(model, model.anatomy(**person(model, seed), expression=expression)).max() < 0
        )


def test_bone_that_breaks_through_is_found_and_either_side_can_give_way(model):
    skin, bones = model.anatomy()
    head = Anatomy(skin, bones + torch.tensor([0, 8.0, 0]))
    # The scalp is 5 mm thick.
    assert outside_mm(model, head)[model.skull.landmarks["vertex"]] == pytest.approx(3, abs=0.5)
    for guard, kept in [(bones_inside, "skin"), (skin_outside, "bones")]:
        mended = guard(model, head)
        assert outside_mm(model, mended).max() < -0.9
        assert torch.equal(getattr(mended, kept), getattr(head, kept))


def test_the_bones_are_carried_to_a_head_of_another_size_and_place(head_model):
    def warped(points):
        return points * np.array([1.1, 0.95, 1.0]) + [5, 100, -20]

    other = dataclasses.replace(
        head_model, template=torch.tensor(warped(head_model.template.numpy())).float()
    )
    bones = default_bones()
    errors = np.linalg.norm(carried_over(head_model, bones, other) - warped(bones.vertices), axis=1)
    assert errors.mean() < 1.5


def test_completion_beats_the_mean_in_any_frame_and_variants_keep_what_is_given(model):
    lower, turn = model.skull.is_mandible.numpy(), Rotation.from_rotvec([1, 2, 0.5])
    mean = model.anatomy(model.identity_mean).bones.double().numpy()
    ours, baseline = [], []
    for seed in range(4):
        truth = turn.apply(model.anatomy(**person(model, seed)).bones.numpy()) + 300
        best, variant = complete(model, np.where(lower[:, None], np.nan, truth), ~lower, variants=1)
        ours.append(np.linalg.norm(best.anatomy.bones.numpy() - truth, axis=1)[lower].mean())
        laid = Similarity.rigid_between(mean, truth, 1.0 * ~lower)(mean)
        baseline.append(np.linalg.norm(laid - truth, axis=1)[lower].mean())
        change = (variant.anatomy.bones - best.anatomy.bones).norm(dim=1).numpy()
        assert change[~lower].mean() < 0.3 < 1 < change[lower].mean()
    assert np.mean(ours) < 0.7 * np.mean(baseline)


def test_a_trait_is_recovered_from_the_skin_alone(model):
    traits = model.skull.trait_weights({"jaw_width": 2})
    truth = model.anatomy(model.identity_mean, traits=traits)
    found = heads.infer_skull(model, model.identity_mean, truth.skin)
    plain = heads.measures_mm(model.skull, model.anatomy(model.identity_mean).bones)
    width = heads.measures_mm(model.skull, found.anatomy.bones)["mandible_width"]
    assert width - plain["mandible_width"] == pytest.approx(2 * 2 * 2.0, abs=1)


def test_a_fusion_has_the_cranium_of_one_and_the_mandible_of_the_other(model):
    first, second = (heads.infer_skull(model, person(model, seed)["identity"]) for seed in (5, 6))
    fused, lower = heads.fuse(model, first, second).anatomy.bones, model.skull.is_mandible
    for part, own, other in [(~lower, first, second), (lower, second, first)]:
        near, far = (heads.part_distance_mm(fused, k.anatomy.bones, part) for k in (own, other))
        assert near < 0.6 * far


def test_lipo_moves_the_cheeks_but_not_bones_or_eyes_and_never_bares_the_bone(model):
    head = model.anatomy(**person(model, 7))
    usual, cheeks = lipo.usual_lipo(model, head), model.regions["cheeks"] > 0.5
    widths = []
    for amount_mm in (-15, 0, 15):
        changed = lipo.with_lipo(model, head, usual, amount_mm)
        assert torch.equal(changed.bones, head.bones)
        assert (changed.skin - head.skin)[model.regions["eyelids"] > 0.5].abs().max() < 0.1
        assert outside_mm(model, changed).max() < -0.9
        widths.append(changed.skin[cheeks, 0].abs().mean())
    assert widths[0] + 2 < widths[1] < widths[2] - 2


def test_a_personal_map_finds_where_the_person_gains(model):
    head = model.anatomy()
    skin, usual = head.skin.double().numpy(), lipo.usual_lipo(model, head)
    spot = np.exp(-((np.linalg.norm(skin - [58, -15, 65], axis=1) / 25) ** 2))[:, None]
    others = [1.05 * (skin + amount * spot * usual.offsets) + 7 for amount in (3, -2, 6)]
    found = lipo.personal_lipo(model, head, others)
    assert np.corrcoef(found.weights, spot[:, 0] * usual.weights)[0, 1] > 0.9
    np.testing.assert_allclose(
        np.array(found.seen_mm) / found.seen_mm[2], [0.5, -1 / 3, 1], atol=0.05
    )
    assert found.seen_mm[2] > 0
    with pytest.raises(ValueError, match="all the same"):
        lipo.personal_lipo(model, head, [skin])
