"""CPU seconds of each stage of `headsmith photos`, on one thread and without Prefect.

    python -m benchmarks.pipeline_stages [PHOTO...] [--detail pores] [--map-size 4096]

The first photo is computed once beforehand, which loads the models and compiles the kernels.
"""

import argparse
import resource
import tempfile
import time
from collections import Counter
from pathlib import Path

import torch

from benchmarks.pipeline import portraits
from headsmith.flows.photo_batch import PhotoBatch
from headsmith.flows.photo_jobs import heads_of
from headsmith.flows.worker_process import keep_freed_memory
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.settings import Settings
from headsmith.tasks.skin import read_skin
from headsmith.tasks.steps import Step


def timed(photo: Path, detail: str, map_size: int) -> str:
    seconds: Counter[str] = Counter()

    def make(step: Step) -> Artifact:
        start = time.process_time()
        artifact = step.run(batch.store, "cpu")
        seconds[step.recipe.kind] += time.process_time() - start
        return artifact

    with tempfile.TemporaryDirectory() as scratch:
        settings = Settings(store=f"{scratch}/store", detail=detail, maps={"size": map_size})
        start = time.process_time()
        batch = PhotoBatch(photo, f"{scratch}/out", settings)
        [job] = batch.pending
        outcome = heads_of(job, settings, batch.store, make)
        batch.finish_job(job, outcome)
        total = time.process_time() - start
        [head] = outcome.heads
        patches = read_skin(batch.store, head.skin).measured_patches if head.skin else []
        stored = sum(batch.store.root.sizes().values())
    stages = ", ".join(f"{kind} {spent:.1f}" for kind, spent in seconds.items())
    return (
        f"{total:.1f} s ({stages}); {len(patches)} patches measured; {stored / 1e6:.0f} MB stored"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path, nargs="*", help="by default, the large portraits")
    parser.add_argument("--detail", default="pores")
    parser.add_argument("--map-size", type=int, default=4096)
    arguments = parser.parse_args()
    arguments.photos = arguments.photos or portraits()
    torch.set_num_threads(1)
    keep_freed_memory()
    print(f"first, cold: {timed(arguments.photos[0], arguments.detail, arguments.map_size)}")
    for photo in arguments.photos:
        print(f"{photo.name}: {timed(photo, arguments.detail, arguments.map_size)}", flush=True)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
