"""Chooses, for each τ, how dPf/dτ is estimated, and divides the calls of g among the estimates.

All the estimates share one fresh sample. If τ only changes a density, the score function gives the derivative
with no further call. If τ enters g, the domain integral (D 7) is used where its conditions hold. A finite
difference with common random numbers tests that integral, and replaces it elsewhere. If Pf itself was not
sampled, the derivative comes from the motion of the design points.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from sormcore.base.checks import Floats
from sormcore.design_points.laplace import Likeliest
from sormcore.design_points.second_order import SecondOrder
from sormcore.estimators.answer import Answer
from sormcore.limit_state.budget import OutOfCalls
from sormcore.limit_state.model import Model
from sormcore.limit_state.problem import Problem, space_of
from sormcore.quadratic.methods import failure_probability
from sormcore.quadratic.methods.exact import log_pf_gradient
from sormcore.sensitivity import common_random_numbers
from sormcore.sensitivity.changes import Change
from sormcore.sensitivity.integrals import Flux, Sample, Slope
from sormcore.sensitivity.motion import Motion, log_slope
from sormcore.sensitivity.result import NO_BUDGET, Sensitivity, no_sensitivity
from sormcore.sensitivity.steps import changes, moment_rows

# Calls for the sensitivities over calls for Pf. The whole solve then costs under four times as much as Pf.
_CALLS_RATIO = 2.7
# The share of those calls that goes to the fresh sample. The second applies if no τ needs further calls.
_SAMPLE_SHARE, _ONLY_SAMPLE_SHARE = 0.35, 0.9
_FLUX_SHARE = 0.7  # of the calls left after that, for the domain integral. The differences get the rest
# A smaller sample gives no useful derivative. The upper limits, on points and on numbers held, save memory.
_LEAST_SAMPLES, _MOST_SAMPLES, _SAMPLE_VALUES = 500, 200_000, 2**23
_ON_EACH_SIDE = 30  # the fewest failing samples, and the fewest safe ones, that give a usable standard error
_PROBES = 100  # samples at which g is tested for dependence on τ. About half lie beside the surface
_DISAGREE = 4  # standard errors between the integral and the difference, which chance alone rarely gives
_LESS_PRECISE = 3  # an integral with this many times the error of the difference is the worse answer

Found = tuple[Slope | None, str, str]  # the slope, its method, and a note


def refuse_clashing_names(problem: Problem) -> None:
    for name in problem.parameters:
        label, _, moment = name.rpartition(".")
        if moment in ("mean", "std") and label in moment_rows(space_of(problem)):
            raise ValueError(f"the parameter {name!r} has the name of a variable's sensitivity; rename it")


def find_sensitivities(
    model: Model,
    second: SecondOrder,
    likeliest: Sequence[Likeliest | None],
    answer: Answer,
    rng: np.random.Generator,
    calls: float | None = None,
    why_unknown: Callable[[Change], str] = lambda _: "",
) -> dict[str, Sensitivity]:
    """The sensitivity of `answer` to each τ, by name.

    `calls` is the number of calls to aim at. It is exceeded only where a parameter would otherwise get no
    value. `why_unknown` gives the reason why the model cannot show the effect of a τ, or "" if it can.
    """
    assert answer.log_pf is not None
    log_pf, sampled = answer.log_pf, answer if answer.samples or (answer.density and answer.error) else None
    pf, end = math.exp(log_pf), model.calls + (calls or _CALLS_RATIO * model.calls)
    seen = np.zeros(model.n) if model.nearest_failure is None else model.nearest_failure
    near = second.quadratics[0].u if second.quadratics else seen
    wanted = list(
        changes(model, near, second.quadratics[0].expansion.noise if second.quadratics else model.noise)
    )
    results = {
        change.name: no_sensitivity(why) for change in wanted if (why := _obstacle(change, why_unknown))
    }
    names, wanted = (
        [change.name for change in wanted],
        [change for change in wanted if change.name not in results],
    )
    # If Pf was not sampled, dPf/dτ needs every design point's motion. Otherwise only the first is reported.
    motions = [Motion(model, quadratic) for quadratic in second.quadratics[: None if sampled is None else 1]]
    local = [
        (_first_order(second, likeliest, c, log_pf), [_design_point_slopes(motion, c) for motion in motions])
        for c in wanted
    ]
    by_beta = _by_beta(second, log_pf) if sampled is None and second.quadratics else None
    for change, (first, moves), (slope, method, note) in zip(
        wanted, local, _from_samples(wanted, sampled, end, rng), strict=True
    ):
        value, error, moved = None, None, moves[0] if moves else None
        if slope is not None and sampled is not None:
            value, error = slope.value, math.hypot(slope.error, slope.value * (sampled.error or 0))
        elif by_beta is not None and all(moves):
            value, method = float(by_beta @ [move[0] for move in moves if move]), "design_point"
        elif change.lost_in_noise and sampled is None:
            note = "its effect is lost in the noise of g"
        results[change.name] = Sensitivity(
            value=None if value is None else pf * value,
            error=error / abs(value) if value and error is not None else None,
            standard_error=None if error is None else pf * error,
            elasticity=None if value is None else change.value * value + 0.0,
            method="none" if value is None else method,
            first_order=None if first is None else pf * first,
            beta=moved and moved[0],
            x=moved and model.space.named(moved[1]),
            note=note,
        )
    return {name: results[name] for name in names}


def _obstacle(change: Change, why_unknown: Callable[[Change], str]) -> str:
    try:
        _ = change.rows and change.spaces
    except ValueError as error:
        return str(error)
    return why_unknown(change)


def _first_order(
    second: SecondOrder, likeliest: Sequence[Likeliest | None], change: Change, log_pf: float
) -> float | None:
    """d ln Pf/dτ to first order, from Laplace's approximation at the points of maximum likelihood."""
    points = [point for point in likeliest if point is not None]
    if points and len(points) == len(likeliest) and all(point.log_pf < 0 for point in points):
        with suppress(ValueError, OutOfCalls):
            if change.lacks_score or change.lost_in_noise:
                return None
            total = second.shares @ [
                np.exp(point.log_pf - log_pf) * log_slope(change, point) for point in points
            ]
            return float(total) if np.isfinite(total) else None
    return None


