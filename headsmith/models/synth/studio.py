"""Labelled pictures of synthetic people. Each depends on the seed and its index alone."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import normalize

from headsmith.formats.images import jpeg_bytes, png_bytes
from headsmith.formats.shards import Sample, sample_key
from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.geometry.spheres import sphere_through
from headsmith.models.head.export import head_glb
from headsmith.models.head.model import HeadModel
from headsmith.models.head.mouth import mouth_texture
from headsmith.models.synth.anatomy import anatomy_for
from headsmith.models.synth.backgrounds import Pixels, photo_background, procedural_background
from headsmith.models.synth.expressions import draw_expression
from headsmith.models.synth.labels import map_files, visibility
from headsmith.models.synth.learned_expressions import LearnedExpressions
from headsmith.models.synth.people import Person, Population, thumbnail
from headsmith.models.synth.points import IBUG, PUPILS
from headsmith.models.synth.posing import creased, posed, with_lids_meeting
from headsmith.models.synth.props import occluder
from headsmith.models.synth.relief import Donor, Relief
from headsmith.models.synth.staging import draw_light, draw_sensor, draw_shot, vector
from headsmith.render.portrait import portrait
from headsmith.render.scene import Scene
from headsmith.render.sensor import developed
from headsmith.schemas.synth import Camera, SampleLabels, SampleSettings

if TYPE_CHECKING:
    from headsmith.models.gan.sampler import Gan

PERSON_STREAM, SAMPLE_STREAM = 0, 1
TEXELS_PER_PIXEL, LEAST_TEXTURE_PX = 1.5, 128

PickPhoto = Callable[[np.random.Generator], tuple[str, Pixels]]
"""A background's name and pixels."""


def texture_size(settings: SampleSettings) -> int:
    return max(LEAST_TEXTURE_PX, round(TEXELS_PER_PIXEL * settings.size))


