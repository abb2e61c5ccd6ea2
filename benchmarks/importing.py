"""How near what `models import` carries over comes to what ICT-FaceKit has of its own.

    python -m benchmarks.importing

ICT's template is imported without its shapes and landmarks, which are then the truth. The
baseline takes both from the nearest vertex of the built-in head, laid on by the true landmarks.
"""

import argparse
import re

import numpy as np
from scipy.spatial import KDTree

from benchmarks.support.data import ict_model
from benchmarks.support.known_heads import ICT_FACE
from headsmith import builtin_head
from headsmith.formats.head_models.contents import ForeignModel
from headsmith.geometry.similarity import Similarity
from headsmith.models.importing.assembly import import_head

PARTS = {"jaw": (0, 17), "brows": (17, 27), "nose": (27, 36), "eyes": (36, 48), "mouth": (48, 68)}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    ict = ict_model()
    neutral, builtin = ict["neutral"].astype(float), builtin_head()
    source = ForeignModel("ICT", neutral, ict["triangles"].astype(int), ict["identity"][:1])
    model, record = import_head(source, builtin)
    truth = neutral[ict["landmarks"]] + record.shift_mm
    marks = builtin.landmarks["ibug68"].on(builtin.template).numpy()
    laid = Similarity.between(marks[17:], truth[17:])
    rows = {
        "carried": model.landmarks["ibug68"].on(model.template).numpy(),
        "baseline": laid(marks),
    }
    for row, points in rows.items():
        errors = np.linalg.norm(points - truth, axis=1)
        print(row, *(f"{part} {errors[a:b].mean():.1f} mm;" for part, (a, b) in PARTS.items()))

    nearest = KDTree(laid(builtin.template.numpy())).query(model.template[:ICT_FACE])[1]
    rows = {
        "carried": model.expression_basis[:, :ICT_FACE],
        "baseline": builtin.expression_basis[:, nearest],
    }
    names = [
        re.sub("_R$", "Right", re.sub("_L$", "Left", name)) for name in ict["expression_names"]
    ]
    for row, shapes in rows.items():
        cosines = {}
        for name, ours in zip(model.expression_names, shapes.flatten(1).numpy(), strict=True):
            if name in names:
                own = ict["expression"][names.index(name), :ICT_FACE].ravel().astype(float)
                cosines[name] = ours @ own / np.linalg.norm(ours) / np.linalg.norm(own)
        chosen = ("jawOpen", "eyeBlinkLeft", "mouthSmileLeft", min(cosines, key=cosines.get))
        print(
            f"{row}: median cosine {np.median([*cosines.values()]):.2f} of {len(cosines)} shapes;",
            *(f"{name} {cosines[name]:.2f};" for name in chosen),
        )


if __name__ == "__main__":
    main()
