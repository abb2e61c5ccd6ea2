"""Patches of skin drawn without the simulator."""

import numpy as np
from scipy.spatial import KDTree

SCALE = 0.1


def tinted(light):
    """A skin colour, brighter or darker by the share `light`."""
    light = light - light.mean()
    return ((1 + light[..., None]) * (190, 140, 120)).round().clip(0, 255).astype(np.uint8)


def dotted_skin(seed, spacing_mm=1.0, degrees=40, shape=(128, 128)):
    """Dark dots on a jittered lattice, over stripes; their true spacing; their columns and rows."""
    rng = np.random.default_rng(seed)
    step = spacing_mm / SCALE
    across, down = np.mgrid[-3 : max(shape) / step + 3, -3 : max(shape) / step * 1.2 + 3]
    pores = np.stack([across + down % 2 / 2, 0.866 * down], -1).reshape(-1, 2)
    pores = step * (pores + rng.normal(0, 0.13, pores.shape))
    tree = KDTree(pores)
    inside = pores[((pores > 0) & (pores < np.array(shape[::-1]) - 1)).all(1)]
    rows, columns = np.indices(shape)
    nearest = tree.query(np.stack([columns, rows], -1))[0]
    angle = np.deg2rad(degrees)
    stripes = np.sin(2 * np.pi * (columns * np.sin(angle) + rows * np.cos(angle)) / (1.3 * step))
    light = 0.03 * stripes - 0.25 * np.exp(-0.5 * (nearest / (0.15 * step)) ** 2)
    return tinted(light), SCALE * tree.query(inside, range(2, 8))[0].mean(), inside