@contextmanager
def one_thread() -> Iterator[None]:
    """Sums that are split among threads round by how many there are."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.no_grad():
            yield
    finally:
        torch.set_num_threads(before)


class Studio:
    """Creating one takes a few seconds. Drawing is on `device`, and the rest on the CPU."""

    def __init__(
        self,
        model: HeadModel,
        settings: SampleSettings | None = None,
        gan: "Gan | None" = None,
        donors: Mapping[str, Donor] | None = None,
        pick_photo: PickPhoto | None = None,
        device: str = "cpu",
    ) -> None:
        self.settings = settings = settings or SampleSettings()
        self._pick_photo, self._device = pick_photo, device
        with one_thread():
            self.anatomy = anatomy_for(model.to("cpu"), texture_size(settings))
            self._relief = Relief(self.anatomy, settings, donors or {})
            self.population = Population(self.anatomy, self._relief, settings, gan)
            mean, basis = (
                self.anatomy.model.expression_pca_mean,
                self.anatomy.model.expression_pca_basis,
            )
            self._learned = None if basis is None else LearnedExpressions(self.anatomy, basis, mean)
        self._latest: dict[tuple[int, int], Person] = {}

    @one_thread()
    def sample(self, seed: int, index: int) -> Sample:
        settings, anatomy = self.settings, self.anatomy
        number = index // settings.views_per_person
        person = self._person(seed, number)
        # A stream for each aspect, so that a setting of one changes no other.
        streams = np.random.default_rng([SAMPLE_STREAM, index, seed]).spawn(6)
        framing, acting, setting, lighting, blocking, exposing = streams
        shot = draw_shot(framing, settings)
        learned = self._learned if acting.random() < settings.learned_expression_share else None
        expression = draw_expression(acting, shot.gaze_deg, learned)
        names = anatomy.model.expression_names
        weights = {name: weight for name, weight in expression.weights.items() if name in names}
        weights = with_lids_meeting(anatomy, person, weights)
        relief = self._relief.in_expression(person.lines, anatomy.weights(weights))
        subject = posed(anatomy, person, weights, relief, shot)
        points = anatomy.dense.on(subject.vertices)
        occluders = []
        if blocking.random() < settings.occluder_share:
            kind, part = occluder(blocking, points[IBUG].numpy(), person.colouring.skin)
            subject = dataclasses.replace(subject, parts=[*subject.parts, ("occluder", part)])
            occluders.append(kind)

        background_name, background = self._background(setting)
        light = draw_light(lighting, background[::8, ::8].mean((0, 1)).numpy())
        sensor = draw_sensor(exposing, light, person.colouring.luminance, settings)
        scene = Scene.joined([part for _, part in subject.parts]).to(self._device)
        K = torch.from_numpy(shot.K).float()
        picture = portrait(scene, K, settings.size, light, torch.from_numpy(shot.face_mm).float())
        behind = (1 - picture.coverage.cpu()) / float(np.mean(sensor.gain))
        pixels = developed(
            picture.colour.cpu().addcmul(background, behind[..., None]), sensor, exposing
        )

        screen = torch.cat([(points @ K.T)[:, :2] / points[:, 2:], points[:, 2:]], dim=1)
        dense, visible = _listed(screen[:, :2], 2), visibility(anatomy, picture, screen)
        low, high = screen[IBUG, :2].aminmax(dim=0)
        labels = SampleLabels(
            seed=seed,
            index=index,
            person=number,
            model=anatomy.model.name,
            size=settings.size,
            landmarks_2d=dense[IBUG],
            landmarks_visible=visible[IBUG],
            landmarks_3d=_listed(points[IBUG], 2),
            dense_2d=dense,
            dense_visible=visible,
            face_box=_listed(torch.cat([low, high - low]), 2),
            camera=Camera(K=shot.K.tolist(), R=_listed(subject.R, 7), t=_listed(subject.t, 3)),
            head_angles_deg=shot.angles_deg,
            gaze=[vector(each) for each in self._gaze(subject.vertices, points[PUPILS]).numpy()],
            identity=_listed(person.identity, 4),
            traits=person.traits,
            expression=weights,
            expression_name=expression.name,
            eyes=expression.eyes,
            pose=subject.pose,
            texture=self.population.texture,
            appearance=person.appearance,
            inferred_attributes=person.attributes,
            wrinkles=settings.wrinkles,
            wrinkle_donor=person.lines.donor,
            light=light,
            sensor=sensor,
            background=background_name,
            occluders=occluders,
        )
        files = {
            "jpg": jpeg_bytes(pixels, sensor.jpeg_quality),
            "json": labels.model_dump_json().encode(),
        }
        return Sample(
            sample_key(index), files | map_files(anatomy, person, subject, picture, settings.maps)
        )

    @one_thread()
    def head_glb(self, seed: int, number: int) -> bytes:
        """A person as a rigged head at rest, with painted hair and without its shell."""
        person, model = self._person(seed, number), self.anatomy.model
        relief = self._relief.at_rest(person.lines)
        normals = normalize(
            torch.stack([-relief[0], -relief[1], torch.ones_like(relief[0])], -1), dim=-1
        )
        maps = {
            "albedo": thumbnail(creased(person, relief), self.anatomy.size),
            "normal": (normals * 127.5 + 128).byte().numpy(),
            "eyes": linear_to_bytes(person.eyes[..., :3].numpy()),
            "mouth": mouth_texture(),
        }
        files = {name: png_bytes(pixels) for name, pixels in maps.items()}
        return head_glb(model, person.rest, model.joints(person.identity), files)

    def _person(self, seed: int, number: int) -> Person:
        if (seed, number) not in self._latest:
            random = np.random.default_rng([PERSON_STREAM, number, seed])
            self._latest = {(seed, number): self.population.person(random)}
        return self._latest[seed, number]

    def _background(self, random: np.random.Generator) -> tuple[str, Float[Tensor, "size size 3"]]:
        if self._pick_photo:
            name, photo = self._pick_photo(random)
            pixels = photo_background(random, photo, self.settings.size)
        else:
            name, pixels = "procedural", procedural_background(random, self.settings.size)
        return name, torch.from_numpy(bytes_to_linear(pixels))

    def _gaze(
        self, vertices: Float[Tensor, "vertex 3"], pupils: Float[Tensor, "2 3"]
    ) -> Float[Tensor, "2 3"]:
        """From the centre of the sphere that fits each eyeball, through its pupil."""
        axes = []
        for ball, pupil in zip(self.anatomy.eyeballs, pupils, strict=True):
            axes.append(-sphere_through((vertices[ball] - pupil).double().numpy())[0])
        return normalize(torch.from_numpy(np.array(axes)), dim=1)


def _listed(values: Tensor, digits: int) -> list:
    return values.double().round(decimals=digits).tolist()
