"""Drawing a person: shape, skin, hair, eyes, and what they wear."""

import colorsys
import dataclasses
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, pad

from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.models.head.eyeballs import EYEBALL_RADIUS_MM, eye_texture
from headsmith.models.synth.anatomy import Anatomy
from headsmith.models.synth.complexion import Colouring, Painter
from headsmith.models.synth.draws import pick, standard_scores
from headsmith.models.synth.hair import Barber, draw_hairdo
from headsmith.models.synth.props import glasses
from headsmith.models.synth.relief import Lines, Relief
from headsmith.models.synth.staging import vector
from headsmith.render.scene import Scene
from headsmith.schemas.head import Vector
from headsmith.schemas.synth import SampleSettings, TextureSource

if TYPE_CHECKING:
    from headsmith.models.gan.sampler import Gan

IRISES = {
    # linear RGB, then its odds on dark and on light skin
    "dark brown": ((0.035, 0.017, 0.009), 85, 20),
    "brown": ((0.085, 0.04, 0.016), 15, 25),
    "hazel": ((0.12, 0.088, 0.035), 0, 13),
    "green": ((0.1, 0.125, 0.075), 0, 12),
    "blue": ((0.085, 0.115, 0.145), 0, 30),
}
REFERENCE_IRIS, EYE_GLOSS = 0.2, 1.5


@dataclass(frozen=True, eq=False)
class Person:
    identity: Float[Tensor, " identity"]
    rest: Float[Tensor, "vertex 3"]
    albedo: Float[Tensor, "3 size size"]
    """Linear RGB, with the painted hair."""
    gloss: Float[Tensor, "size size"]
    roughness: float
    hair_cover: Float[Tensor, "size size"]
    colouring: Colouring
    lines: Lines
    eyes: Float[Tensor, "side side 4"]
    hair: Scene | None
    """On the mean head."""
    glasses: Scene | None
    """On this head, at rest."""
    body_colour: Vector
    build: float
    appearance: dict[str, Any]
    attributes: dict[str, Any]
    traits: dict[str, float] = dataclasses.field(default_factory=dict)
    """The skull's, which `rest` has."""


