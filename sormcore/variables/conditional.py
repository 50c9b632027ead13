"""A distribution whose arguments depend on other variables: one step of Rosenblatt's transform."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sormcore.base.checks import Floats
from sormcore.variables.laws.law import Law, Value
from sormcore.variables.vocabulary.reading import Components, read_variable

Parents = Mapping[str, Any]  # their values by name, with the points on the last axis
_Use = Callable[[Law, Floats], Floats]
_ERRORS = (ArithmeticError, TypeError, ValueError, LookupError)
_LARGE_BATCH = 50  # points, beside which one more to check them costs little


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
            usual = _read_at(name, make, trial, 0)
        except ValueError as error:
            raise ValueError(
                f"{error} (at the median{'s' * (len(trial) > 1)} of {', '.join(trial)})"
            ) from None
        singly = cls(name, tuple(trial), make, key, usual)
        z = np.ones((len(usual.laws), _count(trial)))
        try:
            agrees = _agree(singly._together(_to_physical, trial, z), singly.apply(_to_physical, trial, z))
        except _ERRORS:
            return singly
        return replace(singly, takes_arrays=agrees)

    @cached_property
    def is_discrete(self) -> bool:
        return any(law.is_discrete for law in self.usual.laws)

    def trusted_depth(self, sign: int) -> float:
        return min(law.trusted_depth(sign) for law in set(self.usual.laws))

    @np.errstate(all="ignore")
    def apply(self, use: _Use, parents: Parents, values: Floats) -> Floats:
        """`use` of each component's distribution on its row of values. NaN where an argument is not valid."""
        count = values.shape[1]
        if self.takes_arrays and count:
            found = self._together(use, parents, values)
            # A function such as `np.any(y > 3)` mixes up points only where one lies in a tail.
            if count < _LARGE_BATCH or _agree(found[:, :1], self._at_one(use, parents, values, 0)):
                return found
        return np.hstack([values[:, :0], *(self._at_one(use, parents, values, k) for k in range(count))])

    def _together(self, use: _Use, parents: Parents, values: Floats) -> Floats:
        return _each(use, read_variable(self.name, self.make(parents, True), pointwise=True).laws, values)

    def _at_one(self, use: _Use, parents: Parents, values: Floats, column: int) -> Floats:
        try:
            laws = _read_at(self.name, self.make, parents, column).laws
        except (ArithmeticError, ValueError):
            return np.full((len(values), 1), np.nan)
        return _each(use, laws, values[:, column, None])


def _read_at(name: str, make: Callable[[Parents, bool], Any], parents: Parents, column: int) -> Components:
    try:
        return read_variable(name, make(_point(parents, column), False))
    except ValueError:
        # Only as an array can a mean of 0 with a cov pass for a load that is absent.
        with suppress(*_ERRORS):
            one = {parent: values[..., column, None] for parent, values in parents.items()}
            found = read_variable(name, make(one, True), pointwise=True)
            if not np.isnan([law.to_physical(np.zeros(1)) for law in found.laws]).any():
                return found
        raise


def _each(use: _Use, laws: Sequence[Law], values: Floats) -> Floats:
    if len(set(laws)) == 1 and len(laws) == len(values):
        return use(laws[0], values)
    return np.array([use(law, row) for law, row in zip(laws, values, strict=True)])


def _agree(together: Floats, singly: Floats) -> bool:
    return bool(np.allclose(together, singly, rtol=1e-6, atol=0, equal_nan=True))


def _to_physical(law: Law, z: Floats) -> Floats:
    return law.to_physical(z)


def _count(parents: Parents) -> int:
    return int(next(iter(parents.values())).shape[-1])


def _point(parents: Parents, column: int) -> dict[str, Value]:
    return {
        name: values[..., column] if values.ndim > 1 else float(values[column])
        for name, values in parents.items()
    }
