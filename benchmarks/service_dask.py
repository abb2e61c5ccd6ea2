"""`dataset`, `synth` and `train` on a Dask cluster on loopback, against the same runs without it.

    python -m benchmarks.service_dask

Paths are relative, and the workers have another working directory. The exit status is 1 if a
command fails, or if the two stores do not hold the same artifacts with the same bytes.
"""

import argparse
import os
import sys

from distributed import Client

from benchmarks.support.lab import Lab, add_portraits, add_scans, lab
from headsmith.flows.server import private_server_url
from headsmith.store.artifacts import Store

SETTINGS = {
    "HEADSMITH_BAKING__SIZE": "128",
    "HEADSMITH_BAKING__GEOMETRY_SIZE": "64",
    "HEADSMITH_DATASET__SPLITS__TRAIN": '["anna", "bo"]',
    "HEADSMITH_SYNTH__SHARD_SIZE": "2",
}
COMMANDS = [
    "dataset scans --out {0}/dataset",
    "synth --count 4 --size 64 --backgrounds photos --wrinkles-from {0}/dataset --out {0}/synth",
    "train head {0}/dataset --preset tiny",
    "train flex --preset tiny",
]


def tasks_done(address: str) -> int:
    with Client(address, set_as_default=False) as client:
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def compare(own: Lab, command: str, address: str) -> str:
    earlier = tasks_done(address)
    stores, made = [Store(own.folder / name / "store") for name in ("dask", "local")], []
    for name, store in zip(("dask", "local"), stores, strict=True):
        before, flags = set(store.keys()), ["--dask", address] * (name == "dask")
        status = own.run(*command.format(name).split(), "--store", f"{name}/store", *flags)
        assert status == 0, f"the {name} run failed:\n{own.log(25)}"
        made.append({each.key: each for each in store if each.key not in before})
    (dask, local), tasks = made, tasks_done(address) - earlier
    assert tasks, "the cluster was not used"
    unlike = sorted(
        f"{each.recipe.kind}/{file}"
        for key, each in (local | dask).items()
        for file in each.blobs
        if key not in local or key not in dask or local[key].blobs[file] != dask[key].blobs[file]
    )
    assert local and not unlike, f"these differ: {', '.join(unlike)}"
    return f"{len(local)} artifacts are the same, from {tasks} tasks on the cluster"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    failures = 0
    with lab() as own:
        os.environ.update(SETTINGS, PREFECT_API_URL=private_server_url())
        add_portraits(own.folder / "photos")
        add_scans(own.folder / "scans", smile=True)
        address, _ = own.dask()
        for command in COMMANDS:
            try:
                outcome = compare(own, command, address)
            except AssertionError as error:
                failures, outcome = failures + 1, f"FAILED: {error}"
            print(f"{command.format('DIR')}: {outcome}", flush=True)
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
