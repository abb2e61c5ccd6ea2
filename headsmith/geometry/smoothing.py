"""Smoothing and filling of values on a mesh, by distances on its surface."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from headsmith.geometry.solving import factorised


@dataclass(frozen=True, eq=False)
class SurfaceSmoother:
    stiffness: sparse.csc_array
    areas_mm2: Float[np.ndarray, " vertex"]

    @classmethod
    def of(
        cls, vertices: Float[np.ndarray, "vertex 3"], triangles: Int[np.ndarray, "triangle 3"]
    ) -> Self:
        """The cotangent Laplacian, kept positive so that no result overshoots."""
        ends = np.stack([np.roll(triangles, -k, axis=1).ravel() for k in (1, 2)])
        first, second = vertices[ends].astype(np.float64) - vertices[triangles.ravel()]
        doubled = np.linalg.norm(np.cross(first, second), axis=1).clip(1e-9)
        halves = ((first * second).sum(1) / doubled / 2).clip(0.02, 20)
        links = sparse.csc_array((halves, tuple(ends)), (len(vertices),) * 2)
        links = links + links.T
        areas = np.bincount(triangles.ravel(), doubled / 6, len(vertices))
        return cls((sparse.diags_array(links.sum(1)) - links).tocsc(), areas.clip(1e-6))

    def smooth(
        self,
        values: Float[np.ndarray, "vertex k"],
        confidence: Float[np.ndarray, " vertex"],
        reach_mm: float,
        fallback: Float[np.ndarray, " k"] | None = None,
        fade_mm: float = 1000.0,
    ) -> Float[np.ndarray, "vertex k"]:
        """Blur over `reach_mm`. Where there is no confidence, fade to `fallback` over `fade_mm`.

        The default fallback is the confident values' mean.
        """
        held = self.areas_mm2 * confidence
        if fallback is None:
            fallback = np.average(values, axis=0, weights=held + 1e-12)
        drawn = self.areas_mm2 * (1 - confidence).clip(0) * (reach_mm / fade_mm) ** 2
        system = sparse.diags_array(held + drawn) + reach_mm**2 * self.stiffness
        return factorised(system).solve(held[:, None] * values + drawn[:, None] * fallback)
