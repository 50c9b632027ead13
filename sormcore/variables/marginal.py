"""One variable's distribution, as a map from a standard normal z that holds in both far tails."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import scipy

from sormcore.checks import Floats, brief
from sormcore.normal import log_density
from sormcore.variables.stock import HIDDEN_SUPPORT, SOUND, argument_names, identity, stock_name
from sormcore.variables.tails import DEPTH_LIMIT, FAR, Function, Tail, examine_tail, quietly, undeclared_bound


class _Modern:
    """A distribution of SciPy's newer interface, such as `scipy.stats.Normal`, under the older names."""

    def __init__(self, given: Any) -> None:
        self.ppf, self.isf, self.cdf, self.sf = given.icdf, given.iccdf, given.cdf, given.ccdf
        self.logpdf, self.support, self.mean, self.std = (
            given.logpdf,
            given.support,
            given.mean,
            given.standard_deviation,
        )


@dataclass(frozen=True)
class _Standard:
    """A family with its shapes, before it is shifted and scaled. Equal ones share the work on their tails."""

    identity: Hashable
    shapes: tuple[float, ...]
    family: Any = field(compare=False)

    def quantile(self, sign: int) -> Function:
        """By the probability of that side's own tail, since 1 − p would round."""
        function = self.family.isf if sign > 0 else self.family.ppf
        return lambda p: np.asarray(function(p, *self.shapes))

    def beyond(self, sign: int) -> Function | None:
        """The probability of a tail, if it is a user's own word. SciPy may only integrate the density."""
        generic = getattr(type(self.family), "_cdf", None) is scipy.stats.rv_continuous._cdf
        if generic or stock_name(self.family):
            return None
        function = self.family.sf if sign > 0 else self.family.cdf
        return lambda y: np.asarray(function(y, *self.shapes))

    def log_pdf(self, y: Floats) -> Floats:
        return np.asarray(self.family.logpdf(y, *self.shapes))


_REMEMBERED = 4096  # both tails of as many variables as a problem may have


@lru_cache(maxsize=_REMEMBERED)
def _bound(standard: _Standard, sign: int) -> float:
    name = stock_name(standard.family)
    bound = float(HIDDEN_SUPPORT.get(name, standard.family.support)(*standard.shapes)[sign > 0])
    if name or not math.isinf(bound):
        return bound
    return undeclared_bound(standard.quantile(sign), standard.log_pdf, sign, standard.beyond(sign))


@lru_cache(maxsize=_REMEMBERED)
def _tail(standard: _Standard, sign: int) -> Tail:
    # A histogram's quantile is exact, and its density is too ragged to check it by.
    if stock_name(standard.family) in SOUND or isinstance(standard.family, scipy.stats.rv_histogram):
        return Tail()
    bound = _bound(standard, sign)
    return examine_tail(standard.quantile(sign), standard.log_pdf, sign, bound, standard.beyond(sign))


