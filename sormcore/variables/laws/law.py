"""The interface of every distribution, and helpers that check arguments and combine tail probabilities."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol

import numpy as np

from sormcore.base.checks import Floats
from sormcore.base.normal import log_tail, tail_index

# A number. For a conditional distribution it may be an array, with one number for each point.
Value = Any


class Law(Hashable, Protocol):
    @property
    def kind(self) -> str:
        """The family's name if it is one of SciPy's continuous ones, and otherwise empty."""

    @property
    def is_discrete(self) -> bool: ...

    @property
    def key(self) -> Hashable:
        """A value that is equal for two distributions only if they are the same."""

    @property
    def support(self) -> tuple[Value, Value]: ...

    @property
    def breaks(self) -> tuple[Value, ...]:
        """The x at which the density may jump. For a discrete variable, the values that it takes."""

    @property
    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation; either may be infinite or NaN."""

    def trusted_depth(self, sign: int) -> float:
        """The |z| up to which the map to x is known to be accurate, in the lower (−1) or upper (1) tail."""

    def to_physical(self, z: Floats) -> Floats: ...

    def to_standard(self, x: Floats) -> Floats: ...

    def log_density(self, x: Floats) -> Floats:
        """For a discrete variable, ln of the value's probability."""


def provided(holds: Value, value: Value, complaint: Callable[[], str]) -> Value:
    """`value`, provided that the condition `holds`. Otherwise raise `ValueError` with the complaint.

    For a conditional distribution `holds` is an array, and the points at which it is false get NaN instead.
    """
    if np.ndim(holds):
        return np.where(holds, value, np.nan)
    if not holds:
        raise ValueError(complaint())
    return value


def positive(name: str, value: Value) -> Value:
    return provided(value > 0, value, lambda: f"{name} must be positive, not {value:g}")


def inside(x: Floats, support: tuple[Value, Value]) -> Floats:
    """Clip x to just inside the support. A variable never reaches its bound, where g might be exactly 0."""
    low, high = support
    return np.asarray(np.minimum(np.maximum(x, np.nextafter(low, high)), np.nextafter(high, low)))


@np.errstate(all="ignore")
def log_between(low: Value, high: Value) -> Floats:
    """ln[Φ(high) − Φ(low)], computed in the tail that is nearer to the interval, to keep its digits."""
    flip = high < -low
    near, far = log_tail(np.where(flip, -high, low)), log_tail(np.where(flip, -low, high))
    return np.where(high <= low, -np.inf, near + np.log(-np.expm1(far - near)))


def score_of(log_below: Value, log_above: Value) -> Floats:
    """The z with these log probabilities below and above it. The smaller is used: it has all its digits."""
    return np.where(log_below < log_above, -1, 1) * tail_index(np.minimum(log_below, log_above))
