"""What every distribution offers, and the checks of its arguments."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol

import numpy as np

from sormcore.base.checks import Floats
from sormcore.base.normal import log_tail, tail_index

# A number. For a conditional distribution it may be an array, with one for each point.
Value = Any


class Law(Hashable, Protocol):
    @property
    def kind(self) -> str:
        """The family's name if it is one of SciPy's continuous ones, and otherwise empty."""

    @property
    def is_discrete(self) -> bool: ...

    @property
    def key(self) -> Hashable:
        """Equal only for equal distributions."""

    @property
    def support(self) -> tuple[Value, Value]: ...

    @property
    def breaks(self) -> tuple[Value, ...]:
        """Where its density may jump, or the values that it takes."""

    @property
    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation; either may be infinite or NaN."""

    def trusted_depth(self, sign: int) -> float:
        """The |z| to which the map is known to hold, below the median (−1) or above it (1)."""

    def to_physical(self, z: Floats) -> Floats: ...

    def to_standard(self, x: Floats) -> Floats: ...

    def log_density(self, x: Floats) -> Floats:
        """For a discrete variable, ln of the value's probability."""


def provided(holds: Value, value: Value, complaint: Callable[[], str]) -> Value:
    """`value`, if it is valid. Among the points of a conditional distribution, the others get NaN."""
    if np.ndim(holds):
        return np.where(holds, value, np.nan)
    if not holds:
        raise ValueError(complaint())
    return value


def positive(name: str, value: Value) -> Value:
    return provided(value > 0, value, lambda: f"{name} must be positive, not {value:g}")


def inside(x: Floats, support: tuple[Value, Value]) -> Floats:
    """A variable never takes the value of its bound, and rounding must not make g = 0 there."""
    low, high = support
    return np.asarray(np.clip(x, np.nextafter(low, high), np.nextafter(high, low)))


@np.errstate(all="ignore")
def log_between(low: Value, high: Value) -> Floats:
    """ln[Φ(high) − Φ(low)], from the tail that both are nearer to."""
    flip = high < -low
    near, far = log_tail(np.where(flip, -high, low)), log_tail(np.where(flip, -low, high))
    return np.where(high <= low, -np.inf, near + np.log(-np.expm1(far - near)))


def score_of(log_below: Value, log_above: Value) -> Floats:
    """The z with those probabilities on its two sides. Only the smaller one has kept its digits."""
    return np.where(log_below < log_above, -1, 1) * tail_index(np.minimum(log_below, log_above))
