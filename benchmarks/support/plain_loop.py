"""`headsmith photos` as a plain loop over the same functions: no Prefect, store or worker.

    python -m benchmarks.support.plain_loop SRC OUT [--detail pores]

It writes the same files for each head, and prints the CPU time that it has used after each.
"""

import argparse
import time
from pathlib import Path

import torch

import headsmith as hs
from headsmith.flows.photo_jobs import face_search
from headsmith.flows.worker_process import keep_freed_memory
from headsmith.formats.exr import exr_bytes
from headsmith.formats.images import jpeg_bytes, png_bytes
from headsmith.models.wrinkles.placing import describe_skin
from headsmith.reports.preview import draw_preview
from headsmith.reports.viewer_data import viewer_files


def head(model: hs.HeadModel, file: Path, detail: str) -> dict[str, bytes]:
    photos = [hs.read_photo(file)]
    photos[0].pixels.flags.writeable = False
    faces = hs.find_faces(photos[0], face_search(hs.Settings()))[:1]
    fit = hs.fit_head(model, photos, faces)
    textures = hs.bake_textures(model, fit, photos, faces)
    pixels, files, maps = dict(vars(textures)), {"head.json": fit.model_dump_json().encode()}, None
    if detail == "pores":
        views = hs.skin_views(model, fit, photos, faces)
        folds = hs.find_folds(model, views)
        patches = hs.sample_patches(model, fit, photos, views)
        found = hs.recover_patches(patches.pictures, patches.survey.mm_per_pixel)
        skin = describe_skin(model, folds.coverage, patches.survey, found)
        maps = hs.skin_maps(model, fit, [own.placed for own in skin.patches], folds.displacement_mm)
        pixels["normal"] = maps.normal
        files["displacement.exr"] = exr_bytes(maps.displacement_mm)
        files["skin.json"] = skin.model_dump_json().encode()
    pngs = {name: png_bytes(own) for name, own in pixels.items()}
    return {
        **files,
        **{f"{name}.png": data for name, data in pngs.items()},
        **hs.head_files(model, fit, pngs),
        **viewer_files(model, fit, pixels),
        "preview.jpg": jpeg_bytes(draw_preview(model, fit, photos[0], textures, 0, maps)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="photos that each show a face")
    parser.add_argument("out", type=Path)
    parser.add_argument("--detail", choices=["coarse", "pores"], default="pores")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    keep_freed_memory()
    model = hs.builtin_head()
    for file in sorted(arguments.source.iterdir()):
        (folder := arguments.out / file.stem).mkdir(parents=True)
        for name, data in head(model, file, arguments.detail).items():
            (folder / name).write_bytes(data)
        print(time.process_time(), flush=True)


if __name__ == "__main__":
    main()
