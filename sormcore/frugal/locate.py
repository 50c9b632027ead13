"""Many variables: from a start to the `Separable` of the failure mode that governs there."""

import math
from dataclasses import replace

import numpy as np

from sormcore.checks import Floats
from sormcore.frugal.roots import root
from sormcore.frugal.separable import Separable
from sormcore.model.budget import Steps
from sormcore.model.calls import Model
from sormcore.model.differences import length, own_gradient

_FIRST_STEP = 0.1  # standard deviations: clear of rounding, and short enough for a one-sided difference
_STEP = 1.0  # the bends that count are those over the spread of the failures, not those at a point
_GRADIENT_PAIRS = 8  # the mixed derivatives then add an eighth to the scatter that they cause anyway
_NEAR_SURFACE = 0.05
_NEAR_FAILURES = 0.75  # standard deviations across α, between the centre and the mean of the failures
_MAX_EXPANSIONS = 4
_ONE_AXIS = 0.5  # Σα⁴, above which a bend along α cannot be told from that of its leading variable
KEPT_FOR_LINES = 30


def expansion_cost(model: Model) -> int:
    return 3 + 2 * (_GRADIENT_PAIRS if model.problem.gradient else model.n)


def plane_at(model: Model, u: Floats, value: float) -> Separable | None:
    """None if g has no slope there."""
    if model.problem.gradient:
        slope = own_gradient(model, u)
    else:
        steps = _FIRST_STEP * (-1.0) ** np.arange(model.n)  # by turns, since `min` is flat one way
        slope = (model(u[:, None] + np.diag(steps)) - value) / steps
    return _separable(u, value, slope, None)


def located(model: Model, mode: Separable) -> Steps[Separable]:
    """Expand where the line through the failures meets the surface, until they lie around that point."""
    for _ in range(_MAX_EXPANSIONS):
        mean, alpha = mode.failures[0], mode.alpha
        if not mode.suits_lines:
            break
        foot, shift = mean - (alpha @ mean) * alpha, mean - mode.centre
        if mode.curved and length(shift - (alpha @ shift) * alpha) < _NEAR_FAILURES:
            break
        guess, fall = (float(part[0]) for part in crossings(mode, foot[:, None]))
        t = model.alone(root(foot, alpha, guess, fall * mode.unit, _NEAR_SURFACE))
        if not math.isfinite(t):
            break
        centre = foot + t * alpha
        if not mode.curved:
            yield (mode := replace(mode, centre=centre, value=0.0))
        if model.left < expansion_cost(model) + (KEPT_FOR_LINES if mode.curved else 0):
            break
        if (expanded := _expanded(model, centre)) is None:
            break
        yield (mode := expanded)
    return mode


def crossings(mode: Separable, feet: Floats) -> tuple[Floats, Floats]:
    """For lines along α: where the parabolas put the surface, and how fast they fall there."""
    alpha = mode.alpha
    start = float(alpha @ mode.failures[0])
    u = feet + start * alpha[:, None]
    usual = -float(alpha @ mode.gradient(mode.failures[0][:, None])[:, 0])
    least = max(usual, 1e-3) / 4  # a line that the parabolas do not cross still gets a guess
    value, fall = mode(u), np.maximum(-alpha @ mode.gradient(u), least)
    there = np.sqrt(np.maximum(fall**2 - 2 * (mode.bends @ alpha**2) * value, least**2))
    return start + 2 * value / (fall + there), there


def _expanded(model: Model, centre: Floats) -> Separable | None:
    value, n = model.at(centre), model.n
    if model.problem.gradient:
        # Hutchinson's estimate of the Hessian's diagonal.
        steps = _STEP * np.random.default_rng(0).choice([-1.0, 1.0], (_GRADIENT_PAIRS, n))
        up, down = (
            np.array([own_gradient(model, centre + sign * step) for step in steps]) for sign in (1, -1)
        )
        slope, bends = (up + down).mean(axis=0) / 2, ((up - down) / steps).mean(axis=0) / 2
    else:
        up, down = np.split(model(centre[:, None] + _STEP * np.hstack([np.eye(n), -np.eye(n)])), 2)
        slope, bends = (up - down) / (2 * _STEP), (up - 2 * value + down) / _STEP**2
    if (mode := _separable(centre, value, slope, bends)) is None:
        return None
    # How g is written bends G along its normal. That leaves the surface alone, but shows in every variable.
    squares = mode.slope**2
    if squares @ squares < _ONE_AXIS:
        step = _STEP / 2
        ends = model(centre[:, None] + step * np.outer(mode.slope, [1, -1]))
        along = (ends.sum() - 2 * value) / step**2 / mode.unit
        if math.isfinite(along):
            mode = replace(
                mode, bends=mode.bends - squares * (along - mode.bends @ squares) / (1 - squares @ squares)
            )
    return mode


def _separable(centre: Floats, value: float, slope: Floats, bends: Floats | None) -> Separable | None:
    unit, given = length(slope), np.zeros(centre.size) if bends is None else bends
    if not (0 < unit < math.inf and math.isfinite(value) and np.isfinite(given).all()):
        return None
    return Separable(centre, value / unit, slope / unit, given / unit, unit, bends is not None)
