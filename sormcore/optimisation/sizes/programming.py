"""The minimum of a cheap function under constraints, by SciPy's sequential quadratic programming.

Source: Kraft (1988), "A software package for sequential quadratic programming". We scale the functions, since
its tolerances are absolute, and judge each result ourselves, since it often reports failure at the minimum.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from sormcore.base.checks import Floats

Function = Callable[[Floats], Any]  # gives a number, or for constraints several

_OPTIONS = {"ftol": 1e-10, "maxiter": 60}
# These three are shares of a function's change across the box.
_VIOLATION = 1e-8  # a constraint that is broken by less than this holds
_SLACK = 1e-12  # keeps two constraints that state an equality from excluding each other by rounding
_GAIN = 1e-7  # a further start must gain this much, so that a size which does not matter stays as it is
_STEP = 1e-4  # of the box, for the slopes that give those changes


def minimum(
    objective: Function,
    constraints: Sequence[Function],
    start: Floats,
    low: Floats,
    high: Floats,
    starts: int,
) -> Floats | None:
    """The best point found from `low` to `high` at which every constraint is at least 0, if there is any.

    The optimiser runs from so many `starts`, of which all but the given one are random.
    """
    width = high - low

    def point(shares: Floats) -> Floats:
        return np.asarray(low + width * np.clip(shares, 0, 1))

    first = np.divide(start - low, width, out=np.zeros(start.size), where=width > 0)
    at_start = objective(start)
    value = _scaled(lambda shares: objective(point(shares)) - at_start, first)
    margins = _scaled(lambda shares: np.hstack([1.0, *(own(point(shares)) for own in constraints)]), first)
    further = np.random.default_rng(0).uniform(size=(starts - 1, start.size))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        ends = [
            scipy.optimize.minimize(
                value,
                shares,
                method="SLSQP",
                jac="3-point",  # at a kink, one-sided differences give a slope that neither side has
                bounds=[(0, 1)] * start.size,
                constraints={"type": "ineq", "fun": lambda shares: margins(shares) + _SLACK},
                options=_OPTIONS,
            ).x
            for shares in (first, *further)
        ]
    best = None
    for shares in (ends[0], first, *ends[1:]):
        holds = (margins(shares) > -_VIOLATION).all() and np.isfinite(value(shares))
        if holds and (best is None or value(shares) < value(best) - _GAIN):
            best = shares
    return None if best is None else point(best)


def _scaled(function: Function, at: Floats) -> Function:
    """The function in units of its change across the unit box, as its slopes at one point give that."""
    here, steps = function(at), np.diag(np.where(at < 0.5, _STEP, -_STEP))
    change = np.linalg.norm([function(at + step) - here for step in steps], axis=0) / _STEP
    scale = np.where(np.isfinite(change) & (change > 0), change, 1.0)
    return lambda shares: function(shares) / scale
