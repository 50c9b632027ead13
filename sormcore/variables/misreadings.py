"""Warnings about arguments that are valid, but very likely not what the user meant. Nothing is corrected."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sormcore.variables.conditional import Conditional
from sormcore.variables.laws.derived import Truncated
from sormcore.variables.laws.law import Law
from sormcore.variables.laws.moments import described
from sormcore.variables.space import Space

_SIGNED = ("normal", "gumbel", "gumbel_min", "uniform", "truncated_normal")
_SCIPY_KEYS = ("a", "b", "c", "d", "s", "loc", "scale")
_LITTLE_KEPT = 0.01
# A cov this large was more likely meant as a per cent. Fatigue lives, which are positive, do reach 1.5.
_COV_OF_SIGNED, _COV_OF_POSITIVE = 1.0, 2.0
_NO_CUT = 8.0  # standard deviations at which a truncation has no effect that a user could want
_WIDE_LOG_STD = 3.0  # the std is then 90 times the mean


def misreadings(space: Space, variable: str, spec: Mapping[str, Any]) -> Iterator[str]:
    """`spec` has the variable's arguments at its parents' medians. A vector is judged by its first entry."""
    given = {key: float(np.ravel(v)[0]) for key, v in spec.items() if isinstance(v, int | float | np.ndarray)}
    name = spec["distribution"]
    if (cov := given.get("cov", 0.0)) >= (_COV_OF_SIGNED if name in _SIGNED else _COV_OF_POSITIVE):
        yield f"cov is a fraction, so the std is {cov:g} times the mean. For {cov:g}%, write {cov / 100:g}."
    made = space.marginals[space.indices(variable)[0]]
    if isinstance(made, Truncated) and (kept := math.exp(made.log_kept.item())) < _LITTLE_KEPT:
        yield f"truncate is in the variable's own units, and keeps only {kept:.2g} of its probability."
    if isinstance(made, Conditional) or variable in space.samples:
        return
    if not any(isinstance(spec.get(key), list) for key in _SCIPY_KEYS):
        yield from _of_scipy(name, given, described(made))


def _of_scipy(name: str, given: Mapping[str, float], made: Law) -> Iterator[str]:
    low, high = made.support
    loc, scale = given.get("loc", 0.0), given.get("scale", 1.0)
    if (
        name == "truncnorm"
        and (loc, scale) != (0, 1)
        and _cuts_in_real_units(given["a"], given["b"], loc, scale)
    ):
        a, b = ((given[key] - loc) / scale for key in "ab")
        yield (
            f"truncnorm's a and b count standard deviations from loc, so it runs from {low:g} to {high:g}. "
            f"To cut it at {given['a']:g} and {given['b']:g}, write a: {a:.8g}, b: {b:.8g}."
        )
    if name == "lognorm" and loc and "scale" not in given:
        yield (
            f"lognorm's loc is a lower bound, not the mean of the logarithm. For a logarithm with mean "
            f"{loc:g}, write scale: exp({loc:g}) and no loc; for the bound, add scale: 1."
        )
    if name == "lognorm" and given["s"] >= _WIDE_LOG_STD:
        yield "lognorm's s is the std of the logarithm. For the variable's own, use lognormal with std."
    if name == "genextreme" and given["c"] > 0:
        yield (
            f"genextreme's c is minus the usual xi, so it has no heavy tail, and ends at {high:g}. "
            f"For xi = {given['c']:g}, write c: {-given['c']:g}."
        )
    if name in ("triang", "trapezoid") and (loc, scale) != (0, 1):
        for key in sorted(given.keys() & {"c", "d"}):
            # A true fraction seldom lies well inside the range when it is read in the variable's own units.
            if given[key] not in (0, 0.5, 1) and 0.1 < (fraction := (given[key] - loc) / scale) < 0.9:
                yield (
                    f"{name}'s {key} is a fraction of the way from {low:g} to {high:g}, so it stands for "
                    f"{loc + given[key] * scale:g}. For {given[key]:g}, write {key}: {fraction:.8g}."
                )


def _cuts_in_real_units(a: float, b: float, loc: float, scale: float) -> bool:
    """Whether truncnorm's `a` and `b` look like values in the variable's own units.

    SciPy reads them as standard deviations from `loc`. They are suspect if that reading cuts off the peak or
    cuts off nothing, while they would make sense as values.
    """
    if a == -b and loc:
        return False  # cuts in the variable's own units would not be symmetric about 0
    cuts = [cut for cut in (a, b) if math.isfinite(cut)]
    sensible = any(abs(cut - loc) < _NO_CUT * scale and cut != (cut - loc) / scale for cut in cuts)
    remote = a > _NO_CUT or b < -_NO_CUT
    odd = a >= 0 or b <= 0 or any(abs(cut) > _NO_CUT > abs(cut - loc) / scale for cut in cuts)
    return remote or (odd and (sensible or (a < loc < b and bool(cuts) and loc != 0)))
