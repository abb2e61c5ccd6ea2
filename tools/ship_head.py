"""Learns the statistics that ship with the built-in head, through `headsmith train head`.

    python -m tools.ship_head ICT_MODEL.npz WORK [--heads HEADS]

HEADS is the output of `photos --by-person` on the people whose albedo is learned. New statistics
need a new `BUILTIN_HEAD_NAME`, and `tools/calibrate_fit.py` and DECA follow from them.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import safetensors.torch
import trimesh
from torch.nn.functional import avg_pool2d

import headsmith
from benchmarks.support.known_heads import ICT_END, SKIN_TONES, painted
from headsmith.formats.srgb import linear_to_bytes
from headsmith.models.head import builtin
from headsmith.models.head.names import BUILTIN_GEOMETRY_NAME, STATISTICS_FILE
from headsmith.schemas.registry import PROVENANCE, Provenance, TrainingResult

SEEDS = range(1000, 1500)
"""The benchmarks measure on those below."""
SHAPE = ["learn=shape", "shape.new_components=0"]


def write_samples(file: Path, folder: Path) -> None:
    with np.load(file) as ict:
        mean, modes = ict["neutral"], ict["identity"].astype(np.float32)
        triangles, marks = ict["triangles"], ict["landmarks"]
    colours = linear_to_bytes(painted(mean[:ICT_END], mean[marks], SKIN_TONES[0]))
    triangles = triangles[triangles.max(1) < ICT_END]
    for seed in SEEDS:
        scores = np.random.default_rng(seed).standard_normal(len(modes)).astype(np.float32)
        vertices = (mean + np.tensordot(scores, modes, 1))[:ICT_END]
        mesh = trimesh.Trimesh(vertices, triangles, vertex_colors=colours, process=False)
        (folder / f"ict-{seed}").mkdir(parents=True, exist_ok=True)
        mesh.export(folder / f"ict-{seed}" / "neutral.ply")


def learn(source: Path, start: str, changes: list[str], out: Path) -> TrainingResult:
    settings = headsmith.load_settings(store=str(out.parent / "store"), model=start)
    result = headsmith.train(
        "head", source, changes=changes, out=out, promote=False, settings=settings
    )
    for score in result.model.metrics:
        print(f"{score.name}: {score.value:.2f} ({score.baseline_name}: {score.baseline:.2f})")
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ict", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--heads", type=Path)
    options = parser.parse_args()
    if not (scans := options.work / "scans").exists():
        write_samples(options.ict, scans)
    result = learn(scans, BUILTIN_GEOMETRY_NAME, SHAPE, options.work / "shape")
    if options.heads:
        result = learn(options.heads, result.folder, ["learn=albedo"], options.work / "albedo")

    model = headsmith.HeadModel.from_bytes(Path(result.folder, "head.safetensors").read_bytes())
    tensors = {"identity_mean": model.identity_mean, "identity_factor": model.identity_factor}
    if model.albedo_basis is not None:
        small = avg_pool2d(model.albedo_basis.movedim(-1, 1), 2).movedim(1, -1)
        tensors |= {"albedo_mean": model.albedo_mean.half(), "albedo_basis": small.half()}
    folder = Path(builtin.__file__).with_name("shipped")
    tensors = {name: own.contiguous() for name, own in tensors.items()}
    (folder / STATISTICS_FILE).write_bytes(safetensors.torch.save(tensors))
    people = result.model.provenance.people if options.heads else []
    (folder / PROVENANCE).write_text(json.dumps(Provenance(people=people).model_dump()) + "\n")


if __name__ == "__main__":
    main()
