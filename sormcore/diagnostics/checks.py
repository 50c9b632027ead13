"""Ways in which a g or a distribution can be other than was meant, however well it is sampled."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sormcore.base.checks import Floats
from sormcore.base.normal import generalised_index, log_tail
from sormcore.design_points.survey import Survey
from sormcore.estimators.result import Check
from sormcore.limit_state.model import Model
from sormcore.limit_state.outcomes import Caution
from sormcore.limit_state.problem import defaulted_variables, unused_names
from sormcore.limit_state.signatures import unused_warnings

_MOST_ZEROS = 0.05  # of Pf, however loose the target
_TYING_NOISE = 1e-6  # standard deviations; with less, ties are rarer than the finest target
_SORM_ERROR = 0.02  # what an unchecked answer is seldom better than, noise or none
_REMOTE = 9.0  # a depth with less than 1e-18 beyond it
_RAYS, _RAY_POINTS = 3, 8  # along which a pole is looked for, and the values of g on each
_FLAT_REACH = 0.01  # standard deviations, over which any smooth g changes in its last digits
_PAST_THE_SURFACE = 1.5  # standard deviations; under 1% of a mode's probability lies farther out
_POLE_GROWTH = 1000  # of |g| toward a change of sign, in `_HALVINGS` steps; a simple pole gives over 1e4
_HALVINGS = 16
_ALL_THE_VARIANCE = 0.9995  # of a field. Where one cell governs, the rest is 0.5% of Pf at β = 4
_NOTABLE_MISFIT = 0.01  # of a correlation
_EVENT = (
    "0 counts as failure. If g is an event, such as `force > strength`, write the margin, "
    "`strength - force`, or `where(event, -1, 1)`. If 0 does mean failure, return a negative value there."
)


def cautions(
    model: Model, survey: Survey, check: Check | None, log_pf: float | None, target: float
) -> list[Caution]:
    """They take a few calls of g, and those that the budget does not allow are left out."""
    probes = (
        _zeros(model, check.zeros if check else None, target),
        _flat(model, survey, log_pf),
        _changed(model, survey),
        _poles(model, survey, check),
    )
    found = _of_the_problem(model, survey, log_pf, target)
    if check and not (survey.design_points or model.noise.size) and True in model.nearest:
        # On coarse steps a search has no slope to measure the noise along. The way from a failure is one.
        with model.at_most(model.left):
            model.noise = model.noise_at(
                model.nearest[True], model.at(model.nearest[True]), -model.nearest[True]
            )
    return [*found, *_noise(model, survey, check, log_pf, target), *_affordable(model, probes)]


def frugal_cautions(
    model: Model, survey: Survey, zeros: float | None, log_pf: float | None, target: float
) -> list[Caution]:
    """Those that take a call or two. `zeros` is the share of Pf at which g is exactly 0, if it is known."""
    # The noise of g has not been measured, so it may be what the zeros come from.
    hint = " If rounded output ties with a limit, more digits would help."
    probes = (
        (replace(found, text=found.text + hint) for found in _zeros(model, zeros, target)),
        _changed(model, survey),
    )
    return [*_of_the_problem(model, survey, log_pf, target), *_affordable(model, probes)]


def _of_the_problem(model: Model, survey: Survey, log_pf: float | None, target: float) -> list[Caution]:
    """Those that take no call, and hold on any route."""
    return [*_ignored_inputs(model), *_of_variables(model, survey), *_untrusted_tails(model, log_pf, target)]


def _affordable(model: Model, probes: Iterable[Iterator[Caution]]) -> list[Caution]:
    found: list[Caution] = []
    for probe in probes:
        with model.at_most(model.left):
            found += probe
    return found


def _ignored_inputs(model: Model) -> Iterator[Caution]:
    yield from map(Caution, unused_warnings(unused_names(model.problem)))
    for name, argument in defaulted_variables(model.problem):
        yield Caution(
            f"The distribution of {name!r} keeps its default for {argument!r}. To make it depend on "
            "the variable of that name, remove the default."
        )
    if model.system and (names := model.system.left_out):
        yield Caution(f"`fails` leaves out {', '.join(names[:12])}, which cannot affect the system's Pf.")
    if model.problem.gradient and not model.has_gradient:
        yield Caution("`gradient` does not match differences of g, which were used instead. Check its units.")
    if model.ignored_hessian:
        yield Caution("`hessian` does not match differences of `gradient`, which were used instead.")


def _of_variables(model: Model, survey: Survey) -> Iterator[Caution]:
    space = model.space
    if space.discrete and (survey.design_points or survey.sketch):
        yield Caution(
            f"{space.labels[space.discrete[0]]} is discrete. A design point holds it at one value, so "
            "FORM and SORM leave its other values out; only a checked answer counts them."
        )
    for name, (_, modes) in space.fields.items():
        if modes.kept < _ALL_THE_VARIANCE:
            yield Caution(
                f"The {modes.size} modes of {name} keep {modes.kept:.1%} of its variance. The rest is "
                "left out, so Pf may be too low, above all where single cells govern."
            )
        if modes.misfit > _NOTABLE_MISFIT:
            yield Caution(
                f"No field of that distribution has quite the kernel of {name}. The nearest was taken, whose "
                f"correlations are off by up to {modes.misfit:.2f}."
            )


def _untrusted_tails(model: Model, log_pf: float | None, target: float) -> Iterator[Caution]:
    """Whatever lies beyond the depth to which a map holds can change Pf by its own probability at most."""
    matters = log_tail(_REMOTE) if log_pf is None else log_pf + math.log(target / 3)
    depth, side, label = min(
        (marginal.trusted_depth(sign), side, label)
        for label, marginal in zip(model.space.labels, model.space.marginals, strict=True)
        for sign, side in ((-1, "lower"), (1, "upper"))
    )
    if log_tail(depth) > matters:
        yield Caution(
            f"The {side} tail of {label} cannot be trusted beyond a probability of "
            f"{math.exp(log_tail(depth)):.1g}: its quantile could not be confirmed by its density there. "
            "The answer may be off by that much.",
            doubtful=True,
        )


def _noise(
    model: Model, survey: Survey, check: Check | None, log_pf: float | None, target: float
) -> Iterator[Caution]:
    if log_pf is None or not (survey.sites or check):
        return
    if check is None and not all(site.noise_measured for site in survey.design_points):
        yield Caution("The budget of calls left the noise of g unmeasured. Rounded output would spoil SORM.")
    site = min(survey.sites, key=lambda site: site.radius, default=None)
    radius, patch = (site.radius, site.patch) if site else (generalised_index(min(log_pf, 0)), None)
    noise = patch.expansion.noise if patch else model.noise
    # Rounding to the nearest value moves the surface by up to √3 times its scatter.
    effect = math.sqrt(3) * max(1.0, radius) * noise.relative
    if check is None and patch:
        effect = math.hypot(effect, patch.blur)
    if effect > (target if check else max(target, _SORM_ERROR)):
        yield Caution(
            f"g has noise of about {noise.size:.1g}, as from rounded output or a solver's tolerance. Without "
            f"it, Pf could differ by about {effect:.{int(effect < 0.01)}%}. More digits would help."
        )


def _zeros(model: Model, zeros: float | None, target: float) -> Iterator[Caution]:
    if zeros is not None:
        if zeros > min(target, _MOST_ZEROS):
            share = f"{zeros:.{int(zeros < 0.1)}%}"
            ties = (
                f"g has noise of about {model.noise.size:.1g}, as from rounded output, which can tie with a "
                "limit. More digits would help. "
            ) * (model.noise.relative > _TYING_NOISE)
            yield Caution(f"{ties}g is exactly 0 in {share} of the failures, and {_EVENT}", doubtful=True)
    elif (zero := model.nearest_zero) is not None and not model.noise.size:
        # A search may land on 0 by chance, but not also a little way off, outward and to the sides.
        aside = np.random.default_rng(0).standard_normal((model.n, 1)) / math.sqrt(model.n)
        outward = zero[:, None] * (1 + 0.1 / max(float(np.linalg.norm(zero)), 0.1))
        if (model(outward + 0.02 * aside * np.array([1, -1])) == 0).all():
            yield Caution(f"g is exactly 0 all around {model.describe(zero)}, and {_EVENT}", doubtful=True)


def _flat(model: Model, survey: Survey, log_pf: float | None) -> Iterator[Caution]:
    """Rounding can be so coarse that too few of its steps are met to measure it."""
    if log_pf is None and survey.origin_value and not (survey.sites or model.noise.size):
        nearby = _FLAT_REACH * np.random.default_rng(0).standard_normal((model.n, 2))
        if (model(nearby) == survey.origin_value).all():
            yield Caution(
                "g does not change near the medians, so it gives a search no slope. If that is the noise of "
                "rounded output, more digits would help."
            )


def _changed(model: Model, survey: Survey) -> Iterator[Caution]:
    """A g that keeps state gives one answer early and another late."""
    first = survey.origin_value
    origin = np.zeros(model.n)
    if not np.isfinite(first) or math.isclose(last := model.at(origin), first, rel_tol=1e-9):
        return
    # Arrays and single points may round differently, and a solver's tolerance is noise, not drift.
    nearby = model.at(np.full(model.n, 1 / math.sqrt(model.n)))
    allowed = max(1e-6 * abs(nearby - last), 10 * model.noise_at(origin, last, origin).size)
    if not abs(last - first) <= allowed:
        yield Caution(
            f"g gave {first:.6g} at {model.describe(origin)} at the start, and {last:.6g} at the end. It "
            "must depend on its arguments alone, and keep nothing from one call to the next.",
            doubtful=True,
        )


def _poles(model: Model, survey: Survey, check: Check | None) -> Iterator[Caution]:
    """`r/s - 1` fails wherever s < 0, and an amplification 1/(1 − p/pₑ) is safe again beyond buckling."""
    if check is None:
        return
    rng = np.random.default_rng(0)
    ends = [site.u for site in survey.design_points[:_RAYS]]
    # A search may have stopped at the pole itself, so only design points explain a failure here.
    strays = replace(survey, sites=tuple(survey.design_points)).apart(check.failing)
    if (weights := check.weights * strays).sum() > check.error * check.weights.sum():
        ends += list(check.failing[:, rng.choice(weights.size, _RAYS, p=weights / weights.sum())].T)
    for end in ends:
        stretch = 1 + _PAST_THE_SURFACE / max(float(np.linalg.norm(end)), 0.1)
        # The end itself is among the points, a little beyond the surface, so that a thin band shows.
        points = np.outer(end, np.sort(np.append(np.linspace(0, stretch, _RAY_POINTS), 1.001)))
        g = model(points)
        for i in np.flatnonzero(g[:-1] * g[1:] < 0):
            if (pole := _pole_between(model, points[:, i : i + 2], g[i : i + 2])) is not None:
                yield Caution(
                    f"g changes sign through infinity near {model.describe(pole)}, as where a denominator "
                    "is 0. The answer is that of g as written; check that its sign is right on both sides."
                )
                return


def _pole_between(model: Model, ends: Floats, g: Floats) -> Floats | None:
    """Bisects a change of sign for as long as |g| grows toward it."""
    ends, g, start = ends.copy(), g.copy(), np.abs(g).min()
    shrunk = 0
    for _ in range(_HALVINGS):
        middle = ends.mean(axis=1)
        value = model.at(middle)
        side = int((value > 0) == (g[1] > 0))
        shrunk += not abs(value) > abs(g[side])
        if shrunk > 2:
            return None
        ends[:, side], g[side] = middle, value
    return middle if np.abs(g).min() > _POLE_GROWTH * start else None
