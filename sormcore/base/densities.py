"""Sampling densities q in standard space. `log_ratio` is ln(q/φ), where φ is the standard normal density."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Protocol, Self

import numpy as np

from sormcore.base.checks import Floats, Indices

_LARGEST_LOG_WEIGHT = 300.0  # so that the squares of weights, and their sum, are still floats
# In up to so many variables, one product of matrices gives all the Gaussians of a mixture. The terms of that
# product grow as n², so in more variables it is quicker to take each Gaussian along its few axes.
_FEW_VARIABLES = 16
# A mixture takes its points in pieces. So many ratios stay in the processor's cache, and so many points are
# worth a call of each part.
_RATIOS_AT_ONCE, _LEAST_POINTS = 2**16, 1500


def capped_weights(log_weights: Floats) -> Floats:
    """exp(log_weights), capped: weights are relative to a probability, and may exceed it by any factor."""
    return np.asarray(np.exp(np.minimum(log_weights, _LARGEST_LOG_WEIGHT)))


class Density(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> Floats: ...

    def log_ratio(self, u: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A normal density with standard deviations `scales` along orthonormal `axes`, `scale` across them."""

    mean: Floats
    scale: float
    axes: Floats
    scales: Floats

    @classmethod
    def round(cls, mean: Floats, scale: float = 1.0) -> Self:
        return cls(mean, scale, np.empty((mean.size, 0)), np.empty(0))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        z = rng.standard_normal((self.mean.size, count))
        u: Floats = self.mean[:, None] + self.scale * z
        if self.scales.size:
            u += self.axes @ ((self.scales - self.scale)[:, None] * (self.axes.T @ z))
        return u

    def log_ratio(self, u: Floats) -> Floats:
        squared = np.einsum("ij,ij->j", u, u)
        along = self.axes.T @ u - (self.axes.T @ self.mean)[:, None]
        distance = (squared - 2 * self.mean @ u + self.mean @ self.mean) / self.scale**2
        distance += (self.scales**-2 - self.scale**-2) @ along**2
        return np.asarray((squared - distance) / 2 - self._log_volume)

    @cached_property
    def polynomial(self) -> Floats:
        """`log_ratio` is a quadratic in u. These are the coefficients of its `_monomials`."""
        identity, (i, j) = np.eye(self.mean.size), _pairs(self.mean.size)
        precision = identity / self.scale**2 + (self.axes * (self.scales**-2 - self.scale**-2)) @ self.axes.T
        linear = precision @ self.mean
        quadratic = (identity - precision)[i, j] / (1 + (i == j))
        return np.concatenate([[-linear @ self.mean / 2 - self._log_volume], linear, quadratic])

    @cached_property
    def _log_volume(self) -> float:
        return float(np.log(self.scales).sum() + (self.mean.size - self.scales.size) * np.log(self.scale))


@dataclass(frozen=True, eq=False)
class Mixture:
    parts: Sequence[Density]
    shares: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent draws, shuffled so that the first few columns are also a sample of the mixture."""
        counts = rng.multinomial(count, self.shares)
        u = np.hstack([part.draw(size, rng) for part, size in zip(self.parts, counts, strict=True) if size])
        return u.take(rng.permutation(count), axis=1)

    def log_ratio(self, u: Floats) -> Floats:
        step = max(_LEAST_POINTS, _RATIOS_AT_ONCE // len(self.parts))
        pieces = (self._log_ratio(u[:, start : start + step]) for start in range(0, u.shape[1], step))
        return np.concatenate([np.empty(0), *pieces])

    def _log_ratio(self, u: Floats) -> Floats:
        ratios = log_ratios(self.parts, u)
        ratios += np.log(self.shares)[:, None]
        ratios -= (peak := np.maximum(ratios.max(axis=0), np.finfo(float).min))
        with np.errstate(divide="ignore"):  # at a point that no part reaches
            return np.asarray(peak + np.log(np.exp(ratios, out=ratios).sum(axis=0)))


def log_ratios(parts: Sequence[Density], u: Floats) -> Floats:
    """Each part's `log_ratio`, as a row."""
    ratios, polynomials = np.empty((len(parts), u.shape[1])), {}
    for row, part in enumerate(parts):
        if isinstance(part, Gaussian) and len(u) <= _FEW_VARIABLES:
            polynomials[row] = part.polynomial
        else:
            ratios[row] = part.log_ratio(u)
    if polynomials:
        ratios[list(polynomials)] = np.array(list(polynomials.values())) @ _monomials(u)
    return ratios


@cache
def _pairs(n: int) -> tuple[Indices, ...]:
    return np.triu_indices(n)


def _monomials(u: Floats) -> Floats:
    """As rows: 1, each uᵢ, and each uᵢuⱼ with i ≤ j."""
    n, start = len(u), len(u) + 1
    rows = np.empty(((n + 1) * (n + 2) // 2, u.shape[1]))
    rows[0], rows[1:start] = 1, u
    for i in range(n):
        np.multiply(rows[1 + i], rows[1 + i : 1 + n], out=rows[start : start + n - i])
        start += n - i
    return rows
