"""Families that are defined by their map to a standard normal score, and so are accurate in both tails.

Each has the few methods of a SciPy family that a `Marginal` calls.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from sormcore.base.checks import Floats
from sormcore.base.normal import log_density, log_tail
from sormcore.variables.laws.law import score_of

_NODES_IN_A_BANDWIDTH = 16  # cubic interpolation between them is good to about 1e-7 in the score
_REACH = 39.0  # bandwidths beyond the last value, where the tail's probability underflows
# More values than this are gathered in bins, each at its own mean. A value in a sparse tail stays by itself,
# and elsewhere the variance of a kernel changes by less than 1e-4.
_MOST_KERNELS, _BINS_IN_A_BANDWIDTH = 2000, 32
_MOST_NODES = 200_000
_TERMS_AT_ONCE = 2**20
_FLAT = 1e-10  # a rise of the score between two nodes that is mostly rounding, in a gap between the values
_LARGEST_LOG = 300.0  # of a value, so that a limit state can still square it


class ByScores(ABC):
    @abstractmethod
    def value(self, z: Floats) -> Floats: ...

    @abstractmethod
    def score(self, y: Floats) -> Floats: ...

    @abstractmethod
    def logpdf(self, y: Floats) -> Floats: ...

    def ppf(self, p: Floats) -> Floats:
        return self.value(scipy.special.ndtri(p))

    def isf(self, p: Floats) -> Floats:
        return self.value(-scipy.special.ndtri(p))

    def cdf(self, y: Floats) -> Floats:
        return np.asarray(scipy.special.ndtr(self.score(y)))

    def sf(self, y: Floats) -> Floats:
        return np.asarray(scipy.special.ndtr(-self.score(y)))


@dataclass(frozen=True, eq=False)
class KernelEstimate(ByScores):
    """A Gaussian kernel density estimate, with a bandwidth of 1 (Silverman 1986).

    Its score is a sum over all the kernels, which would be too slow for each call of g. So the score is
    tabulated once, and it and its inverse are interpolated.
    """

    centres: Floats
    weights: Floats  # they add up to 1

    def __post_init__(self) -> None:
        if _NODES_IN_A_BANDWIDTH * np.ptp(self.centres) > _MOST_NODES:
            raise ValueError("the kernel's bandwidth is too narrow for the range of its data")

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def mean(self) -> float:
        return float(self.weights @ self.centres)

    def std(self) -> float:
        return math.sqrt(1 + self.weights @ (self.centres - self.mean()) ** 2)

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """The nodes, and at each the score and the logarithm of the density."""
        centres, weights = self.centres[self.weights > 0], self.weights[self.weights > 0]
        if centres.size > _MOST_KERNELS:
            bins = np.unique(np.floor(_BINS_IN_A_BANDWIDTH * centres), return_inverse=True)[1]
            moments, weights = (np.bincount(bins, own).astype(float) for own in (weights * centres, weights))
            centres = moments / weights
        nodes = np.arange(centres.min() - _REACH, centres.max() + _REACH, 1 / _NODES_IN_A_BANDWIDTH)
        sums = []
        for part in np.array_split(nodes, 1 + nodes.size * centres.size // _TERMS_AT_ONCE):
            gaps = part[:, None] - centres
            terms = np.array([log_tail(-gaps), log_tail(gaps), log_density(gaps)]) + np.log(weights)
            sums.append(scipy.special.logsumexp(terms, axis=-1))
        below, above, density = np.hstack(sums)
        return nodes, score_of(below, above), density

    @cached_property
    def _splines(self) -> tuple[Any, Any, Any]:
        nodes, z, density = self._table
        log_slopes, hermite = density - log_density(z), scipy.interpolate.CubicHermiteSpline
        # The inverse is steep across a gap. A slope of at most three times a secant's keeps it rising
        # (Fritsch and Carlson 1980).
        kept = np.diff(np.maximum.accumulate(z), prepend=-np.inf) > _FLAT
        secants = np.pad(np.diff(nodes[kept]) / np.diff(z[kept]), 1, "edge")
        slopes = np.exp(np.minimum(-log_slopes[kept], np.log(3 * np.minimum(secants[1:], secants[:-1]))))
        spline = scipy.interpolate.CubicSpline
        return (
            hermite(z[kept], nodes[kept], slopes),
            hermite(nodes, z, np.exp(log_slopes)),
            spline(nodes, density),
        )

    def value(self, z: Floats) -> Floats:
        return _within(self._splines[0], z)

    def score(self, y: Floats) -> Floats:
        return _within(self._splines[1], y)

    def logpdf(self, y: Floats) -> Floats:
        return _within(self._splines[2], y)


def _within(spline: Any, at: Floats) -> Floats:
    return np.asarray(spline(np.clip(at, spline.x[0], spline.x[-1])))


@dataclass(frozen=True)
class LogStudent(ByScores):
    """exp(spread·t), where t has Student's distribution. It has no finite moments."""

    degrees: int
    spread: float

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def mean(self) -> float:
        return math.inf

    std = mean

    def value(self, z: Floats) -> Floats:
        # Through the incomplete beta function, since SciPy's quantile of t gives out in the far tail.
        tails = 2 * scipy.special.ndtr(-np.abs(z))
        near = scipy.special.betainccinv(0.5, self.degrees / 2, tails)
        far = scipy.special.betaincinv(self.degrees / 2, 0.5, tails)  # 1 − near, without the cancellation
        with np.errstate(all="ignore"):
            t = np.sign(z) * np.sqrt(self.degrees * near / far)
        return np.asarray(np.exp(np.clip(self.spread * t, -_LARGEST_LOG, _LARGEST_LOG)))

    @np.errstate(all="ignore")
    def score(self, y: Floats) -> Floats:
        t = np.log(np.maximum(y, 0)) / self.spread
        return np.asarray(-np.sign(t) * scipy.special.ndtri(scipy.special.stdtr(self.degrees, -np.abs(t))))

    @np.errstate(all="ignore")
    def logpdf(self, y: Floats) -> Floats:
        return np.where(
            y > 0, scipy.stats.t.logpdf(np.log(y), self.degrees, 0, self.spread) - np.log(y), -np.inf
        )
