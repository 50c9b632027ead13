"""A distribution truncated to a range, and the maximum or minimum of several draws from a distribution.

Both only change which normal score z belongs to a value x. So they convert z through logarithms of tail
probabilities, and leave the map from z to x to the base distribution.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from sormcore.base.checks import Floats
from sormcore.base.normal import log_density, log_tail, tail_index
from sormcore.variables.laws.law import Law, Value, inside, log_between, provided, score_of
from sormcore.variables.laws.marginal import Marginal
from sormcore.variables.laws.tails import DEPTH_LIMIT

_LEAST_LOG_KEPT = -230.0  # a truncation must keep 1e-100, so that its own tails do not underflow
_BESIDE_A_CUT = 1e-5  # in z. This near a cut, differences of z lose digits, so the density is taken as level
_NODES = np.linspace(-30, 30, 6001)  # the z of the trapezoid rule for moments; good to 1e-5 across a kink
# The families whose maximum (1) or minimum (−1) is of the same family, by SciPy's names.
_STABLE = {"gumbel_r": 1, "genextreme": 1, "gumbel_l": -1, "weibull_min": -1, "expon": -1}
_AT_THE_BOUND = 1e-12  # a distance from a bound, as a share of the median's
_MOST_BEYOND = 1e-3  # the share of a moment that may lie beyond the nodes, where it is extrapolated


@dataclass(frozen=True, eq=False)
class Derived(ABC):
    base: Law
    kind = ""
    is_discrete = False

    @abstractmethod
    def inner(self, z: Floats) -> Floats:
        """Convert this distribution's z to the base's z for the same x. `outer` is the inverse."""

    @abstractmethod
    def outer(self, z: Floats) -> Floats: ...

    def to_physical(self, z: Floats) -> Floats:
        return self.base.to_physical(self.inner(z))

    def to_standard(self, x: Floats) -> Floats:
        return self.outer(self.base.to_standard(x))

    def trusted_depth(self, sign: int) -> float:
        if (depth := self.base.trusted_depth(sign)) == math.inf:
            return depth
        return float(np.clip(sign * self.outer(np.array([sign * depth]))[0], 0, DEPTH_LIMIT))

    @cached_property
    @np.errstate(all="ignore")
    def moments(self) -> tuple[float, float]:
        x, weights = self.to_physical(_NODES), np.exp(log_density(_NODES)) * (_NODES[1] - _NODES[0])
        median = x[x.size // 2]
        shift, square = _integral(weights * (x - median)), _integral((np.sqrt(weights) * (x - median)) ** 2)
        return float(median + shift), math.inf if math.isnan(square) else math.sqrt(square - shift**2)


def _integral(terms: Floats) -> float:
    """The sum of `terms`, continued beyond each end as a geometric series. NaN if that does not converge."""
    last, ratio = terms[[0, -1]], terms[[0, -1]] / terms[[1, -2]]
    beyond = np.where(last == 0, 0, last * ratio / np.maximum(1 - ratio, 0))
    converges = np.abs(beyond).sum() <= _MOST_BEYOND * np.abs(terms).sum() < math.inf
    return float(terms.sum() + beyond.sum()) if converges else math.nan


@dataclass(frozen=True, eq=False)
class Truncated(Derived):
    low: Value
    high: Value

    @classmethod
    def of(cls, base: Law, low: Value, high: Value, *, pointwise: bool) -> Self:
        kept = cls(base, low, high).log_kept > _LEAST_LOG_KEPT
        low = provided(kept if pointwise else kept.item(), low, lambda: no_probability(base, low, high))
        return cls(base, low, high)

    @property
    def key(self) -> Hashable:
        return self.base.key, self.low, self.high

    @cached_property
    def support(self) -> tuple[Value, Value]:
        return np.maximum(self.low, self.base.support[0]), np.minimum(self.high, self.base.support[1])

    @property
    def breaks(self) -> tuple[Value, ...]:
        return tuple(np.clip(value, *self.support) for value in self.base.breaks)

    @cached_property
    @np.errstate(all="ignore")
    def _cuts(self) -> list[Floats]:
        """The two truncation points, as normal scores of the base distribution."""
        bottom, top = self.base.support
        shape = np.broadcast(self.low, self.high, self.base.to_physical(np.zeros(1))).shape
        cuts = (np.full(shape, cut, dtype=float) for cut in (self.low, self.high))
        return [np.select([x <= bottom, x >= top], [-np.inf, np.inf], self.base.to_standard(x)) for x in cuts]

    @cached_property
    def log_kept(self) -> Value:
        return log_between(*self._cuts)

    def inner(self, z: Floats) -> Floats:
        low, high = self._cuts
        return score_of(
            np.logaddexp(log_tail(-low), self.log_kept + log_tail(-z)),
            np.logaddexp(log_tail(high), self.log_kept + log_tail(z)),
        )

    def outer(self, z: Floats) -> Floats:
        low, high = self._cuts
        return score_of(log_between(low, z) - self.log_kept, log_between(z, high) - self.log_kept)

    @np.errstate(all="ignore")
    def to_physical(self, z: Floats) -> Floats:
        x = super().to_physical(z)
        for inward, bound, cut in zip((1, -1), self.support, self._cuts, strict=True):
            log_mass = self.log_kept + log_tail(-inward * z)
            if (near := log_mass < _log_reach(cut)).any():
                gap = np.zeros(x.shape)
                for _ in range(2):  # the density at the cut, and then halfway to the value
                    gap = np.exp(
                        log_mass - self.base.log_density(inside(bound + inward * gap / 2, self.support))
                    )
                x = np.where(near & np.isfinite(gap), bound + inward * gap, x)
        return inside(x, self.support)

    @np.errstate(all="ignore")
    def to_standard(self, x: Floats) -> Floats:
        z = self.outer(own := self.base.to_standard(x))
        for inward, bound, cut in zip((1, -1), self.support, self._cuts, strict=True):
            if np.isfinite(cut).any():
                log_mass = np.log(inward * (x - bound)) + self.base.log_density((x + bound) / 2)
                near = (np.abs(own - cut) * (1 + np.abs(cut)) < _BESIDE_A_CUT) & (log_mass < self.log_kept)
                z = np.where(near, -inward * tail_index(log_mass - self.log_kept), z)
        return z

    def log_density(self, x: Floats) -> Floats:
        return np.where((x < self.low) | (x > self.high), -np.inf, self.base.log_density(x) - self.log_kept)


def _log_reach(cut: Floats) -> Floats:
    """ln of the probability so near a truncation point that the density is taken as level there."""
    return np.asarray(log_density(cut) + np.log(_BESIDE_A_CUT / (1 + np.abs(cut))))


def no_probability(base: Law, low: float, high: float) -> str:
    middle = base.to_physical(np.zeros(1))[0]
    return f"truncate leaves no probability from {low:g} to {high:g}; the median is {middle:g}"


@dataclass(frozen=True, eq=False)
class Extreme(Derived):
    count: Value
    sign: int  # 1 for the maximum

    @property
    def key(self) -> Hashable:
        return self.base.key, self.count, self.sign, "extreme"

    @property
    def support(self) -> tuple[Value, Value]:
        return self.base.support

    @property
    def breaks(self) -> tuple[Value, ...]:
        return self.base.breaks

    def trusted_depth(self, sign: int) -> float:
        """A count below 1 draws on the base's far tail. That does no harm where the base is at its bound."""
        if sign != self.sign and np.ndim(self.count) == 0 and self.count < 1:
            bound, own = np.ravel(self.support[sign > 0])[0], min(self.base.trusted_depth(sign), DEPTH_LIMIT)
            end, median = (np.ravel(self.base.to_physical(np.array([z])))[0] for z in (sign * own, 0.0))
            if math.isfinite(bound) and abs(end - bound) <= _AT_THE_BOUND * abs(median - bound):
                return math.inf
        return super().trusted_depth(sign)

    def inner(self, z: Floats) -> Floats:
        return -self.sign * tail_index(log_tail(-self.sign * z) / self.count)

    def outer(self, z: Floats) -> Floats:
        return -self.sign * tail_index(log_tail(-self.sign * z) * self.count)

    def log_density(self, x: Floats) -> Floats:
        others = (self.count - 1) * log_tail(-self.sign * self.base.to_standard(x))
        return np.asarray(
            self.base.log_density(x) + np.log(self.count) + np.nan_to_num(others, neginf=-np.inf)
        )


