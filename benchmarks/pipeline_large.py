"""Peak memory on a photo just under the limit of 200 megapixels.

    python -m benchmarks.pipeline_large [jpeg progressive-jpeg png tiff webp heic]

Prints what decoding alone takes in each format, and then the peak of a worker that makes a head
from the first.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pillow_heif
from PIL import Image

from benchmarks.pipeline import photos
from headsmith.formats.photos import read_photo
from headsmith.formats.samples import sample_portraits

SIZE = (12_240, 16_320)
OPTIONS: dict[str, dict[str, Any]] = {
    "jpeg": {"format": "JPEG"},
    "progressive-jpeg": {"format": "JPEG", "progressive": True, "subsampling": 0},
    "png": {"format": "PNG", "compress_level": 1},
    "tiff": {"format": "TIFF", "compression": "tiff_lzw"},
    "webp": {"format": "WEBP", "lossless": True, "method": 0, "quality": 0},
    "heic": {"format": "HEIF", "tile_size": 512, "enc_params": {"preset": "ultrafast"}},
}


def write(path: Path, kind: str) -> None:
    pillow_heif.register_heif_opener()
    portrait = Image.open(sample_portraits()[0]).crop((31, 0, 481, 600))
    portrait.resize(SIZE, Image.Resampling.BILINEAR).save(path, **OPTIONS[kind])


def decode(path: Path, kind: str) -> None:
    start = time.process_time()
    read_photo(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_gb = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
    print(f"{kind}: decoded in {time.process_time() - start:.1f} s of CPU, peak {peak_gb:.2f} GB")


def in_a_new_process(function: Callable[[Path, str], None], path: Path, kind: str) -> None:
    process = multiprocessing.get_context("spawn").Process(target=function, args=(path, kind))
    process.start()
    process.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*")
    for index, kind in enumerate(parser.parse_args().formats or OPTIONS):
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "photos", "large")
            path.parent.mkdir()
            in_a_new_process(write, path, kind)
            in_a_new_process(decode, path, kind)
            if index == 0:
                peaks = photos(Path(scratch), "--workers", 1).end.peak_bytes
                print({name: f"{peak / 1e9:.2f} GB" for name, peak in peaks.items()})


if __name__ == "__main__":
    main()
