"""Checking what a user asks of a design of several sizes, before any call of g."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sormcore.base.checks import brief
from sormcore.limit_state.problem import Problem, whole_parameters
from sormcore.limit_state.signatures import by_name, required_names, taken_names
from sormcore.optimisation.roots import Range
from sormcore.optimisation.sizes.space import DesignSpace, OfParameters

_WIDEST = 1000.0  # with no range given, a size keeps its sign and may grow or shrink by this factor
_MOST_SIZES = 20  # each round of the search then takes 231 values of the guide


def design_space(
    problem: Problem,
    ranges: Mapping[str, Range],
    unbounded: frozenset[str],
    cost: Callable[..., Any] | None,
    constraints: Sequence[Callable[..., Any]],
) -> DesignSpace:
    """The ranges of the sizes in `unbounded` are not the user's, and are replaced."""
    if cost is None:
        raise ValueError("several sizes, or a size with constraints, need a cost to minimise")
    if not 1 <= len(ranges) <= _MOST_SIZES:
        raise ValueError(f"from 1 to {_MOST_SIZES} sizes can be varied, not {len(ranges)}")
    counts, ranges = whole_parameters(problem), dict(ranges)
    for name, own in ranges.items():
        if name in unbounded and (start := problem.parameters[name]):
            low, high = sorted([start / _WIDEST, start * _WIDEST])
            ranges[name] = own = replace(own, low=1 if name in counts and start > 0 else low, high=high)
        if name in counts and math.ceil(own.low) > own.high:
            raise ValueError(f"{name} is a whole number, and its range holds none")
    start = {
        **problem.parameters,
        **{name: own.clip(problem.parameters[name]) for name, own in ranges.items()},
    }
    labelled = {"the cost": cost} | {f"constraint {k}": own for k, own in enumerate(constraints, 1)}
    cost_of, *constraints_of = (_checked(what, own, problem, start) for what, own in labelled.items())
    if np.size(cost_of(start)) != 1:
        raise ValueError(f"the cost must be one number, not {brief(cost_of(start))}")
    if ranges.keys().isdisjoint(taken_names("the cost", cost, start).values()):
        raise ValueError(f"the cost depends on none of the sizes that are varied: {', '.join(ranges)}")
    return DesignSpace(ranges, start, cost_of, constraints_of, counts, unbounded)


def _checked(
    what: str, function: Callable[..., Any], problem: Problem, start: Mapping[str, Any]
) -> OfParameters:
    if random := required_names(function, problem.variables):
        raise ValueError(
            f"{what} takes the random variable {random[0]!r}, and may depend only on parameters; use the "
            "parameter that is its mean, or a number"
        )
    of_parameters = by_name(what, function, problem.parameters)
    with np.errstate(all="ignore"):
        value = np.asarray(returned := of_parameters(start))
    if value.dtype.kind == "b":
        raise ValueError(f"{what} must return a number, not true or false; write h <= b as b - h")
    if value.dtype.kind not in "iuf" or not np.isfinite(value).all():
        raise ValueError(f"{what} must be a finite number at the starting sizes, not {brief(returned)}")
    return of_parameters