@dataclass(frozen=True, eq=False)
class StableExtreme(Extreme):
    """The extreme of a family that keeps its shape, such as Gumbel's, in closed form.

    The maximum over one day, from that over 50 years, has its median where the base's probability underflows.
    """

    base: Marginal

    @cached_property
    def _closed(self) -> Marginal:
        base, log_count = self.base, np.log(self.count)
        if base.kind in ("weibull_min", "expon"):
            return replace(base, scale=base.scale * np.exp(-log_count / (base.shapes or (1,))[0]))
        xi = -base.shapes[0] if base.shapes else 0.0
        shift = self.sign * log_count * scipy.special.exprel(xi * log_count)
        return replace(base, loc=base.loc + base.scale * shift, scale=base.scale * np.exp(xi * log_count))

    def trusted_depth(self, sign: int) -> float:
        return self._closed.trusted_depth(sign)

    def to_physical(self, z: Floats) -> Floats:
        return self._closed.to_physical(z)

    def to_standard(self, x: Floats) -> Floats:
        return self._closed.to_standard(x)

    def log_density(self, x: Floats) -> Floats:
        return self._closed.log_density(x)


def extreme_of(base: Law, count: Value, sign: int) -> Extreme:
    """The maximum (1) or minimum (−1) of `count` draws. A count below 1 shortens the reference period."""
    if isinstance(base, Marginal) and _STABLE.get(base.kind) == sign and np.any(count < 1):
        return StableExtreme(base, count, sign)
    return Extreme(base, count, sign)