class Population:
    """The people of one head model and, if there is one, a GAN."""

    def __init__(
        self, anatomy: Anatomy, relief: Relief, settings: SampleSettings, gan: "Gan | None"
    ) -> None:
        self._anatomy, self._relief, self._settings, self._gan = anatomy, relief, settings, gan
        self._painter, self._barber = _painter_and_barber(anatomy)
        has_basis = anatomy.model.albedo_mean is not None and anatomy.model.albedo_basis is not None
        self.texture: TextureSource = "gan" if gan else "basis" if has_basis else "plain"
        eyeball = anatomy.rest[anatomy.eyeballs[1], :2]
        radius_mm = (
            float(np.ptp(eyeball.numpy(), 0).mean()) / 2 if len(eyeball) else EYEBALL_RADIUS_MM
        )
        self._black_eye, self._grey_eye = (
            torch.from_numpy(
                bytes_to_linear(eye_texture(np.full(3, level), radius_mm, anatomy.size // 3))
            )
            for level in (0, REFERENCE_IRIS)
        )

    def person(self, random: np.random.Generator) -> Person:
        shaping, painting, styling, lining, dressing, building = random.spawn(6)
        identity, planes, attributes = self._shape_and_albedo(shaping)
        traits, rest = self._with_traits(self._anatomy.model.vertices(identity), building)
        colouring = self._painter.colouring(planes)
        age = styling.beta(1.3, 2.4)
        bearded = styling.random() < 0.1 + 1.3 * colouring.beard
        hairdo = draw_hairdo(styling, colouring.fairness, age, bearded)
        stubble = self._settings.hair * bearded * min(styling.exponential(0.3), 0.95)
        lines = self._relief.draw(lining, lambda size: thumbnail(planes, size), age)
        planes, gloss = self._painter.finished(planes, colouring, stubble, hairdo.colour, painting)
        cover, shell = torch.zeros_like(gloss), None
        if self._settings.hair:
            cover, shade = self._barber.painted(hairdo, styling)
            planes.lerp_(torch.tensor(hairdo.colour)[:, None, None] * shade, cover)
            gloss *= 1 - 0.8 * cover
            shell = self._barber.shell(hairdo, styling)

        odds = {
            name: dark + colouring.fairness * (light - dark)
            for name, (_, dark, light) in IRISES.items()
        }
        iris = pick(dressing, odds)
        hls = (dressing.random(), dressing.beta(0.8, 1), dressing.beta(0.8, 2.2))
        body_colour = vector(0.015 + 0.7 * np.array(colorsys.hls_to_rgb(*hls)) ** 2.2, 4)
        build = dressing.uniform(0.85, 1.05)
        oiliness, roughness = dressing.uniform(0.7, 1.6), dressing.uniform(0.22, 0.4)
        eyes = self._eyes(np.array(IRISES[iris][0]) * dressing.uniform(0.7, 1.25))
        wears = dressing.random() < self._settings.glasses_share
        kind, frames = glasses(self._anatomy, rest, dressing) if wears else (None, None)
        appearance = {
            "skin": dataclasses.asdict(colouring) | {"oiliness": oiliness, "roughness": roughness},
            "lines": dataclasses.asdict(lines),
            "hair": dataclasses.asdict(hairdo) if self._settings.hair else None,
            "stubble": stubble,
            "iris": iris,
            "glasses": kind,
            "body": {"colour": body_colour, "build": build},
        }
        return Person(
            identity=identity,
            rest=rest,
            albedo=planes,
            gloss=gloss * oiliness,
            roughness=roughness,
            hair_cover=cover,
            colouring=colouring,
            lines=lines,
            eyes=eyes,
            hair=shell,
            glasses=frames,
            body_colour=body_colour,
            build=build,
            appearance=_plain(appearance),
            attributes=_plain(attributes),
            traits=traits,
        )

    def _with_traits(
        self, shape: Tensor, random: np.random.Generator
    ) -> tuple[dict[str, float], Tensor]:
        if not self._settings.traits:
            return {}, shape
        from headsmith.models.skull.default import skull_of

        skull = skull_of(self._anatomy.model)
        scores = standard_scores(random, len(skull.trait_names))
        scores = (self._settings.traits * scores).round(4)
        offsets = torch.tensordot(torch.from_numpy(scores).float(), skull.trait_skin_basis, 1)
        return dict(zip(skull.trait_names, scores.tolist(), strict=True)), shape + offsets

    def _shape_and_albedo(
        self, random: np.random.Generator
    ) -> tuple[Tensor, Tensor, dict[str, Any]]:
        model, settings = self._anatomy.model, self._settings

        def scores(count: int) -> Tensor:
            return torch.from_numpy(standard_scores(random, count)).float()

        attributes: dict[str, Any] = {}
        if self._gan:
            seeds = [int(random.integers(2**63))]
            drawn = self._gan.sample(
                seeds, geometry=settings.geometry, variation=settings.variation
            )
            identity, attributes = drawn.identity[0].cpu(), dict(drawn.attributes[0])
            planes = self._painter.enlarged(drawn.textures[0])
        else:
            identity = model.identity_at(scores(len(model.identity_basis)))
            if model.albedo_mean is None or model.albedo_basis is None:
                planes = self._painter.plain(random)
            else:
                planes = self._painter.enlarged(model.albedo(scores(len(model.albedo_basis))))
        # Rounded first, so that the labels give the very mesh that was drawn.
        return identity.round(decimals=4), planes, attributes

    def _eyes(self, iris: Float[np.ndarray, " 3"]) -> Float[Tensor, "side side 4"]:
        share = torch.from_numpy(iris / REFERENCE_IRIS).float()
        return pad(self._black_eye.lerp(self._grey_eye, share), (0, 1), value=EYE_GLOSS)


def thumbnail(planes: Float[Tensor, "3 side side"], size: int) -> np.ndarray:
    """As sRGB pixels."""
    return linear_to_bytes(adaptive_avg_pool2d(planes, size).permute(1, 2, 0).contiguous().numpy())


@functools.lru_cache(maxsize=2)
def _painter_and_barber(anatomy: Anatomy) -> tuple[Painter, Barber]:
    return Painter(anatomy), Barber(anatomy)


def _plain(value: Any) -> Any:
    """As JSON holds it, with short numbers."""
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    return round(float(value), 4) if isinstance(value, float | np.floating) else value
