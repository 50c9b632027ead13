"""One variable's distribution, as a map from a standard normal z that holds in both far tails."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy

from sormcore.checks import Floats, brief
from sormcore.normal import log_density
from sormcore.problems.tails import TailTable, mended_tail

Z_LIMIT = 37.5  # Φ(−z) underflows beyond this
_FAR = 5.0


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
            names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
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
        if not valid or (self.kind != "norm" and np.isnan(self.support).any()):
            raise ValueError(f"the distribution of {name!r} has invalid parameters")
        return self

    @property
    def kind(self) -> str:
        known = type(self.family).__module__.startswith("scipy.")
        return str(getattr(self.family, "name", "")) if known else ""

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for equal distributions."""
        return self.kind or id(self.family), self.shapes, self.loc, self.scale

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self.family.support(*self.shapes)
        return self.loc + self.scale * float(low), self.loc + self.scale * float(high)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation; either may be infinite or NaN."""
        if self.kind == "norm":
            return self.loc, self.scale
        mean, std = float(self.family.mean(*self.shapes)), float(self.family.std(*self.shapes))
        return self.loc + self.scale * mean, self.scale * std

    def to_physical(self, z: Floats) -> Floats:
        if self.kind == "norm":
            return np.asarray(self.loc + self.scale * z)
        if self.kind == "lognorm":
            return np.asarray(self.loc + self.scale * np.exp(self.shapes[0] * z))
        y, depth = np.empty(z.shape), np.minimum(np.abs(z), Z_LIMIT)
        # Each half goes through its own tail probability, since 1 − Φ(z) would round to 0.
        for sign, side, quantile in ((-1, z < 0, self.family.ppf), (1, ~(z < 0), self.family.isf)):
            far = side & (depth > _FAR)
            if far.any() and (table := self._table(sign)):
                y[far], side = table(depth[far]), side & ~far
            if side.any():
                y[side] = quantile(scipy.special.ndtr(-depth[side]), *self.shapes)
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
        return np.asarray(np.where(below < 0.5, scipy.special.ndtri(below), -scipy.special.ndtri(above)))

    def log_density(self, x: Floats) -> Floats:
        y = (x - self.loc) / self.scale
        standard = log_density(y) if self.kind == "norm" else self.family.logpdf(y, *self.shapes)
        return np.asarray(standard - math.log(self.scale))

    def _table(self, sign: int) -> TailTable | None:
        if sign not in self._tables:
            self._tables[sign] = mended_tail(self.family, self.shapes, sign)
        return self._tables[sign]

    @cached_property
    def _tables(self) -> dict[int, TailTable | None]:
        return {}
