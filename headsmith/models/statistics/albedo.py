"""An albedo basis from partly valid albedos.

An albedo is a skin tone times a pattern. The basis has three components of tone, which reach
further than any small set of people does, and then the patterns' principal components.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from headsmith.formats.srgb import LUMINANCE
from headsmith.geometry.ramps import smoothstep
from headsmith.models.statistics.streaming import Components, Moments
from headsmith.models.statistics.texels import Mask, MaskedAlbedo, Picture, SkinLayout, resized
from headsmith.schemas.head_training import AlbedoSettings

DARKEST, LIGHTEST = 0.045, 0.52
"""The luminance of very dark and of very light skin, which lie within `TONE_REACH` deviations."""
TONE_REACH = 2.5
BLACK_REACH = 2.2
"""Black lies at least this many deviations from the mean, however dark the people are."""
TINT_BY_DARKNESS = np.array([-0.12, 0.0, 0.1])
"""A guess of how log red, green and blue lean as log luminance rises; the data corrects it."""
LEAST_TINT_SPREAD = 0.025
TREND_DOUBT = 0.5
"""The people's squared differences of log luminance must add up to this to count for half."""
TRUSTED_SHARES = (0.1, 0.7)
"""Of the people who show a texel: from where their pattern is not used, to where it alone is."""
EDGE_SHARE = 0.012
"""Of the texture's width: the blur of the edge of what was seen."""
TEXEL_NOISE, FACE_MEASUREMENTS = 0.1, 400
"""A pattern's noise, and how many independent values of it a face holds."""

People = Callable[[], Iterable[MaskedAlbedo]]


@dataclass(frozen=True, eq=False)
class AlbedoStatistics:
    mean: Picture
    basis: Float[np.ndarray, "component half half 3"]
    patterns: Components


@dataclass(frozen=True, eq=False)
class _Trend:
    """Tone and pattern as they follow the skin's brightness."""

    tones: Moments
    """Of log luminance and log RGB."""
    pattern: Picture
    slope: Picture
    trust: Mask

    def pattern_at(self, log_luminance: float, size: int) -> Picture:
        shift = np.float32(log_luminance - self.tones.mean[0])
        return resized(self.pattern + shift * self.slope, size)

    @property
    def tint_slope(self) -> Float[np.ndarray, " 3"]:
        scatter = self.tones.scatter[0]
        return (scatter[1:] + TREND_DOUBT * (1 + TINT_BY_DARKNESS)) / (scatter[0] + TREND_DOUBT)

    def albedo_at(self, luminance: float) -> Picture:
        shift = np.log(luminance) - self.tones.mean[0]
        tone = np.exp(self.tones.mean[1:] + shift * self.tint_slope)
        # A line through the people says little about patterns far beyond them.
        reach = TONE_REACH * np.sqrt(self.tones.scatter[0, 0] / self.tones.count)
        pattern = self.pattern + np.clip(shift, -reach, reach) * self.slope
        return pattern.clip(self.pattern / 2) * tone * luminance / (tone @ LUMINANCE)


