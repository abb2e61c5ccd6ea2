"""The skull's traits in `synth` and in DECA."""

import json

import pytest
import torch
from posed_heads import photograph
from test_deca import SHAPE, encoder_for

from headsmith.models.deca.face import FaceSpace
from headsmith.models.deca.traits import trained_model
from headsmith.models.deca.weights import WEIGHTS, load_deca, weights_bytes
from headsmith.models.skull.default import with_skull
from headsmith.models.synth.studio import Studio
from headsmith.schemas.synth import SampleSettings


def test_traits_that_are_off_appear_in_no_key_or_file():
    assert "traits" not in SampleSettings().model_dump(mode="json")
    assert "traits" not in SHAPE.model_dump_json()
    assert SampleSettings(traits=1).model_dump(mode="json")["traits"] == 1


def test_a_synthetic_samples_labels_give_the_mesh_with_its_traits(head_model):
    settings = SampleSettings(size=48, pores=False, hair=False, maps=[], traits=1.5)
    labels = json.loads(Studio(head_model, settings).sample(1, 0).files["json"])
    model, camera = with_skull(head_model), labels["camera"]
    own = (
        torch.tensor(labels["identity"]),
        model.expression_weights(labels["expression"]),
        torch.tensor([labels["pose"][name] for name in model.joint_names]),
    )
    errors = []
    for traits in (model.skull.trait_weights(labels["traits"]), None):
        points = model.landmarks["ibug68"].on(model.anatomy(*own, traits=traits).skin)
        points = points @ torch.tensor(camera["R"]).T + torch.tensor(camera["t"])
        errors.append((points - torch.tensor(labels["landmarks_3d"])).abs().max())
    assert errors[0] < 0.02 and errors[1] > 1


def test_decas_trait_branch_gives_traits_and_a_plain_head_that_looks_like_them(head_model):
    extended, count = trained_model(head_model, True), len(head_model.identity_basis)
    encoder = encoder_for(extended, SHAPE.model_copy(update={"traits": True}))
    wanted = with_skull(head_model).skull.trait_weights({"jaw_advance": 2, "chin_width": -1})
    encoder.output.bias.data[count : count + len(wanted)] = wanted
    deca = load_deca({WEIGHTS: weights_bytes(encoder, head_model.name)}, head_model)
    photo, face = photograph(head_model, head_model.identity_mean)
    assert deca.traits(photo, face).tolist() == pytest.approx(wanted.tolist(), abs=1e-3)

    [identity] = deca.encode([photo], [face]).identity
    space = FaceSpace(extended)
    folded = space.distance_mm(torch.cat([identity - head_model.identity_mean, -wanted]))
    assert folded < 0.5 * space.distance_mm(torch.cat([0 * identity, wanted]))

    plain = {WEIGHTS: weights_bytes(encoder_for(head_model), head_model.name)}
    assert load_deca(plain, head_model).traits(photo, face) is None
