"""The sizes with their ranges, cost and constraints: all of the task that needs no call of g."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sormcore.base.checks import Flags, Floats
from sormcore.optimisation.roots import Range
from sormcore.optimisation.sizes.programming import Function, minimum

OfParameters = Callable[[Mapping[str, Any]], Any]

# A coordinate is linear in its size below this share of the range's scale, or of its end nearest to zero.
_LINEAR_BELOW = 0.25
_DIGITS = 10  # of a size, so that one on a bound or equal to another is exactly so
_STARTS = 3  # before any branching. From equal sizes alone, the optimiser can stay on a saddle point
_AT_AN_END = 1e-6  # in coordinates


@dataclass(frozen=True, eq=False)
class DesignSpace:
    """A design's coordinates are asinh(size / unit), which is the logarithm for a size that keeps its sign.

    So the sizes' units do not matter, and a product of powers of them, such as b·h³, is linear.
    """

    ranges: Mapping[str, Range]
    parameters: Mapping[str, Any]  # all of the problem's, with the sizes at their starting values
    cost_of: OfParameters
    constraints_of: Sequence[OfParameters]  # each is at least 0 where it holds
    counts: frozenset[str]  # the parameters that must be whole numbers
    unbounded: frozenset[str]  # the sizes whose range is only our own limit to the search

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.ranges)

    @cached_property
    def whole(self) -> Flags:
        return np.array([name in self.counts for name in self.names])

    @cached_property
    def _ends(self) -> Floats:
        ends = np.array([[own.low, own.high] for own in self.ranges.values()], dtype=float).T
        return np.where(self.whole, [np.ceil(ends[0]), np.floor(ends[1])], ends)

    @cached_property
    def _units(self) -> Floats:
        low, high = self._ends
        scales = np.array([own.scale for own in self.ranges.values()])
        return np.asarray(_LINEAR_BELOW * np.where(low * high > 0, np.abs(self._ends).min(axis=0), scales))

    @cached_property
    def low(self) -> Floats:
        return self.design_of(self._ends[0])

    @cached_property
    def high(self) -> Floats:
        return self.design_of(self._ends[1])

    @property
    def start(self) -> Floats:
        return self.allowed(self.design_of(np.array([self.parameters[name] for name in self.names])))

    def design_of(self, sizes: Floats) -> Floats:
        return np.arcsinh(sizes / self._units)

    def sizes(self, design: Floats) -> Floats:
        return np.asarray(self._units * np.sinh(design))

    def allowed(self, design: Floats) -> Floats:
        """The nearest design within the ranges that has whole numbers where it must."""
        design = np.clip(design, self.low, self.high)
        return np.where(self.whole, self.design_of(np.round(self.sizes(design))), design)

    def values(self, design: Floats) -> dict[str, float]:
        """The sizes by name, as g gets them."""
        rounded = np.clip([float(f"{size:.{_DIGITS}g}") for size in self.sizes(design)], *self._ends)
        return dict(zip(self.names, np.where(self.whole, rounded.round(), rounded).tolist(), strict=True))

    def describe(self, design: Floats) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.values(design).items())

    def least_steps(self, design: Floats) -> Floats:
        """For a whole number, the longer of the steps to its two neighbours. For any other size, 0."""
        sizes = self.sizes(design)
        longer = np.maximum(self.design_of(sizes + 1) - design, design - self.design_of(sizes - 1))
        return np.where(self.whole, longer, 0.0)

    def at_our_limit(self, design: Floats) -> list[str]:
        """The sizes that have gone as far as they may without a range of the user's."""
        lowest = (design - self.low < _AT_AN_END) & ~(self.whole & (self._ends[0] == 1))
        ended = lowest | (self.high - design < _AT_AN_END)
        return [name for name, end in zip(self.names, ended, strict=True) if end and name in self.unbounded]

    def cost(self, design: Floats) -> float:
        return float(self._at(self.cost_of, design)[0])

    def margins(self, design: Floats) -> Floats:
        return np.concatenate([np.empty(0), *(self._at(own, design) for own in self.constraints_of)])

    def least(
        self, objective: Function, near: Floats, reach: Floats | float, further: Function | None = None
    ) -> Floats | None:
        """The allowed design within `reach` of `near` that has the least objective, if there is any.

        It meets the constraints, and `further` is at least 0 there. Whole numbers are found by branch and
        bound: Dakin (1965), "A tree-search algorithm for mixed integer programming problems".
        """
        constraints = [self.margins] * bool(self.constraints_of) + ([further] if further else [])
        best, lowest, starts = None, math.inf, _STARTS
        boxes = [(np.maximum(self.low, near - reach), np.minimum(self.high, near + reach))]
        while boxes:
            low, high = boxes.pop()
            found = minimum(objective, constraints, np.clip(near, low, high), low, high, starts)
            starts = 1
            if found is None or not objective(found) < lowest:
                continue
            fractions = np.abs(self.allowed(found) - found)
            if fractions.max() < _AT_AN_END:
                best, lowest = self.allowed(found), objective(found)
                continue
            split, sizes = np.arange(found.size) == fractions.argmax(), self.sizes(found)
            below = np.where(split, self.design_of(np.floor(sizes)), high)
            above = np.where(split, self.design_of(np.ceil(sizes)), low)
            halves = (low, below), (above, high)
            boxes += [(a, np.maximum(a, b)) for a, b in halves if (a <= b + _AT_AN_END).all()]
        return best

    def nearest(self, design: Floats) -> Floats | None:
        """The nearest design that meets the constraints, if there is any."""
        if (self.margins(allowed := self.allowed(design)) >= 0).all():
            return allowed
        # A short reach comes first, since the optimiser works in shares of it.
        found = (
            self.least(lambda other: np.sum((other - design) ** 2), allowed, reach)
            for reach in (1.0, self.high - self.low)
        )
        return next((own for own in found if own is not None), None)

    def _at(self, function: OfParameters, design: Floats) -> Floats:
        """NaN where the function has no value, which keeps the optimiser away from there."""
        sizes = dict(zip(self.names, self.sizes(design), strict=True))
        try:
            return np.asarray(function({**self.parameters, **sizes}), dtype=float).ravel()
        except (ArithmeticError, ValueError):
            return np.full(np.size(function(self.parameters)), math.nan)
