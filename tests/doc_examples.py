"""Runs the manual's examples in this process, on the real models, flows and store.

An example runs in `make test` unless one of the two lists here has a part of its text.
"""

import ast
import os
import shlex
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import typer
from doc_inputs import MAKERS
from doc_pages import BLOCKS, COMMANDS, output_of

from headsmith.cli.app import app
from headsmith.store.artifacts import Store
from headsmith.store.registry import Registry

NOT_RUN = {
    "make ": "it installs packages, starts the service, or runs this test",
    "source .venv/": "it changes a shell",
    "export PREFECT_API_URL": "it changes a shell",
    "pip download": "it needs a package index",
    "service/uploads": "it needs `make up`, which `make bench ONLY=service` tries",
    "prefect deployment run": "it needs `make up`, which `make bench ONLY=service` tries",
    "tcp://SCHEDULER": "it needs other machines; test_cluster.py has a cluster on loopback",
    "dask scheduler": "it needs other machines; test_cluster.py has a cluster on loopback",
    "> infra/.env": "it writes secrets into the checkout",
    "docker compose": "it needs Docker",
    "--type kubernetes": "it needs Kubernetes",
    "class MakeThumbnail": "it is an outline of a change to the package",
}
"""With the reason. These are only parsed."""

SLOW = (
    *("headsmith train", "headsmith skull", "headsmith models", "headsmith doctor"),
    *("my-scans", "Dataset(", "s3://", "--wrinkles-from", "--gltf", "headsmith register"),
    *("photos people", "--out encoded", "--csv", "--photo ", "register_scan", "store forget"),
    *("my-flex", "jawOpen=0.1"),
)
"""These run in `make test-docs` alone."""
EVERYTHING = bool(os.environ.get("ALL_EXAMPLES"))

VARIABLES = {
    "HEADSMITH_TEXTURE__SIZE": "256",
    "HEADSMITH_MAPS__SIZE": "256",
    "HEADSMITH_BAKING__SIZE": "128",
    "HEADSMITH_BAKING__GEOMETRY_SIZE": "64",
    "HEADSMITH_DETECTION__MIN_FACE_PX": "64",
    "HEADSMITH_FIT__PIXEL_ITERATIONS": "1",
    "HEADSMITH_TISSUE__SPACING_MM": "14",
    "HEADSMITH_DATASET__SPLITS__TRAIN": '["anna"]',
}
SMALLER = {
    "synth": "--count 12 --size 64",
    "train": "--preset tiny",
    "train deca": "--set renders.shards=1 --set renders.heads_per_shard=4"
    " --set pretraining.loop.steps=2 --set coarse.loop.steps=2 --set detail.loop.steps=1",
    "train flex": "--set detector.loop.steps=2 --set wrinkles.loop.steps=2",
    "train gan": "--set texture.loop.steps=8 --set fine.loop.steps=2 --set geometry.loop.steps=8",
    "train landmarks": "--set count=12 --set loop.steps=2",
    "train normals": "--set loop.steps=2",
    "skull complete": "--variants 1",
}
"""Added to each command that starts so. Of two values for a flag, the last counts."""

IN_BLENDER = """
import bpy, numpy
numpy.__dict__.setdefault("bool", bool)
bpy.ops.import_scene.gltf(filepath="results/heads/ada/head.glb")
[mesh] = [own for own in bpy.data.objects if own.type == "MESH" and own.data.shape_keys]
bpy.context.view_layer.objects.active = mesh
{}
assert any(key.value > 0 for key in mesh.data.shape_keys.key_blocks[1:])
"""
CLI = typer.main.get_command(app)


def is_listed(example, parts):
    return any(part in example for part in parts)


@contextmanager
def own_terminal():
    """A command takes over both descriptors and SIGTERM for the rest of its process's life."""
    saved, handler = {1: os.dup(1), 2: os.dup(2)}, signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, handler)
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)


class Reader:
    """Follows the manual in the working folder, and first makes what an example starts from."""

    def __init__(self):
        self.made, self.done, self.names = set(), set(), {}

    def provide(self, word):
        name = word.partition("/")[0]
        if name in MAKERS and name not in self.made:
            MAKERS[name](Path(name).absolute())
            self.made.add(name)
        elif writers := [own for own in COMMANDS if output_of(own) == name]:
            self.command(writers[0])

    def command(self, line):
        if line in self.done:
            return
        program, *words = shlex.split(line)
        assert program == "headsmith", f"Add `{line}` to NOT_RUN, with the reason."
        assert EVERYTHING or not is_listed(line, SLOW), f"This needs `{line}`: add it to SLOW."
        count = 2 if hasattr(CLI.commands[words[0]], "commands") else 1
        for before, word in zip(words[count - 1 :], words[count:], strict=False):
            if before != "--out":
                self.provide(word)
        if "VERSION" in words:
            words[words.index("VERSION")] = self.version(words[count])
        for start, more in SMALLER.items():
            words += more.split() if line.startswith(f"headsmith {start} ") else []
        with own_terminal():
            status = CLI.main(words, "headsmith", standalone_mode=False)
        assert not status, f"`{line}` ended with status {status}"
        self.done.add(line)

    def version(self, kind):
        trainings = (own for own in COMMANDS if own.startswith(f"headsmith train {kind} "))
        self.command(next(own for own in trainings if "--show-plan" not in own))
        return Registry(Store(".headsmith")).versions(kind)[-1].version

    def python(self, block):
        """A block with no import goes on from the page's last that has one."""
        for node in ast.walk(ast.parse(block.text)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                self.provide(node.value)
        if "import bpy" in block.text:
            blender = ["blender", "--background", "--factory-startup", "--python-exit-code", "1"]
            subprocess.run([*blender, "--python-expr", IN_BLENDER.format(block.text)], check=True)
            return {}
        if block not in self.names:
            earlier = (own for own in BLOCKS[BLOCKS.index(block) :: -1] if own.language == "python")
            first = next(own for own in earlier if "import " in own.text)
            names = {"__name__": "__main__"} if first == block else dict(self.python(first))
            exec(compile(block.text, str(block), "exec"), names)
            self.names[block] = names
        return self.names[block]

    def undo_promotions(self):
        """So that each block meets the shipped models."""
        for history in Path(".headsmith").glob("registry/*/history"):
            shutil.rmtree(history)
