"""A distribution whose arguments depend on other variables: one step of Rosenblatt's transform."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sormcore.checks import Floats
from sormcore.variables.laws.discrete import Constant
from sormcore.variables.laws.law import Law, Value
from sormcore.variables.vocabulary.reading import Components, read_variable

Parents = Mapping[str, Any]  # their values by name, with the points on the last axis
_Use = Callable[[Law, Floats], Floats]
_ERRORS = (ArithmeticError, TypeError, ValueError, IndexError)


@dataclass(frozen=True, eq=False)
class Conditional:
    """It stands for each component of its variable. A `Space` evaluates it, since that knows the parents."""

    name: str
    parents: tuple[str, ...]
    make: Callable[[Parents, bool], Any]  # the distribution, given the parents and whether they are arrays
    key: Hashable
    usual: Components  # at the parents' medians
    takes_arrays: bool = False
    kind = ""
    moments = (math.nan, math.nan)

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, name: str, make: Callable[[Parents, bool], Any], key: Hashable, trial: Parents) -> Self:
        """`trial` has a few points of the parents, of which the first is their medians."""
        try:
            usual = read_variable(name, make(_point(trial, 0), False))
        except ValueError:
            # Only as an array can a mean of 0 with a cov pass for a load that is absent.
            usual = read_variable(
                name, make({n: values[..., :1] for n, values in trial.items()}, True), pointwise=True
            )
            if np.isnan([law.to_physical(np.zeros(1)) for law in usual.laws]).any():
                raise
        singly = cls(name, tuple(trial), make, key, usual)
        together, z = replace(singly, takes_arrays=True), np.ones((len(usual.laws), _count(trial)))
        try:
            # A function may take arrays and mix up their points.
            found, expected = (way.apply(_to_physical, trial, z) for way in (together, singly))
        except _ERRORS:
            return singly
        return (
            together
            if np.allclose(found, expected, rtol=1e-6, atol=0, equal_nan=True) or np.isnan(expected).any()
            else singly
        )

    @cached_property
    def is_discrete(self) -> bool:
        return any(law.is_discrete for law in self.usual.laws)

    def trusted_depth(self, sign: int) -> float:
        return min(law.trusted_depth(sign) for law in set(self.usual.laws))

    @np.errstate(all="ignore")
    def apply(self, use: _Use, parents: Parents, values: Floats) -> Floats:
        """`use` of each component's distribution on its row of values. NaN where an argument is not valid."""
        if not self.takes_arrays or not values.size:
            columns = (
                self._at_one(use, _point(parents, k), values[:, k : k + 1]) for k in range(values.shape[1])
            )
            return np.hstack([np.empty((len(values), 0)), *columns])
        laws = read_variable(self.name, self.make(parents, True), pointwise=True).laws
        if len(set(laws)) == 1 and len(laws) == len(values):
            return use(laws[0], values)
        return np.array([use(law, row) for law, row in zip(laws, values, strict=True)])

    def _at_one(self, use: _Use, parents: Parents, column: Floats) -> Floats:
        try:
            laws = read_variable(self.name, self.make(parents, False)).laws
        except (ArithmeticError, ValueError):
            laws = [Constant(math.nan)] * len(column)
        return np.array([use(law, row) for law, row in zip(laws, column, strict=True)])


def _to_physical(law: Law, z: Floats) -> Floats:
    return law.to_physical(z)


def _count(parents: Parents) -> int:
    return int(next(iter(parents.values())).shape[-1])


def _point(parents: Parents, column: int) -> dict[str, Value]:
    return {
        name: values[..., column] if values.ndim > 1 else float(values[column])
        for name, values in parents.items()
    }
