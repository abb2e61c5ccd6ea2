"""Fits and maps for the tests of the outputs, made without a photo."""

import numpy as np

from headsmith.schemas.head import Gaze, HeadFit, Quality, ViewCamera, ViewFit

SMILE = {"mouthSmileLeft": 0.8, "mouthSmileRight": 0.6, "jawOpen": 0.25, "eyeLookInLeft": 0.5}
FROWN = {"browDownLeft": 1.0, "mouthFrownRight": 0.7}
COLOURS = {"albedo": (190, 130, 100), "eyes": (0, 0, 255), "mouth": (0, 255, 0)}


def made_up_fit(model, expressions=(SMILE, FROWN), seed=0) -> HeadFit:
    unit = np.eye(3).tolist()
    camera = ViewCamera(K=unit, R=unit, t=(0, 0, 500), width=1, height=1, focal_source="exif")
    views = [
        ViewFit(
            input=f"photo {index}.jpg",
            camera=camera,
            expression=expression,
            gaze=Gaze(yaw_deg=0, pitch_deg=0),
            light=[],
            landmarks_2d=[],
            landmark_error=0,
        )
        for index, expression in enumerate(expressions)
    ]
    identity = np.random.default_rng(seed).normal(0, 0.5, len(model.identity_basis))
    return HeadFit(
        model=model.name,
        identity=identity.tolist(),
        landmarks_3d=[],
        quality=Quality(ok=True, flags=[]),
        views=views,
    )


def plain_maps() -> dict[str, np.ndarray]:
    """One colour a material, so that a picture shows which material is where."""
    return {name: np.full((16, 16, 3), colour, np.uint8) for name, colour in COLOURS.items()}
