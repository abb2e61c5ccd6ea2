"""What `headsmith train` promises, shown with the command itself on the `tiny` preset.

    python -m benchmarks.retraining KIND [SRC] [--only resume|worse|nan]

A run is killed with SIGKILL in the middle of training and started again. Then a candidate that
has hardly been trained meets the first model, and a learning rate of 1e30 is tried.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.support.processes import COMMAND
from headsmith.flows.kinds.base import trainer_for
from headsmith.schemas.plan_changes import plan_names
from headsmith.store.artifacts import Store
from headsmith.store.registry import Registry

EAGER_COMMAND = """
from headsmith.cli.app import main
from headsmith.models.training import loop
loop.CHECKPOINT_INTERVAL_S = 0
main()
"""
"""`headsmith`, with a checkpoint after every step: a tiny run would be over before its first."""


def resume(command: list[str], kind: str, store: Path) -> None:
    copy = Store(shutil.copytree(store, store.with_name("killed")))
    for artifact in copy:
        if artifact.recipe.kind in ("network", "model", "scores"):
            copy.withdraw(artifact.key)
    for folder in ("registry", "models", "runs"):
        shutil.rmtree((copy.root / folder).path, ignore_errors=True)
    arguments = [*command, "--store", copy.root.path]
    eager = [sys.executable, "-c", EAGER_COMMAND, *arguments]
    with subprocess.Popen(eager, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while not any(Path(copy.root.path).glob("runs/*/checkpoint.safetensors")):
            if process.poll() is not None:
                sys.exit("The run ended before it could be killed.")
            time.sleep(0.05)
        process.kill()
    step = re.search(r"from step \d+", headsmith(*arguments).stderr)
    names = [Registry(own).versions(kind)[0].name for own in (Store(store), copy)]
    print(f"Killed, and resumed {step[0] if step else 'from the start'}: {names[1]}")
    print(
        f"Unbroken: {names[0]}. The weights {'are the same' if len(set(names)) == 1 else 'DIFFER'}."
    )


def spoilt(command: list[str], kind: str, store: Path, learning_rate: float) -> None:
    names = plan_names(trainer_for(kind).presets["tiny"], "learning_rate")
    changes = [f"--set={name}={learning_rate}" for name in names]
    registry = Registry(Store(store))
    before = registry.current(kind), len(registry.versions(kind))
    done = headsmith(*command, *changes, "--store", str(store))
    said = re.findall(r"^(?:Not promoted|Promoted|Error).*", done.stdout + done.stderr, re.M)
    print(f"Learning rate {learning_rate:g}: status {done.returncode}. {' '.join(said)}")
    added = len(registry.versions(kind)) - before[1]
    print(f"  In use: {before[0]}, then {registry.current(kind)}. New versions: {added}.")


def headsmith(*arguments: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind")
    parser.add_argument("source", nargs="*")
    parser.add_argument("--only", choices=["resume", "worse", "nan"])
    given = parser.parse_args()
    command = ["train", given.kind, *given.source, "--preset", "tiny", "--workers", "1"]
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store")
        done = headsmith(*command, "--store", str(store))
        if done.returncode:
            sys.exit(done.stderr)
        print(done.stdout)
        if given.only in (None, "resume"):
            resume(command, given.kind, store)
        [first] = Registry(Store(store)).versions()
        headsmith("models", "promote", given.kind, first.version, "--store", str(store))
        for name, learning_rate in (("worse", 1e-9), ("nan", 1e30)):
            if given.only in (None, name):
                spoilt(command, given.kind, store, learning_rate)


if __name__ == "__main__":
    main()
