"""What a photo's pixels say of a face, apart from its shape."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float

from headsmith.models.fit.crop import HeadCrop
from headsmith.models.fit.exposure import illumination, is_colourless
from headsmith.models.fit.eyes import Colour, EyeColours
from headsmith.models.fit.guide import Guide
from headsmith.models.fit.sight import Sight


@dataclass(frozen=True, eq=False)
class Appearance:
    skin_colour: Colour
    """The mean over the usable skin, as photographed."""
    skin_transfer: Float[np.ndarray, " 9"]
    eyes: EyeColours
    scene_white: float
    colourless: bool
    bare_share: float
    """Of the face that is turned to the camera, the share that shows its skin."""
    hand_share: float
    glasses_share: float

    @classmethod
    def of(
        cls,
        guide: Guide,
        crop: HeadCrop,
        sight: Sight,
        areas_cm2: Float[np.ndarray, " vertex"],
        eyes: EyeColours,
    ) -> Self:
        pixels = sight.screen[:, :2]
        colours = crop.sample(crop.linear, pixels)
        in_sight = guide.areas_mm2 / 100 * guide.bare * sight.visible * sight.facing.clip(0) + 1e-9
        # A little of all that is in sight, for a face with no usable skin at all.
        weights = areas_cm2 + 0.01 * in_sight

        def share(values: np.ndarray) -> float:
            return float(np.average(values, weights=in_sight))

        return cls(
            skin_colour=np.average(colours, axis=0, weights=weights) + 1e-4,
            skin_transfer=np.average(sight.transfer, axis=0, weights=weights),
            eyes=eyes,
            scene_white=crop.scene_white,
            colourless=is_colourless(colours[sight.visible * guide.regions["face"] > 0.5]),
            bare_share=share(areas_cm2 > 0.3 * in_sight),
            hand_share=share(crop.sample(crop.hands, pixels)),
            glasses_share=share(crop.sample(crop.glasses, pixels)),
        )

    def coloured(self, light: Float[np.ndarray, " 9"]) -> Float[np.ndarray, "9 3"]:
        """A light of this shape, with the strength and colour that the photo suggests."""
        colour = illumination(self.skin_colour, self.eyes, self.scene_white, self.colourless)
        return np.outer(light / max(self.skin_transfer @ light, 0.05), colour)
