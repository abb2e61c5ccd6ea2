"""DECA's encoder without shape consistency, beside the shipped one, on the heads of `shape`.

    python -m benchmarks.deca_consistency [SECTION ...] [--store STORE]

With the store of a `train deca --preset cpu` on the same people, its pre-training is reused.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.shape import SECTIONS, encoded, encoder_in
from benchmarks.support.data import FACING, copy_photos, training_people
from benchmarks.support.measuring import parse_sections
from benchmarks.support.processes import run
from headsmith.models.deca.weights import SHIPPED

ABLATION = "coarse.weights.shape_consistency=0"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", default=".headsmith")
    given, sections = parse_sections(parser, SECTIONS)
    with tempfile.TemporaryDirectory() as scratch:
        source = copy_photos(training_people(), FACING, Path(scratch, "people"))
        folders = {"with": SHIPPED, "without": Path(scratch, "weights")}
        places = ["--out", folders["without"], "--store", given.store]
        run("train", "deca", source, "--set", ABLATION, "--no-promote", *places)
        methods = {name: partial(encoded, encoder_in(own)) for name, own in folders.items()}
    for section in sections:
        section(methods)


if __name__ == "__main__":
    main()
