"""Folds on rendered heads with known grooves, and on heads with marks that are no relief.

    python -m benchmarks.wrinkles

The baseline is "dark is deep": high-passed log brightness, scaled as well as hindsight allows.
"""

import numpy as np

from headsmith.models.head.builtin import builtin_head
from headsmith.models.wrinkles.folds import find_folds
from headsmith.models.wrinkles.planes import masked_blur
from headsmith.models.wrinkles.skin_view import FOLDS_PX, SkinView
from tests.painted_heads import Groove, marks, photograph, texel_places

GROOVES = (
    Groove(-18, 32, 5, 0.1, 0.4),
    Groove(18, 42, -10, 0.2, 0.6),
    Groove(-18, 48, 0, 0.3, 1.0),
    Groove(42, -35, 30, 0.2, 0.6, 22),
    Groove(-42, -38, -45, 0.4, 1.2, 22),
)
LAMPS = {"above": (0.0, 0.55, 0.5), "below": (0.0, -0.45, 0.55), "side": (0.4, 0.35, 0.5)}


def dark_is_deep(model, fit, photos, faces) -> np.ndarray:  # noqa: ANN001
    view = SkinView.of(model, fit.identity, fit.views[0], photos[0], faces[0])
    detail = view.brightness - masked_blur(view.brightness[None], view.seen, 12.0)[0]
    return view.whole(detail * view.seen).numpy()


def main() -> None:
    model = builtin_head()
    places = texel_places(model, FOLDS_PX)
    print("lamp    correlation (least)   depth over true (range)   baseline's correlation")
    for name, lamp in LAMPS.items():
        scene = photograph(model, GROOVES, lamp=lamp)
        found, plain = find_folds(model, *scene).displacement_mm, dark_is_deep(model, *scene)
        match, depth = np.array([groove.score(places, found) for groove in GROOVES]).T
        baseline = np.mean([groove.score(places, plain)[0] for groove in GROOVES])
        print(
            f"{name:7} {match.mean():.2f} ({match.min():.2f})           "
            f"{depth.mean():.2f} ({depth.min():.2f} to {depth.max():.2f})       {baseline:.2f}"
        )

    scene = photograph(model)
    clean, plain = find_folds(model, *scene).displacement_mm, dark_is_deep(model, *scene)
    print(f"\nno marks: rms {1e3 * clean[places[..., 0] < 999].std():.1f} um")
    print("mark         deepest dent, um   baseline's, at 0.5 mm for each unit of log brightness")
    for name, paint in marks(model, seed=1).items():
        scene = photograph(model, paint=paint)
        dent = (clean - find_folds(model, *scene).displacement_mm).max()
        baseline = 0.5 * (plain - dark_is_deep(model, *scene)).max()
        print(f"{name:12} {1e3 * dent:5.0f}              {1e3 * baseline:5.0f}")


if __name__ == "__main__":
    main()
