"""The CPU time a photo of DECA's encoder and of the optimiser, from pixels and landmarks.

python -m benchmarks.deca
"""

import argparse

from benchmarks.shape import MODEL, encoder_in, face_in
from benchmarks.support.data import held_out_people
from benchmarks.support.measuring import timed
from headsmith import fit_head, read_photo
from headsmith.models.deca.crops import Crops
from headsmith.models.deca.fits import fit_from_codes
from headsmith.models.deca.weights import SHIPPED


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    paths = [person / "neutral_front.jpg" for person in held_out_people()]
    photos, faces, deca = [*map(read_photo, paths)], [*map(face_in, paths)], encoder_in(SHIPPED)
    pairs, codes = list(zip(photos, faces, strict=True)), deca.encode(photos, faces)
    crops = Crops.joined([Crops.of(*pair, deca.encoder.shape.size_px) for pair in pairs])
    jobs = {
        "optimiser": lambda: [fit_head(MODEL, [photo], [face]) for photo, face in pairs],
        "network": lambda: deca.encode_crops(crops),
        "crop and network": lambda: deca.encode(photos, faces),
        "light and quality": lambda: [
            fit_from_codes(MODEL, codes[i : i + 1], [photo], [face])
            for i, (photo, face) in enumerate(pairs)
        ],
    }
    fit_head(MODEL, photos[:1], faces[:1])
    times = {}
    for name, job in jobs.items():
        times[name] = timed(job)[1] / len(pairs)
        ratio = times["optimiser"] / times[name]
        print(f"{name:20} {1000 * times[name]:.1f} ms; the optimiser takes {ratio:.1f} times that")


if __name__ == "__main__":
    main()
