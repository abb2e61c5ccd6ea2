"""What the training loop needs to teach the detail networks. The coarse model is frozen."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.models.deca.detail.examples import Examples
from headsmith.models.deca.detail.losses import (
    id_mrf_loss,
    masked_mean,
    photometric_loss,
    symmetry_loss,
)
from headsmith.models.deca.detail.networks import USUAL_CONTRAST, DetailNetworks
from headsmith.models.deca.detail.rendering import Maps, enlarged, render_detail
from headsmith.models.deca.detail.scores import detail_scores
from headsmith.models.training.lesson import Lesson, Objective
from headsmith.models.training.perceptual import named_features
from headsmith.schemas.deca_detail import DetailTraining

MRF_LAYER_WEIGHTS = (1, 2)
"""Of the last two layers of features, as in eq. 13."""
GAIN_SPREAD = 0.25
"""Of the logarithm of a random factor on a person's contrast: the same lines, deeper or fainter."""
LASTING_SHARE = 0.5
"""So many people get extra lines, in all their photos alike."""
PEOPLE_FOR_CURVES = 8


class DetailLesson(Lesson[Examples]):
    """An example is a person, and `people` may read each from disk when it is asked for."""

    networks: DetailNetworks

    def __init__(
        self,
        settings: DetailTraining,
        people: Sequence[Examples],
        skin: Float[Tensor, "size size"],
        device: torch.device,
        held_out: Sequence[Examples] = (),
    ) -> None:
        self.networks, self.example_count = DetailNetworks(settings.shape), len(people)
        self._settings, self._people, self._device = settings, people, device
        self._skin, self._held_out = skin.to(device), held_out
        self._features = named_features(settings.features, device)

    def batch(self, indices: Sequence[int], step: int) -> Examples:
        """Several photos of each person, in a row."""
        count, parts = self._settings.photos_per_person, []
        for person in (self._people[index] for index in indices):
            own = person[torch.randperm(len(person)).repeat(count)[:count]]
            own = own.mirrored() if torch.rand(()) < 0.5 else own
            gain = (GAIN_SPREAD * torch.randn(())).exp()
            parts.append(replace(own, contrast=gain * (own.contrast + own.bare * _lasting(own))))
        return Examples.joined(parts).to(self._device)

    def objectives(self) -> Sequence[Objective[Examples]]:
        return [Objective(self.networks, self.terms)]

    def terms(self, batch: Examples) -> dict[str, Tensor]:
        settings, decoder = self._settings, self.networks.decoder
        codes = self.networks.encoder(batch.contrast, batch.bare)
        maps = [decoder(codes, batch.motion)]
        if settings.losses.consistency:
            # Eq. 15: each photo's expression, with the code of the person's next photo.
            swapped = codes.unflatten(0, (-1, settings.photos_per_person)).roll(1, 1).flatten(0, 1)
            maps.append(decoder(swapped, batch.motion))
        with torch.autocast(self._device.type, enabled=False):
            terms, *others = self._four_terms(batch, maps)
        for other in others:
            terms["consistency"] = (
                settings.losses.consistency * torch.stack([*other.values()]).sum()
            )
        return terms

    def pictures(self) -> dict[str, Float[Tensor, "channel height width"]]:
        """A person's photos; their detail renderings; and those from the next photo's code."""
        person = self._people[0][:4].to(self._device)
        codes = self.networks.encoder(person.contrast, person.bare)
        maps = (self.networks.decoder(own, person.motion) for own in (codes, codes.roll(1, 0)))
        drawn = [render_detail(own, person.response) for own in maps]
        rows = [torch.cat(list(row), 2) for row in (person.contrast, *drawn)]
        return {"detail": 0.5 + 3 * torch.cat(rows, 1)}

    def validation(self) -> dict[str, float]:
        scores = detail_scores(self.networks, islice(self._held_out, PEOPLE_FOR_CURVES))
        return {score.name: score.value for score in scores}

    def _four_terms(self, batch: Examples, maps: Sequence[Maps]) -> list[dict[str, Tensor]]:
        weights = self._settings.losses
        side = min(self._settings.mrf_px, len(self._skin))
        top, left = torch.randint(len(self._skin) - side + 1, (2,)).tolist()
        square = (..., slice(top, top + side), slice(left, left + side))

        def features(contrast: Maps) -> Sequence[Tensor]:
            return self._features(contrast[square] * batch.bare[square] / USUAL_CONTRAST)[-2:]

        wanted = features(batch.contrast) if weights.id_mrf else ()
        response = enlarged(batch.response, len(self._skin))

        def mrf(rendered: Maps) -> Tensor:
            layers = zip(MRF_LAYER_WEIGHTS, features(rendered), wanted, strict=True)
            return torch.stack(
                [w * id_mrf_loss(a, b, batch.bare[square]) for w, a, b in layers]
            ).sum()

        def terms(displacement_mm: Maps) -> dict[str, Tensor]:
            rendered = render_detail(displacement_mm, response)
            return {
                "photometric": weights.photometric
                * photometric_loss(rendered, batch.contrast, batch.bare, weights.knee),
                "id_mrf": weights.id_mrf * mrf(rendered) if wanted else rendered.new_zeros(()),
                "symmetry": weights.symmetry * symmetry_loss(displacement_mm, self._skin),
                "regularisation": weights.regularisation
                * masked_mean(displacement_mm.abs(), self._skin),
            }

        return [terms(own) for own in maps]


def _lasting(person: Examples) -> Tensor | float:
    """A photo's lines moved elsewhere, as few people have lines wherever others might."""
    if torch.rand(()) >= LASTING_SHARE:
        return 0.0
    lines = person.contrast[:1].rot90(int(torch.randint(4, ())), (2, 3))
    return lines.roll(torch.randint(lines.shape[-1], (2,)).tolist(), (2, 3))