@dataclass(frozen=True, eq=False)
class Marginal:
    """x = loc + scale·y, where y follows `family` with the given shapes."""

    family: Any
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0

    @classmethod
    def components(cls, name: str, given: Any) -> tuple[list[Self], bool]:
        """The marginals of a variable, and whether it is a vector."""
        if isinstance(given, cls):
            return [given], False
        if isinstance(given, list | tuple) and given:
            parts = {id(item): item for item in given}  # [dist] * 100 shares one marginal
            made = {key: cls.components(name, item) for key, item in parts.items()}
            if not any(vector for _, vector in made.values()):
                return [made[id(item)][0][0] for item in given], True
        elif isinstance(getattr(given, "dist", None), scipy.stats.rv_continuous):
            names = argument_names(given.dist)
            values = {"loc": 0.0, "scale": 1.0} | dict(zip(names, given.args, strict=False)) | given.kwds
            table = np.array(np.broadcast_arrays(*(values[key] for key in names)), dtype=float)
            if table.ndim <= 2 and table.size:
                rows = [tuple(row) for row in table.reshape(len(names), -1).T.tolist()]
                made_of = {row: cls(given.dist, row[:-2], *row[-2:]).checked(name) for row in set(rows)}
                return [made_of[row] for row in rows], table.ndim == 2
        elif isinstance(given, scipy.stats.rv_continuous) and not given.shapes:
            return [cls(given)], False
        elif (
            hasattr(given, "iccdf")
            and np.ndim(given.median()) == 0
            and "Discrete" not in str(type(given).__mro__)
        ):
            return [cls(_Modern(given)).checked(name)], False
        raise ValueError(
            f"variable {name!r} must be a continuous scipy.stats distribution such as norm(0, 1), "
            f"or a list of them, not {brief(given)}"
        )

    def checked(self, name: str) -> Self:
        valid = math.isfinite(self.loc) and 0 < self.scale < math.inf
        if not valid or (self.kind != "norm" and np.isnan(self.family.support(*self.shapes)).any()):
            raise ValueError(f"the distribution of {name!r} has invalid parameters")
        return self

    @cached_property
    def kind(self) -> str:
        """The family's name if it is one of SciPy's own, and otherwise empty."""
        return stock_name(self.family)

    @cached_property
    def _standard(self) -> _Standard:
        return _Standard(identity(self.family), self.shapes, self.family)

    @property
    def key(self) -> Hashable:
        """Equal only for equal distributions."""
        return self._standard, self.loc, self.scale

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = (self.loc + self.scale * _bound(self._standard, sign) for sign in (-1, 1))
        return low, high

    def trusted_depth(self, sign: int) -> float:
        """The |z| to which the map is known to hold, below the median (−1) or above it (1)."""
        return math.inf if self.kind in ("norm", "lognorm") else _tail(self._standard, sign).trusted

    @cached_property
    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation; either may be infinite or NaN."""
        if self.kind == "norm":
            return self.loc, self.scale
        with quietly():
            mean, std = float(self.family.mean(*self.shapes)), float(self.family.std(*self.shapes))
        return self.loc + self.scale * mean, self.scale * std

    def to_physical(self, z: Floats) -> Floats:
        if self.kind == "norm":
            return np.asarray(self.loc + self.scale * z)
        if self.kind == "lognorm":
            return np.asarray(self.loc + self.scale * np.exp(self.shapes[0] * z))
        y, depth = np.empty(z.shape), np.minimum(np.abs(z), DEPTH_LIMIT)
        for sign, side in ((-1, z < 0), (1, ~(z < 0))):
            tail = _tail(self._standard, sign)
            if tail.table and (far := side & (depth > tail.mended_from)).any():
                y[far], side = tail.table.quantile(depth[far]), side & ~far
            if side.any():
                y[side] = self._standard.quantile(sign)(scipy.special.ndtr(-depth[side]))
        # A variable never takes the value of its bound, and rounding must not make g = 0 there.
        low, high = self.support
        return np.asarray(
            np.clip(self.loc + self.scale * y, np.nextafter(low, high), np.nextafter(high, low))
        )

    def to_standard(self, x: Floats) -> Floats:
        y = (x - self.loc) / self.scale
        if self.kind in ("norm", "lognorm"):
            return np.asarray(y if self.kind == "norm" else np.log(y) / self.shapes[0])
        below, above = self.family.cdf(y, *self.shapes), self.family.sf(y, *self.shapes)
        z = np.where(below < 0.5, scipy.special.ndtri(below), -scipy.special.ndtri(above))
        for sign in (-1, 1):
            # A family whose quantile holds may still take its tail's probability from 1 − p.
            tail = _tail(self._standard, sign)
            if tail.table and (far := sign * z > min(tail.mended_from, FAR)).any():
                z[far] = sign * tail.table.depth(y[far])
        return np.asarray(z)

    def log_density(self, x: Floats) -> Floats:
        y = (x - self.loc) / self.scale
        standard = log_density(y) if self.kind == "norm" else self.family.logpdf(y, *self.shapes)
        return np.asarray(standard - math.log(self.scale))
