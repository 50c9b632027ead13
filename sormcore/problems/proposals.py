"""Sampling densities in standard space. Each gives its ratio q/φ to the standard normal, as a logarithm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import scipy

from sormcore.checks import Floats
from sormcore.normal import hazard, log_tail, tail_index
from sormcore.problems.geometry import Patch


class Density(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> Floats: ...

    def log_ratio(self, u: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Standard deviations `scales` along the orthonormal `axes`, and `scale` across them."""

    mean: Floats
    scale: float
    axes: Floats
    scales: Floats

    @classmethod
    def round(cls, mean: Floats, scale: float = 1.0) -> Self:
        return cls(mean, scale, np.empty((mean.size, 0)), np.empty(0))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        z = rng.standard_normal((self.mean.size, count))
        stretched = self.axes @ ((self.scales - self.scale)[:, None] * (self.axes.T @ z))
        return np.asarray(self.mean[:, None] + self.scale * z + stretched)

    def log_ratio(self, u: Floats) -> Floats:
        squared = np.einsum("ij,ij->j", u, u)
        along = self.axes.T @ u - (self.axes.T @ self.mean)[:, None]
        distance = (squared - 2 * self.mean @ u + self.mean @ self.mean) / self.scale**2
        distance += (self.scales**-2 - self.scale**-2) @ along**2
        log_volume = np.log(self.scales).sum() + (self.mean.size - self.scales.size) * np.log(self.scale)
        return np.asarray((squared - distance) / 2 - log_volume)


@dataclass(frozen=True, eq=False)
class Paraboloidal:
    """Follows a design point's paraboloid yₙ = β + U.

    Across the normal, it is the tilted Gaussian that `importance_sampling` uses. Along the normal it is
    the normal tail from `inset` before the paraboloid; or, with no inset, a unit Gaussian centred on it.
    """

    alpha: Floats
    beta: float
    eigenvalues: Floats
    tilt: float
    across: Gaussian
    inset: float | None

    @classmethod
    def at(cls, patch: Patch, inset: float | None, side: float = 1.0) -> Self:
        """`inset` is in units of the tail's own width. `side` −1 aims at the safe side instead."""
        from sormcore.inversion.paraboloid import paraboloid_terms
        from sormcore.inversion.saddle import find_saddle

        curvatures, axes = patch.bent
        a, beta = side * curvatures / 2, side * patch.beta
        tilt = find_saddle(beta, paraboloid_terms(a, np.ones(a.size), 1.0))
        across = Gaussian(0 * patch.u, 1.0, axes, (1 + 2 * tilt * a) ** -0.5)
        width = 1 / max(1.0, float(hazard(np.array(beta + a @ across.scales**2))))
        return cls(side * patch.alpha, beta, a, tilt, across, None if inset is None else inset * width)

    def height(self, u: Floats) -> Floats:
        """β + U above each point."""
        return np.asarray(self.beta + self.eigenvalues @ (self.across.axes.T @ u) ** 2)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        u = self.across.draw(count, rng)
        if self.inset is None:
            along = np.maximum(self.height(u), 0) + rng.standard_normal(count)
        else:
            along = tail_index(log_tail(self.height(u) - self.inset) - rng.standard_exponential(count))
        return np.asarray(u + np.outer(self.alpha, along - self.alpha @ u))

    def log_ratio(self, u: Floats) -> Floats:
        height, along = self.height(u), self.alpha @ u
        tilted = -self.tilt * (height - self.beta) - np.log(self.across.scales).sum()
        if self.inset is None:
            centre = np.maximum(height, 0)
            return np.asarray(tilted + centre * (along - centre / 2))
        return np.where(along >= height - self.inset - 1e-9, tilted - log_tail(height - self.inset), -np.inf)


@dataclass(frozen=True, eq=False)
class Mixture:
    parts: Sequence[Density]
    shares: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent draws in random order, so that any first few are a sample too."""
        counts = rng.multinomial(count, self.shares)
        u = np.hstack([part.draw(size, rng) for part, size in zip(self.parts, counts, strict=True) if size])
        return u[:, rng.permutation(count)]

    def log_ratio(self, u: Floats) -> Floats:
        ratios = np.array([part.log_ratio(u) for part in self.parts])
        return np.asarray(scipy.special.logsumexp(ratios + np.log(self.shares)[:, None], axis=0))