def learn_albedo(
    layout: SkinLayout, half: SkinLayout, people: People, settings: AlbedoSettings
) -> AlbedoStatistics:
    """`people` is called once a pass. `half` is the layout at half the size."""

    def prepared() -> Iterator[MaskedAlbedo]:
        mirror = settings.mirror and layout.is_symmetric
        return (albedo.symmetric() if mirror else albedo for albedo in people())

    trend, luminances = _trend(layout, prepared())
    size, count = len(half.face), trend.tones.count
    weights = np.repeat(half.importance / half.importance.sum() / 3, 3)
    trust = resized(trend.trust, size)[..., None]

    def differences(known: Components | None) -> Iterator[np.ndarray]:
        for albedo in prepared():
            tone, small = layout.tone(albedo), albedo.at(size)
            usual = trend.pattern_at(np.log(tone @ LUMINANCE), size)
            values, valid = ((small.colours / tone - usual) * trust).ravel(), small.valid.repeat(3)
            guess = 0 * values
            if known is not None:
                guess = explained(known.basis, values, weights * valid, TEXEL_NOISE) @ known.basis
            yield valid * values + (1 - valid) * guess

    most = min(settings.patterns, count // settings.people_per_pattern, count - 1)
    patterns = Components.of(differences(None), weights, most)
    for _ in range(settings.rounds - 1):
        patterns = Components.of(differences(patterns), weights, most)

    middle, spread = luminances.mean[0], np.sqrt(luminances.scatter[0, 0] / count)
    spread = max(spread, (middle - DARKEST) / TONE_REACH, (LIGHTEST - middle) / TONE_REACH)
    spread = min(spread, middle / BLACK_REACH)
    mean, dark = trend.albedo_at(middle), min(DARKEST, middle / 2)
    lighter = (mean - trend.albedo_at(dark)) * spread / (middle - dark)
    small, tone = resized(mean, size), layout.tone(MaskedAlbedo(mean, np.ones_like(layout.face)))
    basis = [
        resized(lighter, size),
        *(small * tint for tint in _tints(trend)),
        *(tone * patterns.basis.reshape(-1, size, size, 3)),
    ]
    return AlbedoStatistics(mean.clip(0, 1).astype(np.float32), np.array(basis, "f4"), patterns)


def explained(
    basis: Float[np.ndarray, "component value"],
    values: Float[np.ndarray, " value"],
    weights: Float[np.ndarray, " value"],
    noise: float,
) -> Float[np.ndarray, " component"]:
    """The likeliest standard scores. A whole face's weights add up to 1."""
    weighted = basis * (weights * FACE_MEASUREMENTS / noise**2).astype(np.float32)
    return np.linalg.solve(weighted @ basis.T + np.eye(len(basis)), weighted @ values)


def _trend(layout: SkinLayout, people: Iterable[MaskedAlbedo]) -> tuple[_Trend, Moments]:
    """A weighted line at each texel. What few people show fades to the plain pattern."""
    tones, luminances = Moments(4), Moments(1)
    weights, sums = np.zeros((3, *layout.face.shape, 1)), np.zeros((2, *layout.plain.shape))
    for albedo in people:
        tone = layout.tone(albedo)
        luminances.add(tone @ LUMINANCE[:, None])
        tones.add(logs := np.log([tone @ LUMINANCE, *tone]))
        powers = logs[0] ** np.arange(3)[:, None, None, None] * albedo.valid[..., None]
        weights += powers
        sums += powers[:2] * (albedo.colours / tone - layout.plain)
    seen, blur = weights[0].clip(1e-6), EDGE_SHARE * len(layout.face)
    level, change = weights[1] / seen, sums[0] / seen
    slope = (sums[1] - level * sums[0]) / (weights[2] - level * weights[1] + TREND_DOUBT)
    slope = ndimage.gaussian_filter(slope, (blur / 4, blur / 4, 0))
    share = weights[0, ..., 0] / tones.count
    trust = smoothstep(ndimage.gaussian_filter(share, blur), *TRUSTED_SHARES)
    # Small gaps, such as the nostrils, take their colour from around them.
    around = ndimage.gaussian_filter(sums[0], (blur, blur, 0))
    around /= ndimage.gaussian_filter(seen, (blur, blur, 0))
    change += slope * (tones.mean[0] - level)
    own = (share / TRUSTED_SHARES[0]).clip(max=1)[..., None]
    pattern = layout.plain + trust[..., None] * (own * change + (1 - own) * around)
    parts = (pattern.clip(0), slope * trust[..., None], trust)
    return _Trend(tones, *(part.astype(np.float32) for part in parts)), luminances


def _tints(trend: _Trend) -> Float[np.ndarray, "2 3"]:
    """The tone's two other components: changes of log RGB that keep the brightness."""
    tone = np.exp(trend.tones.mean[1:])
    plane = np.linalg.svd((tone * LUMINANCE)[None])[2][1:]
    left = plane @ np.c_[-trend.tint_slope, np.eye(3)]
    variances, axes = np.linalg.eigh(left @ trend.tones.scatter @ left.T / trend.tones.count)
    tints = (np.sqrt(variances.clip(0) + LEAST_TINT_SPREAD**2) * axes).T[::-1] @ plane
    return tints * np.where(tints[:, :1] < 0, -1, 1)
