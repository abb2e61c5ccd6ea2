"""How well the detail networks redraw the lines in photos of people whom they have not seen."""

from collections.abc import Iterable

import torch
from torch import Tensor

from headsmith.models.deca.detail.examples import Examples
from headsmith.models.deca.detail.networks import DetailNetworks
from headsmith.models.deca.detail.rendering import Maps, render_detail
from headsmith.models.wrinkles.planes import blurred
from headsmith.schemas.training import Score

BLUR_SHARE = 1 / 128
"""Of the map's side: about 1.5 mm, which is how well two photos of a person line up."""
OTHER_EXPRESSION = 0.1
"""Two photos differ in expression if their motion maps differ by this root mean square."""

OWN = "Detail: error in a photo's lines, %"
RETARGETED = "Detail: the same from another expression's code, %"


@torch.no_grad()
def detail_scores(networks: DetailNetworks, people: Iterable[Examples]) -> list[Score]:
    """Root mean square errors of contrast. The second needs people in several expressions."""
    device = networks.decoder.place.device
    own, moved = [], []
    for person in (person.to(device).resized(networks.shape.size) for person in people):
        codes = networks.encoder(person.contrast, person.bare)
        maps = networks.decoder(codes, person.motion)
        own.append(_errors(person, maps, 0 * maps))
        apart = (person.motion[:, None] - person.motion).square().mean((2, 3, 4)).sqrt()
        gaps, sources = apart.max(1)
        if (chosen := gaps > OTHER_EXPRESSION).any():
            targets, sources = person[chosen], sources[chosen]
            retargeted = networks.decoder(codes[sources], targets.motion)
            moved.append(_errors(targets, retargeted, maps[sources]))
    rows = ((OWN, own, "no detail"), (RETARGETED, moved, "that expression's map, unchanged"))
    return [_score(name, errors, baseline) for name, errors, baseline in rows if errors]


def _errors(photos: Examples, *maps: Maps) -> Tensor:
    """Each photo's mean squared error, for each of these displacement maps."""
    sigma_px = BLUR_SHARE * photos.bare.shape[-1]
    drawn = (render_detail(own, photos.response) for own in maps)
    misses = [blurred(((own - photos.contrast) * photos.bare)[:, 0], sigma_px) for own in drawn]
    area = photos.bare.square().sum((1, 2, 3)).clamp(min=1)
    return torch.stack([miss.square().sum((1, 2)) / area for miss in misses], 1)


def _score(name: str, errors: list[Tensor], baseline_name: str) -> Score:
    value, baseline = (100 * torch.cat(errors).mean(0).sqrt()).tolist()
    return Score(name=name, value=value, baseline=baseline, baseline_name=baseline_name)