def _by_beta(second: SecondOrder, log_pf: float) -> Floats:
    """∂ ln Pf/∂β of the SORM answer for each design point, with the curvatures held."""
    surfaces = [quadratic.paraboloid for quadratic in second.quadratics]
    slopes = [np.exp(failure_probability(s).log_pf - log_pf) * log_pf_gradient(s).beta for s in surfaces]
    return np.asarray(second.shares * slopes)


def _design_point_slopes(motion: Motion, change: Change) -> tuple[float, Floats] | None:
    if change.lost_in_noise:
        return None
    with suppress(ValueError, OutOfCalls):
        beta_slope, x_slope = motion.along(change)
        return (beta_slope, x_slope) if np.isfinite(x_slope).all() else None
    return None


def _from_samples(
    wanted: list[Change], sampled: Answer | None, end: float, rng: np.random.Generator
) -> list[Found]:
    if not wanted:
        return []
    model = wanted[0].model
    if sampled is None or sampled.density is None:
        note = (
            "the answer was not checked by sampling"
            if sampled is None
            else f"{sampled.method.replace('_', ' ')} gives no derivatives"
        )
        return [(None, "none", note)] * len(wanted)
    share = _SAMPLE_SHARE if any(map(_may_need_calls, wanted)) else _ONLY_SAMPLE_SHARE
    count = int(
        min(
            share * (end - model.calls),
            _MOST_SAMPLES,
            _SAMPLE_VALUES // len(model.space.labels),
            model.left // 2,
        )
    )
    if count < _LEAST_SAMPLES:
        return [(None, "none", NO_BUDGET)] * len(wanted)
    sample = Sample(model, sampled.density, count, rng)
    if min(sample.failing.sum(), (~sample.failing).sum()) < _ON_EACH_SIDE:
        return [(None, "none", "too few samples lie on one side of the surface")] * len(wanted)

    found: dict[Change, Found] = {}
    # Each τ that needs further calls of g, and whether the domain integral may hold for that τ.
    costly: dict[Change, bool] = {}
    for change in wanted:
        try:
            some = sample.x[:, :_PROBES]
            if change.lacks_score:
                costly[change] = False
            elif not change.is_parameter or (change.rows and not change.reaches_g(some)):
                found[change] = sample.score(change), "score", ""
            else:
                # Even if ∂g/∂τ is 0, τ may move a jump of g, which only the difference can show.
                costly[change] = bool(change.g_slope(some).any())
        except (ValueError, OutOfCalls) as error:
            found[change] = None, "none", str(error) or NO_BUDGET
    smooth_ones = sum(costly.values())
    left = end - model.calls
    for_flux = min(_FLUX_SHARE * left, left - common_random_numbers.LEAST_CALLS * len(costly))
    flux = Flux(sample, for_flux, smooth_ones, wanted[0].noise) if smooth_ones else None
    for position, (change, smooth) in enumerate(costly.items()):
        try:
            calls = (end - model.calls) / (len(costly) - position)
            found[change] = _integral_or_difference(sample, flux if smooth else None, change, calls)
        except (ValueError, OutOfCalls) as error:
            found[change] = None, "none", str(error) or NO_BUDGET
    unsettled = (None, "none", "one sample dominates the estimate")
    # A surrogate's error is the share of Pf that may lie where the surrogate does not put it.
    misplaced = (sampled.error or 0.0) if sampled.surrogate else 0.0
    results = (found[change] if found[change][0] or found[change][2] else unsettled for change in wanted)
    return [
        (slope and _with_surrogate_error(slope, sample, change, misplaced), method, note)
        for change, (slope, method, note) in zip(wanted, results, strict=True)
    ]


def _may_need_calls(change: Change) -> bool:
    return change.is_parameter or bool(change.lacks_score)


def _with_surrogate_error(slope: Slope, sample: Sample, change: Change, misplaced: float) -> Slope:
    """Widen the error, even of a slope of 0, since the `misplaced` share of Pf may have any score."""
    if not misplaced or not change.has_density:
        return slope
    return Slope(slope.value, math.hypot(slope.error, misplaced * sample.score_deviation(change)))


def _integral_or_difference(sample: Sample, flux: Flux | None, change: Change, calls: float) -> Found:
    """The domain integral if it applies and agrees with the finite difference; otherwise the difference.

    `flux` is None if ∂g/∂τ was 0 at every probe, which leaves only the score term of the integral.
    """
    integral, method = None, "divergence"
    if change.lacks_score:
        note = change.lacks_score
    elif flux is None:
        integral, method, note = sample.score(change), "score", "one sample dominates the domain integral"
    elif not (note := flux.obstacle):
        integral, note = flux.integral(change), "one sample dominates the domain integral"
    difference = common_random_numbers.difference(sample, change, calls)
    if difference is None:
        return None, "none", NO_BUDGET
    if integral is not None:
        if abs(integral.value - difference.value) > _DISAGREE * math.hypot(integral.error, difference.error):
            note = "the domain integral disagrees with a difference of probabilities"
        elif not integral.error:
            note = "g has no slope in it"  # only the difference's error allows for an effect too small to see
        elif integral.error > _LESS_PRECISE * difference.error:
            note = "the domain integral is much the less precise"
        else:
            return integral, method, ""
    return difference, "difference", note
