"""Random fields on large regular grids, by circulant embedding and the fast Fourier transform.

Source: Dietrich and Newsam (1997), "Fast and exact simulation of stationary Gaussian processes through
circulant embedding of the covariance matrix". The grid is extended to a periodic one of at least twice its
size along each axis. The eigenvectors of that correlation matrix are sines and cosines, and each has one
coordinate of standard space. We put them in the order of their variances, as in a Karhunen–Loève expansion.

A long correlation length can give the extended matrix negative eigenvalues. The periodic grid is then made
larger. Any that remain are dropped, and the change that this makes to a correlation is reported.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from sormcore.base.checks import Floats, Indices
from sormcore.variables.limits import MAX_COORDINATES

_GOOD_ENOUGH = 0.005  # the change of a correlation, for which no larger grid is tried
_FADED = 1e-3  # a correlation above the residual at half of a period, which a longer period would not help
_NEGLIGIBLE = 1e-13  # of the largest eigenvalue. The transform's own rounding is about this large

# It gives the correlation of normal scores, from distances in units of the correlation length.
Correlation = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Circulant:
    shape: tuple[int, ...]  # of the cells
    periods: tuple[int, ...]
    places: Indices  # of each term, among the real and imaginary parts of a real transform's output
    amplitudes: Floats  # of each term's wave
    copies: NDArray[np.int8]  # how often the inverse transform counts that place: 1 or 2
    kept: float  # the share of the variance that the terms hold
    correlation_error: float
    is_linear = True

    @property
    def size(self) -> int:
        return self.places.size

    def forward(self, u: Floats) -> Floats:
        return self._waves(u * (self.amplitudes / self.copies)[:, None])

    def transposed(self, by_z: Floats) -> Floats:
        spectrum = scipy.fft.rfftn(by_z.reshape(self.shape), self.periods)
        return np.asarray(self.amplitudes * spectrum.view(float).ravel()[self.places])

    def on_cells(self, alpha: Floats) -> Floats:
        """The sum of the waves, each of unit length and weighted by its entry, with the length of `alpha`."""
        cells = self._waves((alpha / np.sqrt(self.copies, dtype=float))[:, None])[:, 0]
        return np.asarray(cells * (np.linalg.norm(alpha) / (np.linalg.norm(cells) or 1)))

    def like(self, other: "Circulant") -> "Circulant":
        """This field in terms of the u of a slightly different one, whose terms may be in another order."""
        if other is self:
            return self
        if (other.shape, other.periods) != (self.shape, self.periods):
            raise ValueError("the periodic grid of a field changes with it")
        amplitudes = np.zeros(1 + max(self.places.max(), other.places.max()))
        amplitudes[self.places] = self.amplitudes
        return replace(self, places=other.places, copies=other.copies, amplitudes=amplitudes[other.places])

    def backward(self, z: Floats) -> Floats:
        raise ValueError("a field on so large a grid has no map back to standard space")

    def log_copula(self, z: Floats) -> Floats:
        raise ValueError("a field has no density")

    def _waves(self, coefficients: Floats) -> Floats:
        half = *self.periods[:-1], self.periods[-1] // 2 + 1
        z, spectrum = np.empty((coefficients.shape[1], *self.shape)), np.zeros(half, complex)
        for field, own in zip(z, coefficients.T, strict=True):
            spectrum.view(float).ravel()[self.places] = own
            field[...] = scipy.fft.irfftn(spectrum, self.periods, norm="forward")[*map(slice, self.shape)]
        return z.reshape(len(z), -1).T


def least_periods(shape: Sequence[int]) -> list[int]:
    return [2 * scipy.fft.next_fast_len(size - 1, real=True) for size in shape if size > 1]


def embed(shape: Sequence[int], steps: Sequence[float], correlation: Correlation, keep: float) -> Circulant:
    """`steps` are the sizes of a cell, in units of the correlation length along each axis."""
    shape, steps = zip(
        *((size, step) for size, step in zip(shape, steps, strict=True) if size > 1), strict=True
    )
    periods = least_periods(shape)
    eigenvalues, error = _eigenvalues(shape, steps, periods, correlation)
    while error > _GOOD_ENOUGH:
        far = correlation(np.multiply(periods, steps) / 2) - correlation(np.array(np.inf)) > _FADED
        longer = [period * (1 + bool(grows)) for period, grows in zip(periods, far, strict=True)]
        if longer == periods or math.prod(longer) > MAX_COORDINATES:
            break
        periods = longer
        eigenvalues, error = _eigenvalues(shape, steps, periods, correlation)

    # A wave and its mirror image are one cosine and one sine. Along the last axis, the transform holds only
    # one of the two anyway, except in its first and last planes.
    turns = [np.arange(period) for period in periods[:-1]] + [np.arange(periods[-1] // 2 + 1)]
    eigenvalues = eigenvalues[np.ix_(*(np.minimum(k, m - k) for k, m in zip(turns, periods, strict=True)))]
    own = np.arange(math.prod(periods[:-1])).reshape(periods[:-1])
    mirror = own[np.ix_(*(-k for k in turns[:-1]))]
    pairs, copies = np.full((*eigenvalues.shape, 2), 2, np.int8), np.full((*eigenvalues.shape, 2), 2, np.int8)
    for plane in (0, -1):
        pairs[..., plane, :] = 2 * (own < mirror)[..., None]
        pairs[..., plane, 0] += own == mirror
        copies[..., plane, :] = 1

    variances = (eigenvalues[..., None] * (pairs > 0)).ravel() / math.prod(periods)
    places = np.argsort(-variances, kind="stable")[: (variances > _NEGLIGIBLE * variances.max()).sum()]
    held = np.cumsum(variances[places])
    places = places[: 1 + int(np.searchsorted(held, keep))].copy() if keep < 1 else places
    amplitudes = np.sqrt(variances[places] * pairs.ravel()[places])
    kept = min(1.0, float(held[places.size - 1]))
    return Circulant(tuple(shape), tuple(periods), places, amplitudes, copies.ravel()[places], kept, error)


def _eigenvalues(
    shape: Sequence[int], steps: Sequence[float], periods: Sequence[int], correlation: Correlation
) -> tuple[Floats, float]:
    """For half of each period, with none negative; and the most by which that changes a correlation."""
    lags = np.ix_(*(step * np.arange(period // 2 + 1) for step, period in zip(steps, periods, strict=True)))
    wanted = correlation(np.sqrt(sum(lag**2 for lag in lags)))
    eigenvalues = np.maximum(scipy.fft.dctn(wanted, type=1), 0)
    reached = scipy.fft.idctn(eigenvalues, type=1)
    variance = reached.flat[0]
    return eigenvalues / variance, float(np.abs(reached / variance - wanted)[*map(slice, shape)].max())
