"""Height from shading, for lines only.

To first order, a ripple of height `h` and surface frequency `k` changes log brightness by

    (cavity * |k| - i * light . k) * h

The second term is the fitted light on the ripple's slopes; the first is the light that does not
reach into a furrow. The picture is split into bands of one scale and one direction (a steerable
pyramid, Simoncelli and Freeman 1995), in each of which that factor is one number a texel, and so
can be divided out under any light and any UV stretch.

A mole, a freckle or stubble has contrast in every direction, and a line in one. So each band
keeps only what stands out from the bands that cross it.
"""

import math

import torch
from jaxtyping import Complex, Float
from torch import Tensor
from torch.fft import fft2, fftfreq, fftshift, ifft2, ifftshift
from torch.nn.functional import avg_pool2d, pad

from headsmith.models.wrinkles.planes import Plane, blurred, masked_blur, ramp, resized
from headsmith.models.wrinkles.spots import without_spots
from headsmith.schemas.detail import WrinkleSettings

DIRECTIONS = 10
OCTAVES = 5
FINEST_PX = 4.0
"""The wavelength at the middle of the finest band. Each octave doubles it."""
LINE_REACH = 6
"""A line is followed for this many half wavelengths to either side."""
NOISE = 0.0015
"""Of log brightness in one band: about what eight bits and JPEG leave on smooth skin."""
STRONGEST = 0.6
"""Log brightness levels off here: what is darker is a cast shadow or a hair."""


def relief_mm(
    brightness: Plane,
    bare: Plane,
    inverse_metric: Float[Tensor, "3 height width"],
    light: Float[Tensor, "2 height width"],
    settings: WrinkleSettings,
) -> Plane:
    """Height, positive outwards. Arguments are as in `SkinView`; sides are multiples of 64."""
    brightness = without_spots(brightness)
    # Filling hidden skin from its surroundings keeps the mask's edge from looking like a line.
    filled = masked_blur(brightness[None], bare**2, 20.0)[0]
    broad = filled
    for sigma_px in (8.0, 3.0):
        known = ramp(blurred(bare[None] ** 2, sigma_px)[0], 0, 0.2)
        filled = filled.lerp(masked_blur(brightness[None], bare**2, sigma_px)[0], known)
    detail = STRONGEST * torch.tanh((filled.lerp(brightness, bare) - broad) / STRONGEST)

    spectrum = fftshift(fft2(detail, norm="forward"))
    heights = torch.zeros_like(spectrum)
    fields = avg_pool2d(torch.cat([inverse_metric, light]), 2)
    room = avg_pool2d(bare[None], 2)
    for octave in range(OCTAVES):
        rows, columns = (
            slice((side - (side >> octave)) // 2, (side + (side >> octave)) // 2)
            for side in spectrum.shape
        )
        # Each octave fades out over its own wavelength, or the mask's edge would show as a step.
        # A strip between two features is too narrow to tell a broad fold from their colour.
        fade = ramp(blurred(room, 1.0), 0.5, 0.95)[0]
        band = spectrum[rows, columns]
        heights[rows, columns] += _octave(band, fields, fade, 2**octave, settings)
        fields, room = (avg_pool2d(planes, 2, ceil_mode=True) for planes in (fields, room))
    height = ifft2(ifftshift(heights), norm="forward").real
    height *= ramp(blurred(bare[None], 5.0)[0], 0.05, 0.6)
    return settings.deepest_mm * torch.tanh(height / settings.deepest_mm)


def _octave(
    spectrum: Complex[Tensor, "height width"],
    fields: Float[Tensor, "5 half_height half_width"],
    fade: Float[Tensor, "half_height half_width"],
    step: int,
    settings: WrinkleSettings,
) -> Complex[Tensor, "height width"]:
    """The centred spectrum of one octave's height, on a grid of every `step`th texel."""
    size, device = spectrum.shape, spectrum.device
    down, right = torch.meshgrid(*(fftfreq(side, device=device) for side in size), indexing="ij")
    frequency, angle = torch.hypot(down, right).clamp(min=1e-6), torch.atan2(down, right)
    # Applied before and after, and its squares over the octaves add up to one.
    ring = torch.cos(math.pi / 2 * torch.log2(frequency * FINEST_PX).clamp(-1, 1))
    passed = ifftshift(spectrum) * ring

    turns = torch.arange(DIRECTIONS, device=device) * math.pi / DIRECTIONS
    bands = []
    for turn in turns:
        apart = (angle - turn + math.pi).remainder(2 * math.pi) - math.pi
        wedge = 1 + torch.cos((apart * DIRECTIONS).clamp(-math.pi, math.pi))
        bands.append(torch.view_as_real(ifft2(passed * wedge, norm="forward")))
    energies = torch.cat(
        [avg_pool2d((b[None, ..., 0] ** 2 + b[None, ..., 1] ** 2), 2) for b in bands]
    )
    keep = fade * _lines(energies, settings.line_contrast)

    x, y = turns.cos()[:, None, None], turns.sin()[:, None, None]
    xx, xy, yy, light_x, light_y = fields
    per_mm = (xx * x * x + 2 * xy * x * y + yy * y * y).clamp(min=1e-6).sqrt()
    keep *= ramp(FINEST_PX * step / per_mm, 2 * settings.widest_mm, settings.widest_mm)
    even, odd = settings.cavity * per_mm, light_x * x + light_y * y
    keep /= even**2 + odd**2
    height = torch.zeros(size, device=device)
    for band, gains in zip(bands, torch.stack([keep * even, -keep * odd], 1), strict=True):
        real, imaginary = resized(gains, size)
        height.addcmul_(band[..., 0], real).addcmul_(band[..., 1], imaginary)
    return fftshift(fft2(height, norm="forward") * ring * step / (2 * math.pi * frequency))


def _lines(
    energies: Float[Tensor, "direction height width"], contrast: float
) -> Float[Tensor, "direction height width"]:
    """The share of each band that is a line's: a Wiener gain, with crossing bands as the noise."""
    near, around = blurred(energies, 0.9), blurred(energies, 2.0)
    directions = torch.arange(DIRECTIONS, device=energies.device)
    crossing = torch.sin((directions[:, None] - directions) * math.pi / DIRECTIONS).abs() > 0.7
    clutter = torch.einsum("de,ehw->dhw", crossing / crossing.sum(1, keepdim=True), around)
    clutter = contrast**2 * clutter + NOISE**2
    # A faint line stands out only over some length, over which the skin's own grain averages out.
    lasting = ramp(_along_lines(near) / _along_lines(clutter), 1.0, 2.0)
    return lasting * ramp(near / clutter, 0.5, 1.5)


def _along_lines(
    planes: Float[Tensor, "direction height width"],
) -> Float[Tensor, "direction height width"]:
    """Each direction's plane, summed along the lines that its band responds to."""
    height, width = planes.shape[1:]
    padded, sums = pad(planes, (LINE_REACH,) * 4, "replicate"), torch.zeros_like(planes)
    for direction in range(DIRECTIONS):
        turn = direction * math.pi / DIRECTIONS
        for offset in range(-LINE_REACH, LINE_REACH + 1, 2):
            row = LINE_REACH + round(offset * math.cos(turn))
            column = LINE_REACH - round(offset * math.sin(turn))
            sums[direction] += padded[direction, row : row + height, column : column + width]
    return sums
