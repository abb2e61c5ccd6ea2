"""The default skull: whether it stays inside the skin, its tissue, and its error on a real CT.

python -m benchmarks.skull inside [--count 1000] [--model VERSION|DIR]
python -m benchmarks.skull tissue [--count 4]
python -m benchmarks.skull ct [DIR]     # from `skull extract`; else the test data's CT
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import torch

from benchmarks.support.data import CT, data_path
from benchmarks.support.measuring import timed
from benchmarks.support.processes import run
from headsmith.flows.skull import SkullRun
from headsmith.formats.meshes import read_scan
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.similarity import Similarity
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Anatomy
from headsmith.models.skull.collision import as_arrays, envelope_of, outside_mm, region
from headsmith.models.skull.default import skull_of, with_skull
from headsmith.models.skull.motion import simulate
from headsmith.schemas.loading import load_settings
from headsmith.schemas.settings import Settings
from headsmith.schemas.skull import TissueSettings
from headsmith.tasks.skull_sources import chosen_head

HARSH = TissueSettings(shake_deg=40, shake_hz=6, push_mm=20)


def sampled(model: HeadModel) -> dict[str, torch.Tensor]:
    """Every coefficient from its prior, with no cut-off."""
    skull = skull_of(model)
    return {
        "identity": model.identity_at(torch.randn(len(model.identity_basis))),
        "traits": torch.randn(len(skull.trait_basis)),
        "hidden": torch.randn(len(skull.hidden_basis)),
    }


def inside(model: HeadModel, count: int) -> None:
    """The model as it is: nothing is pushed back in."""
    skull, opening = skull_of(model), model.expression_weights({"jawOpen": 1})
    mean = model.anatomy(model.identity_at(torch.zeros(len(model.identity_basis)))).bones
    rows: dict[str, list[float]] = {}
    for index in range(count):
        own = sampled(model)
        shut = model.anatomy(**own)
        heads = {"jaw shut": shut, "jaw fully open": model.anatomy(**own, expression=opening)}
        if index % 5 == 0:
            jaw = torch.rand(1) * opening @ skull.expression_jaw
            jaw += (2 * torch.rand(6) - 1) * torch.tensor([0, 0.03, 0.02, 3, 0, 3])
            heads["jaw in six degrees"] = model.anatomy(**own, jaw=jaw)
        if index % 20 == 0:
            heads["baseline: the mean skull"] = Anatomy(shut.skin, mean)
        for name, head in heads.items():
            rows.setdefault(name, []).append(outside_mm(model, head).max())
    for name, worst in rows.items():
        out = sum(mm > 0 for mm in worst)
        print(
            f"{name}: {out} of {len(worst)} heads have a vertex outside; worst {max(worst):.2f} mm"
        )


def tissue(model: HeadModel, count: int) -> None:
    for settings in [*[TissueSettings()] * count, HARSH]:
        motion, seconds = timed(simulate, model, model.anatomy(**sampled(model)), settings)
        name = "harshest" if settings is HARSH else "default"
        print(name, f"{seconds:.1f} s of CPU", motion.measures, flush=True)


def on_ct(model: HeadModel, folder: Path, settings: Settings) -> None:
    """Mean distances from the estimate's vertices to the CT's bone, without teeth and base."""
    skull = skull_of(model)
    truth = {name: read_scan(folder / f"{name}.obj") for name in ("cranium", "mandible")}
    indices = {name: MeshIndex(own.vertices, own.triangles) for name, own in truth.items()}
    counted = ((skull.regions["teeth"] < 0.1) & (skull.regions["base"] < 0.5)).numpy()
    parts = {name: skull.regions[name].numpy() > 0.5 for name in truth}
    skin, mean = as_arrays(model.anatomy(model.identity_at(torch.zeros(len(model.identity_basis)))))
    outer = np.isin(np.arange(len(skin)), envelope_of(model).outer)

    def error(bones: np.ndarray, name: str) -> float:
        return indices[name].closest(bones[parts[name] & counted]).distances.mean()

    face = str(folder / "skin.obj")
    for given, with_face in [
        (None, True),
        ("cranium", False),
        ("mandible", False),
        ("cranium", True),
    ]:
        with tempfile.TemporaryDirectory() as out:
            if given is None:
                record = SkullRun("infer", out, settings).infer(face)
            else:
                bone = str(folder / f"{given}.obj")
                record = SkullRun("complete", out, settings).complete(
                    bone, None, face if with_face else None, 0, 0
                )
            bones, own_skin = (_rows(Path(out), *names) for names in (truth, ["neutral"]))
        if given is None:
            count = len(own_skin)
            laid = Similarity.rigid_between(
                skin[:count], own_skin, (outer * region(model, "face"))[:count]
            )
        else:
            laid = Similarity.rigid_between(mean, bones, parts[given] * 1.0)
        for name in truth.keys() - {given}:
            print(
                f"{name} from {given or ''}{' the face' * with_face}: {error(bones, name):.2f} mm, "
                f"the mean skull {error(laid(mean), name):.2f} mm"
            )
        print(record["measures_mm"], record["notes"], flush=True)


def _rows(folder: Path, *names: str) -> np.ndarray:
    lines = [line for name in names for line in (folder / f"{name}.obj").read_text().splitlines()]
    return np.array([line.split()[1:] for line in lines if line.startswith("v ")], float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["inside", "tissue", "ct"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--count", type=int)
    parser.add_argument("--model")
    given = parser.parse_args()
    settings = load_settings(model=given.model)
    model = with_skull(chosen_head(settings))
    torch.manual_seed(0)
    if given.what == "inside":
        inside(model, given.count or 1000)
    elif given.what == "tissue":
        tissue(model, given.count or 4)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            if not given.folder:
                run("skull", "extract", data_path(CT), "--out", scratch)
            on_ct(model, given.folder or Path(scratch), settings)


if __name__ == "__main__":
    main()
