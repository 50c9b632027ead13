"""What `design` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sormcore.base.display import table, warnings_as_html
from sormcore.base.estimate import Status
from sormcore.limit_state.problem import Problem, space_of
from sormcore.solution import Solution

_SHOWN = 8  # values in a message


@dataclass(frozen=True, eq=False)
class Design:
    """The value of a parameter at which the checked Pf meets a target. Read `warnings`.

    Attributes
    ----------
    parameter
        The name of the one that was varied.
    value
        None if there is none; the first warning then says what was seen.
    standard_error
        Of `value`, in its own units: from the error of the checked Pf, and its distance from the target.
        It is 0 for a whole number.
    status
        That of `solution`, or `NOT_CONVERGED`.
    calls
        Of g, at all the values that were tried.
    solution
        The whole answer at `value`.
    partial_factors
        For each variable that was given by a fractile and matters at the leading design point: the
        characteristic value over the design value where that is smaller in size than the median, or else the
        inverse.
    """

    parameter: str
    value: float | None
    standard_error: float | None
    status: Status
    calls: int
    warnings: tuple[str, ...]
    solution: Solution | None = field(default=None, repr=False)
    partial_factors: Mapping[str, Any] = field(default_factory=dict)

    def _repr_html_(self) -> str:
        if self.solution is None:
            return table([], [(self.parameter, "no value")]) + warnings_as_html(self.warnings)
        value = f"{self.value:.6g} ± {self.standard_error:.2g}"
        factors = ((f"partial factor of {name}", np.round(f, 3)) for name, f in self.partial_factors.items())
        rows = [(self.parameter, value), ("calls in all", f"{self.calls:,}"), *factors]
        return table([], rows) + self.solution._repr_html_()


def seen_indices(curve: Mapping[float, float], target: float) -> str:
    """A sentence on the values that were tried, or on those that came nearest to the target."""
    pairs = sorted(sorted(curve.items(), key=lambda pair: abs(pair[1] - target))[:_SHOWN])
    words = {math.inf: "too high to find", -math.inf: "that of certain failure"}
    shown = (f"{words.get(index) or format(index, '.4g')} at {value:.6g}" for value, index in pairs)
    return f"The checked index is {', '.join(shown)}."


@np.errstate(all="ignore")
def partial_factors(problem: Problem, solution: Solution) -> dict[str, Any]:
    if not solution.design_points:
        return {}
    space, factors = space_of(problem), {}
    medians = space.named(space.to_physical(np.zeros((space.n, 1)))[:, 0])
    for name, characteristic in space.characteristic.items():
        value = solution.design_points[0].x[name]
        # One that plays no part at this point stays at its median, which implies nothing.
        if not np.allclose(value, medians[name], rtol=1e-5, atol=0):
            ratio = np.where(
                np.abs(value) < np.abs(medians[name]), characteristic / value, value / characteristic
            )
            factors[name] = ratio if np.ndim(value) else float(ratio)
    return factors
