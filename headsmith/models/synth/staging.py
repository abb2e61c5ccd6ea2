"""Camera, pose, light and sensor of one sample."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from headsmith.formats.srgb import LUMINANCE
from headsmith.models.synth.draws import pick
from headsmith.schemas.head import Vector
from headsmith.schemas.synth import Lamp, Lighting, SampleSettings, Sensor

TO_CAMERA = np.diag([1.0, -1, -1])
"""From the model's frame to that of a camera which it faces."""
SPAN_MM = (250.0, 370.0)
"""The picture's width at the face."""
DISTANCE_MM = (420.0, 2200.0)
LIGHT_STYLES = {
    # odds, the glow's share of the light, the key lamp's spread of angles, its softness in mm
    "studio": (25, (0.28, 0.5), 22, (10, 22)),
    "window": (37, (0.16, 0.38), 46, (8, 20)),
    "overcast": (14, (0.5, 0.75), 35, (16, 26)),
    "sun": (17, (0.14, 0.28), 40, (3, 6)),
    "flash": (7, (0.12, 0.3), 6, (3, 6)),
}
USUAL_SKIN_LUMINANCE = 0.3
ADAPTATION = 0.3
"""The power by which exposure makes up for the skin's own brightness."""


@dataclass(frozen=True, eq=False)
class Shot:
    angles_deg: Vector
    """Yaw to the subject's left, pitch downwards, and roll, of the head as the camera sees it."""
    neck_turn: Float[np.ndarray, " 3"]
    """The head's rotation vector, relative to the body."""
    gaze_deg: tuple[float, float]
    K: Float[np.ndarray, "3 3"]
    face_mm: Float[np.ndarray, " 3"]
    """Where the middle of the face is, in the camera's frame."""

    @property
    def head_to_camera(self) -> Float[np.ndarray, "3 3"]:
        yaw, pitch, roll = self.angles_deg
        return TO_CAMERA @ Rotation.from_euler("yxz", [yaw, pitch, roll], degrees=True).as_matrix()


def draw_shot(random: np.random.Generator, settings: SampleSettings) -> Shot:
    spreads = np.array([settings.yaw_deg, settings.pitch_deg, settings.roll_deg])
    scores = random.standard_normal(3)
    yaw, pitch, roll = angles = (spreads * np.fmod(scores, 3)).round(2)
    turn = angles * random.uniform(0.1, 0.8, 3) + random.normal(0, [6, 3, 2])
    turn = np.radians(np.clip(turn, [-40, -14, -12], [40, 14, 12]))
    at_camera = random.random() < 0.55
    gaze = random.normal((-yaw, pitch), 2) if at_camera else random.normal((0, -2), (12, 7))

    span, distance = random.uniform(*SPAN_MM), np.exp(random.uniform(*np.log(DISTANCE_MM)))
    focal, middle = round(settings.size * distance / span, 2), (settings.size - 1) / 2
    offset = span * random.uniform((-0.06, 0), (0.06, 0.12))
    return Shot(
        angles_deg=(yaw, pitch, roll),
        neck_turn=turn[[1, 0, 2]],
        gaze_deg=(gaze[0], gaze[1]),
        K=np.array([[focal, 0, middle], [0, focal, middle], [0, 0, 1]]),
        face_mm=np.array([*offset, distance]),
    )


def draw_light(random: np.random.Generator, surroundings: Float[np.ndarray, " 3"]) -> Lighting:
    """`surroundings` is the background's mean colour, of which the glow takes a little."""
    style = pick(random, {name: each[0] for name, each in LIGHT_STYLES.items()})
    _, glow_range, spread_deg, softness_mm = LIGHT_STYLES[style]
    glow, warmth = random.uniform(*glow_range), random.normal(0, 0.07)
    aside = float(np.clip(random.normal(0, spread_deg), -85, 85))
    high = random.uniform(0, 10) if style == "flash" else random.uniform(5, 48)
    lamps = [_lamp(aside, high, (1 - glow) * _white(warmth), random.uniform(*softness_mm))]
    if style == "studio" or random.random() < 0.45:
        other = -np.sign(aside) * random.uniform(25, 65 if style == "studio" else 130)
        colour = random.uniform(0.08, 0.32) * _white(random.normal(0, 0.15))
        lamps.append(_lamp(other, random.uniform(-10, 35), colour, random.uniform(10, 24)))
    cast = (surroundings + 0.05) ** 0.12
    sky = glow * 1.25 * _white(-warmth) * cast / (cast @ LUMINANCE)
    ground = sky * random.uniform(0.15, 0.6) * _white(0.1)
    up = np.array([random.normal(0.004 * aside, 0.15), -1, random.uniform(-0.7, 0)])
    return Lighting(
        lamps=lamps, sky=vector(sky), ground=vector(ground), up=vector(up / np.linalg.norm(up))
    )


def draw_sensor(
    random: np.random.Generator, light: Lighting, skin_luminance: float, settings: SampleSettings
) -> Sensor:
    """Exposed for the face, as a camera would, and not always well."""
    on_face = 0.5 * np.add(light.sky, light.ground) + sum(
        np.array(lamp.colour) * max(0, 0.35 - 0.6 * lamp.towards[2]) for lamp in light.lamps
    )
    adapted = (USUAL_SKIN_LUMINANCE / max(skin_luminance, 0.01)) ** ADAPTATION
    gain = 1.1 * adapted * np.exp(random.normal(0, 0.2)) / (on_face @ LUMINANCE)
    balance = _white(random.normal(0, 0.04)) * np.exp(random.normal(0, 0.015, 3))
    grain = settings.noise * np.exp(random.uniform(np.log(0.003), np.log(0.028)))
    blur = settings.noise * settings.size / 256 * min(random.exponential(0.28), 1.5)
    return Sensor(
        gain=vector(gain * balance),
        blur_px=round(blur, 3),
        vignette=round(random.uniform(0, 0.3), 3),
        shot_noise=round(grain, 5),
        read_noise=round(0.08 * grain, 5),
        jpeg_quality=int(random.integers(78, 97)),
    )


def vector(values: Float[np.ndarray, " 3"], digits: int = 5) -> Vector:
    x, y, z = (round(float(value), digits) for value in values)
    return x, y, z


def _white(warmth: float) -> Float[np.ndarray, " 3"]:
    return np.exp(warmth * np.array([1, 0, -1.4]))


def _lamp(aside_deg: float, high_deg: float, colour: np.ndarray, softness_mm: float) -> Lamp:
    aside, high = np.radians([aside_deg, high_deg])
    towards = np.array([np.sin(aside) * np.cos(high), -np.sin(high), -np.cos(aside) * np.cos(high)])
    return Lamp(towards=vector(towards), colour=vector(colour), softness_mm=round(softness_mm, 2))
