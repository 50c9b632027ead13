"""What `solve` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sormcore.checks import Floats
from sormcore.estimate import Estimate, Status, format_probability
from sormcore.normal import tail_index
from sormcore.surfaces import Paraboloid

ByVariable = Mapping[str, Any]  # a float for each variable, or an array for a vector


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """A point of the surface g = 0 that was proved locally nearest to the origin of standard space.

    Attributes
    ----------
    beta
        Its distance, negative if the origin fails.
    x
        The variables' values there.
    alpha
        The unit normal into the failure domain, in standard space. With correlation it depends on the
        order of the variables.
    importance
        Importance factors, which add up to 1 and do not depend on that order; α² without correlation.
    curvatures
        Principal curvatures in rising order; a positive one bends the surface into the failure domain.
    estimates
        Every method, for this point alone.
    calls
        Calls of g that went into finding and proving it.
    """

    beta: float
    x: ByVariable
    alpha: ByVariable = field(repr=False)
    importance: ByVariable = field(repr=False)
    curvatures: Floats = field(repr=False)
    estimates: Mapping[str, Estimate] = field(repr=False)
    calls: int = field(repr=False)

    @property
    def surface(self) -> Paraboloid:
        """The osculating paraboloid."""
        return Paraboloid.from_curvatures(self.beta, self.curvatures)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """How the answer moves with one parameter τ. What has no value is None.

    Attributes
    ----------
    value
        dPf/dτ.
    error, standard_error
        One standard error of `value`: relative, and absolute.
    elasticity
        (τ/Pf)·dPf/dτ.
    method
        What `value` rests on: "divergence" (the domain integral), "score" (its part that needs no derivative
        of g), "difference" (of two probabilities, from the same samples), "design_point" (the
        motion of β alone, for an unchecked answer), or "none".
    first_order
        dPf/dτ at the points of maximum likelihood, without sampling.
    beta, x
        The derivatives of β and of the leading design point.
    note
        Why the domain integral was not used, or why there is no value.
    """

    value: float | None
    error: float | None
    standard_error: float | None = field(repr=False)
    elasticity: float | None
    method: str
    first_order: float | None
    beta: float | None = field(repr=False)
    x: ByVariable | None = field(repr=False)
    note: str = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The failure probability of a `Problem`, and what it rests on. Read `warnings`.

    Attributes
    ----------
    log_pf
        ln Pf, or None if there is no answer. None, unlike NaN, cannot slip through a comparison.
    error
        One relative standard error; None if the answer was not checked.
    status
        `OK` for a checked answer that met its target. `DOUBTFUL` if it is unchecked, or the budget ran out.
        Otherwise the reason for no answer.
    method
        "importance_sampling", "monte_carlo", "subset_simulation", "subset_simulation+importance_sampling",
        "sorm_unchecked" or "none".
    design_points
        Nearest first.
    estimates
        Every method, combined over the design points. "exact" is the SORM answer.
    sensitivities
        By parameter, and by "name.mean" and "name.std" for each variable, if they were asked for.
    """

    log_pf: float | None
    error: float | None
    status: Status
    method: str
    calls: int
    warnings: tuple[str, ...]
    design_points: tuple[DesignPoint, ...]
    estimates: Mapping[str, Estimate]
    sensitivities: Mapping[str, Sensitivity]

    @property
    def pf(self) -> float | None:
        """The failure probability, or None if there is no answer."""
        return None if self.log_pf is None else math.exp(self.log_pf)

    @property
    def reliability_index(self) -> float | None:
        """The generalised index −Φ⁻¹(Pf)."""
        return None if self.log_pf is None else float(tail_index(np.array(self.log_pf)))

    def __repr__(self) -> str:
        pf = None if self.log_pf is None else format_probability(self.log_pf)
        error = self.error and f"{self.error:.2g}"
        warnings = f", warnings={self.warnings}" if self.warnings else ""
        return (
            f"Solution(pf={pf}, error={error}, status={self.status}, method={self.method!r}, "
            f"calls={self.calls}, design_points={len(self.design_points)}{warnings})"
        )
