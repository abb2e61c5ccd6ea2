"""Checks and times `headsmith synth`.

    python -m benchmarks.synth labels DIR [--fits 20]   the `photos` detector against the labels
    python -m benchmarks.synth run DIR [--count 400]    speed and memory of the command, on one core
    python -m benchmarks.synth resume                   a killed run on two workers, against a whole

`run` leaves its dataset in DIR/out. `labels` takes that folder, or any other from `synth`.
"""

import argparse
import hashlib
import itertools
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.support.processes import hold_to_one_core, start, watch
from headsmith.formats.shards import read_samples
from headsmith.models.synth.points import MEDIAPIPE

SEED = "2024"


def labels(folder: Path, fit_count: int) -> None:
    """Errors are mean distances, over the diagonal of the box of the labelled 68 points."""
    import headsmith
    from headsmith.formats.photos import Photo

    count, rows, fitted = 0, [], []
    for sample in read_samples(folder):
        count, own, photo = count + 1, sample.labels, Photo(sample.image)
        if not (faces := headsmith.find_faces(photo)[:1]):
            continue
        diagonal = np.hypot(*own["face_box"][2:])
        truth, seen = (np.array(own[name])[MEDIAPIPE] for name in ("dense_2d", "dense_visible"))
        rows.append((truth, np.array(faces[0].landmarks), seen, diagonal, faces[0].reliable))
        if len(fitted) < fit_count:
            [view] = headsmith.fit_head(headsmith.builtin_head(), [photo], faces).views
            gaps = np.subtract(view.landmarks_2d, own["landmarks_2d"])
            fitted.append(np.linalg.norm(gaps, axis=1).mean() / diagonal)
    truth, found, seen, diagonals, reliable = map(np.array, zip(*rows, strict=True))
    centres, scales = truth.mean(1, keepdims=True), diagonals[:, None, None]
    usual = ((truth - centres) / scales).mean(0) * scales + centres
    errors, baseline = (np.linalg.norm((each - truth) / scales, axis=-1) for each in (found, usual))
    print(f"A face is found in {len(rows)} of {count}, and is reliable in {reliable.sum()}.")
    for name, values in {
        "Detector, 468 points": errors.mean(1),
        "Detector, visible points": (errors * seen).sum(1) / seen.sum(1),
        "Mean landmarks at the true place and size": baseline.mean(1),
        f"The 68 of `photos`' fit, {len(fitted)} samples": np.array(fitted),
    }.items():
        if len(values):
            print(f"{name}: mean {values.mean():.2%}, median {np.median(values):.2%}")


def command(count: int, workers: int) -> list[object]:
    options = {"count": count, "seed": SEED, "out": "out", "workers": workers, "device": "cpu"}
    return ["synth", *(f"--{name}={value}" for name, value in options.items())]


def run(folder: Path, count: int) -> None:
    if (folder / ".headsmith").exists():
        raise SystemExit(f"{folder} has a store already, so nothing would be drawn.")
    hold_to_one_core()
    watched = watch(command(count, 1), folder, ".headsmith/artifacts/*/*.json")
    marks, peaks = watched.marks, watched.end.peak_bytes
    first_s, early, last_s = marks[0].cpu_s, marks[0].peak_bytes, marks[-1].cpu_s
    samples = list(itertools.islice(read_samples(folder / "out"), 100))
    rate = 100 * (len(marks) - 1) / (last_s - first_s)
    print(f"{rate:.1f} samples a CPU second, of all processes, after the first shard.")
    print(f"Start-up: {first_s - 100 / rate:.0f} CPU seconds.")
    print(f"A sample: {np.mean([sum(map(len, s.files.values())) for s in samples]) / 1e3:.0f} kB")
    for name in ("worker", "main"):
        growth = peaks[name] / early[name]
        print(
            f"{name}: peak {peaks[name] / 1e6:.0f} MB, {growth:.2f} times that at the first shard"
        )


def resume() -> None:
    small = {"HEADSMITH_SYNTH__SHARD_SIZE": "8", "HEADSMITH_SYNTH__SAMPLES__SIZE": "96"}
    with tempfile.TemporaryDirectory() as scratch:
        whole, killed = Path(scratch, "whole"), Path(scratch, "killed")
        start(command(60, 1), whole, small).wait()
        process = start(command(60, 2), killed, small)
        while process.poll() is None and not list(killed.glob("out/*.tar")):
            time.sleep(0.05)
        process.kill()
        process.wait()
        start(command(60, 2), killed, small).wait()
        first, second = (
            {
                path.name: hashlib.sha256(path.read_bytes()).digest()
                for path in each.glob("out/*.*")
                if path.is_file()
            }
            for each in (whole, killed)
        )
        same = sum(second.get(name) == digest for name, digest in first.items())
        print(f"{same} of {len(first)} files are the same, byte for byte.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["labels", "run", "resume"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("synth-benchmark"))
    parser.add_argument("--count", type=int, default=400, help="A multiple of 100, from 200.")
    parser.add_argument("--fits", type=int, default=20)
    given = parser.parse_args()
    if given.what == "labels":
        labels(given.folder, given.fits)
    elif given.what == "run":
        run(given.folder, given.count)
    else:
        resume()


if __name__ == "__main__":
    main()
