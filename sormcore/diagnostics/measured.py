"""Checks of the variables that come from measured values. They take no call of g.

The answer is right for the fitted distributions, so these are notes. But Pf usually rests on a tail far
beyond the last measurement, and the notes say where the data cannot carry it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from sormcore.base.checks import Floats
from sormcore.base.diagnostic import Diagnostic
from sormcore.base.normal import generalised_index, log_tail
from sormcore.diagnostics.case import Case
from sormcore.variables.laws.derived import Derived
from sormcore.variables.laws.law import Law
from sormcore.variables.vocabulary.measured import Sample
from sormcore.variables.vocabulary.spelling import KERNEL

# The A² that a right family exceeds once in a hundred samples, when its arguments were fitted (Stephens 1974
# and 1977; Choulakian and Stephens 2001). It is close to 1.04 for every family with a fitted centre and
# spread.
_POOR_FIT, _POOR_FITS = 1.04, {"expon": 1.96, "genpareto": 1.6, "uniform": 3.86}
_FEW_BEYOND = 5  # measurements beyond a design value, which fix its probability only to about a factor of two
_NOTABLE_FACTOR = 1.5  # on Pf
_STEP = 1e-5
_NODES = np.linspace(-6, 6, 241)  # normal scores, for the integral of the Fisher information
_LEAST_IMPORTANCE = 0.01


def measured_variables(case: Case) -> Iterator[Diagnostic]:
    for name, sample in case.model.space.samples.items():
        if sample.family != KERNEL:
            yield from _poor_fit(name, sample.plain or sample)
        if sample.family == KERNEL or _fitted_ends(sample):
            yield from _end_of_the_data(case, name, sample)
        if sample.free and case.answer.log_pf is not None:
            yield from _small_sample(case, name, sample, case.answer.log_pf)


def _poor_fit(name: str, sample: Sample) -> Iterator[Diagnostic]:
    if sample.anderson_darling > (usual := _POOR_FITS.get(sample.law.kind, _POOR_FIT)):
        yield Diagnostic(
            "poor_fit",
            f"The {sample.family} distribution fits the {sample.values.size:,} values of {name} poorly: "
            f"their Anderson–Darling statistic is {sample.anderson_darling:.3g}, and a right family seldom "
            f"exceeds {usual:g}. Look at the probability paper in the report, and try other families.",
        )


def _fitted_ends(sample: Sample) -> list[int]:
    """The sides, as −1 and 1, on which the distribution ends at a value that came from the data."""
    moved = [sample.moved(position, _STEP).support for position in sample.free]
    ends = zip((-1, 1), sample.law.support, *moved, strict=True)
    return [
        side for side, end, *others in ends if math.isfinite(end) and any(other != end for other in others)
    ]


def _design_point(case: Case) -> Floats | None:
    """The leading design point in standard space, unless the origin fails."""
    quadratics = case.second.quadratics
    return quadratics[0].u if quadratics and not case.second.survey.origin_fails else None


def _end_of_the_data(case: Case, name: str, sample: Sample) -> Iterator[Diagnostic]:
    """A kernel's tail, and a fitted bound, only echo the last few measurements."""
    space, values, is_kernel = case.model.space, sample.values, sample.family == KERNEL
    if (u := _design_point(case)) is None:
        where = "Pf may rest on values that lie beyond nearly all of them."
    else:
        rows = space.indices(name)
        z, x = space.correlate(u[:, None])[rows, 0], space.to_physical(u[:, None])[rows, 0]
        x, side = x[np.abs(z).argmax()], np.sign(z[np.abs(z).argmax()])
        beyond = int((side * values > side * x).sum())
        matters = z @ z > _LEAST_IMPORTANCE * (u @ u) and (is_kernel or side in _fitted_ends(sample))
        if beyond >= _FEW_BEYOND or not matters:
            return
        where = f"Its design value is {x:.4g}, with {beyond or 'none'} of them beyond it."
    why = (
        "The tail of a kernel estimate comes from its bandwidth, and not from the data."
        if is_kernel
        else f"The fitted {sample.family} distribution has a bound, which the data cannot confirm."
    )
    yield Diagnostic(
        "tail_beyond_data",
        f"{name} has {values.size:,} measured values, from {values[0]:.4g} to {values[-1]:.4g}. {where} "
        f"{why} Pf may be far too low; compare a family that is known to suit this quantity.",
    )


def _small_sample(case: Case, name: str, sample: Sample, log_pf: float) -> Iterator[Diagnostic]:
    """The index scatters with the fit. The mean Pf over that scatter has the index/√(1 + variance)."""
    if (index := generalised_index(log_pf)) <= 0:
        return
    variance, is_bound = _variance_of_the_index(case, name, sample), False
    if variance is None:
        # As if one normal variable governed.
        variance, is_bound = (1 + index**2 / 2) / sample.values.size, True
    if (log_factor := float(log_tail(index / math.sqrt(1 + variance))) - log_pf) < math.log(_NOTABLE_FACTOR):
        return
    factor = float(f"{math.exp(min(log_factor, 700)):.2g}")
    remedy = (
        "`predictive: true` allows for that."
        if sample.family in ("normal", "lognormal")
        else "`predictive: true` allows for that, but only in a normal or lognormal variable."
    )
    yield Diagnostic(
        "small_sample",
        f"{name} is fitted to {sample.values.size:,} values, so its distribution is uncertain. The answer "
        f"takes it as exact, and {'could be' if is_bound else 'is'} roughly {factor:g} times too low for "
        f"that reason. {remedy}",
    )


@np.errstate(all="ignore")
def _variance_of_the_index(case: Case, name: str, sample: Sample) -> float | None:
    """By the delta method at the design point, with the inverse Fisher information as the fit's covariance.

    None without a design point, or if the fit is not regular, as where a bound decides the likelihood.
    """
    space = case.model.space
    if (u := _design_point(case)) is None or space.is_large:
        return None
    rows, z = space.indices(name), space.correlate(u[:, None])
    x, nodes = space.from_correlated(z), sample.law.to_physical(_NODES)
    slopes, scores = [], []
    for position in sample.free:
        ends, logs = [], []
        for moved in (sample.moved(position, sign * _STEP) for sign in (1, -1)):
            shifted = z.copy()
            for law, own in space.laws.items():
                if (mine := own[(own >= rows.start) & (own < rows.stop)]).size:
                    shifted[mine] = _on(law, moved).to_standard(x[mine])  # type: ignore[arg-type]
            ends.append(u @ space.decorrelate(shifted)[:, 0] / np.linalg.norm(u))
            logs.append(moved.log_density(nodes))
        slopes.append((ends[0] - ends[1]) / (2 * _STEP))
        scores.append((logs[0] - logs[1]) / (2 * _STEP))
    weighted = np.array(scores) * np.sqrt(scipy.stats.norm.pdf(_NODES) * (_NODES[1] - _NODES[0]))
    information = sample.values.size * weighted @ weighted.T
    if not (np.isfinite(information).all() and np.isfinite(slopes).all()):
        return None
    return float(slopes @ np.linalg.pinv(information) @ slopes)


def _on(law: Law, base: Law) -> Law:
    """The same cuts and extremes of another distribution."""
    return replace(law, base=_on(law.base, base)) if isinstance(law, Derived) else base
