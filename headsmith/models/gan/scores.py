"""How well a texture tells a real face's shape and attributes."""

from collections import Counter
from collections.abc import Mapping, Sequence

import torch

from headsmith.models.gan.faces import Faces, Statistics
from headsmith.models.gan.matching import LINEAR_METHODS, Matching
from headsmith.models.gan.sampler import Gan
from headsmith.models.head.model import HeadModel
from headsmith.schemas.training import Score


def geometry_scores(
    statistics: Statistics, matching: Matching, faces: Faces, model: HeadModel, seed: int
) -> list[Score]:
    """The mean distance between the vertices of each face's own shape and of the one that its
    texture is given (section 7.2.5)."""
    random, sums = torch.Generator().manual_seed(seed), dict.fromkeys(LINEAR_METHODS, 0.0)
    for face in faces:
        [described] = statistics.described(face.albedo, face.mask)
        weights = model.regions["face"][: len(face.skin)].cpu() * face.matched + 1e-9
        for method in LINEAR_METHODS:
            gaps = (matching.shape(described, method, random).view(-1, 3) - face.skin).norm(dim=1)
            sums[method] += float(gaps @ weights / weights.sum()) / faces.count
    mean = sums.pop("mean")
    return [
        Score(
            name=f"shape by {name} (mm)", value=own, baseline=mean, baseline_name="the mean shape"
        )
        for name, own in sums.items()
    ]


def attribute_scores(gan: Gan, faces: Faces, truths: Sequence[Mapping[str, str]]) -> list[Score]:
    """The share of real faces that the nearest cluster gets wrong."""
    guesses = [gan.attributes_of(gan.statistics.described(f.albedo, f.mask)[0]) for f in faces]
    scores = []
    for name in gan.record.clusters:
        pairs = [(g[name], t[name]) for g, t in zip(guesses, truths, strict=True) if name in t]
        if pairs:
            [(_, commonest)] = Counter(truth for _, truth in pairs).most_common(1)
            scores.append(
                Score(
                    name=f"attribute {name}: share wrong".replace("|", "/"),
                    value=sum(guess != truth for guess, truth in pairs) / len(pairs),
                    baseline=1 - commonest / len(pairs),
                    baseline_name="always the commonest value",
                )
            )
    return scores
