"""Many variables: from a start to the `Separable` of the failure mode that governs there."""

import math
from dataclasses import replace

import numpy as np

from sormcore.base.checks import Floats
from sormcore.estimators.line_sampling.roots import root
from sormcore.estimators.line_sampling.separable import Separable
from sormcore.limit_state.budget import Steps
from sormcore.limit_state.differences import length, own_gradient
from sormcore.limit_state.model import Model
from sormcore.limit_state.outcomes import GivenUp

_FIRST_STEP = 0.1  # standard deviations: clear of rounding, and short enough for a one-sided difference
_STEP = 0.5  # the bends that count are those over the spread of the failures; and this rides over noise
_GRADIENT_PAIRS = 8  # the mixed derivatives then add an eighth to the scatter that they cause anyway
_MISMATCH = 0.4  # of a gradient; rounding and the bending of g stay below it
_NEAR_SURFACE = 0.05
_DEEPER = 1.5 * _STEP
_NEAR_FAILURES = 0.75  # standard deviations across α, between the centre and the mean of the failures
_MAX_EXPANSIONS = 4
_LEADING = 0.5  # the importance from which a variable's own bend is mostly one along α
_LEAST_MIXING = 1e-3  # 1 − Σα⁴, which is 0 where α is an axis
_FARTHEST_GUESS = 4.0  # a usual β. A plane from the origin may miss the surface by far
KEPT_FOR_LINES = 30


def expansion_cost(model: Model) -> int:
    return 3 + 2 * (_GRADIENT_PAIRS if model.has_gradient else model.n)


def plane_at(model: Model, u: Floats, value: float) -> Separable | None:
    """None if g has no slope there."""
    if model.has_gradient:
        slope = own_gradient(model, u)
        if not np.isfinite(slope).all():
            raise GivenUp("`gradient` must have a value wherever g has one.")
        # Lines take their last step on trust, so a gradient in other units would give a wrong Pf.
        way = slope / length(slope) if slope.any() else np.full(model.n, model.n**-0.5)
        up, down = model(u[:, None] + _FIRST_STEP * np.outer(way, [1, -1]))
        model.has_gradient = not abs((up - down) / (2 * _FIRST_STEP) - length(slope)) > _MISMATCH * length(
            slope
        )
    if not model.has_gradient:
        steps = _FIRST_STEP * (-1.0) ** np.arange(model.n)  # by turns, since `min` is flat one way
        slope = (model(u[:, None] + np.diag(steps)) - value) / steps
    return _separable(model, u, value, slope, None)


def located(model: Model, mode: Separable, *, beside_others: bool) -> Steps[Separable]:
    """Expand where the line through the failures meets the surface, until they lie around that point.

    `beside_others`, that is done deeper in, since another mode may govern g just before the surface.
    """
    for _ in range(_MAX_EXPANSIONS):
        mean, alpha = mode.failures[0], mode.alpha
        if not mode.suits_lines:
            break
        foot, shift = mean - (alpha @ mean) * alpha, mean - mode.centre
        if mode.curved and length(shift - (alpha @ shift) * alpha) < _NEAR_FAILURES:
            break
        guess, fall = (float(part[0]) for part in crossings(mode, foot[:, None]))
        guess = guess if mode.curved else float(np.clip(guess, -_FARTHEST_GUESS, _FARTHEST_GUESS))
        t = model.alone(root(foot, alpha, guess, fall * mode.unit, _NEAR_SURFACE, blind=True))
        if not math.isfinite(t):
            break
        centre = foot + t * alpha
        if not mode.curved:
            yield (mode := replace(mode, centre=centre, value=0.0))
        if model.left < expansion_cost(model) + (KEPT_FOR_LINES if mode.curved else 0):
            break
        if (expanded := _expanded(model, centre + _DEEPER * beside_others * alpha)) is None:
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
    if model.has_gradient:
        # Hutchinson's estimate of the Hessian's diagonal.
        steps = _STEP * np.random.default_rng(0).choice([-1.0, 1.0], (_GRADIENT_PAIRS, n))
        up, down = (
            np.array([own_gradient(model, centre + sign * step) for step in steps]) for sign in (1, -1)
        )
        slope, bends = (up + down).mean(axis=0) / 2, ((up - down) / steps).mean(axis=0) / 2
    else:
        up, down = np.split(model(centre[:, None] + _STEP * np.hstack([np.eye(n), -np.eye(n)])), 2)
        slope, bends = (up - down) / (2 * _STEP), (up - 2 * value + down) / _STEP**2
    mode = _separable(model, centre, value, slope, bends)
    return mode and _straightened(model, mode)


def _straightened(model: Model, mode: Separable) -> Separable:
    """The same surface, with less of a bend along its normal, which only says how g is written.

    For a function of a sum, that bend shows in every variable, and would pass for curvature.
    """
    squares, bends = mode.slope**2, mode.bends.copy()
    ends = mode.centre[:, None] + _STEP * np.outer(mode.slope, [1, -1])
    if model.has_gradient:
        along = (own_gradient(model, ends[:, 0]) - own_gradient(model, ends[:, 1])) @ mode.slope / (2 * _STEP)
    else:
        along = (model(ends).sum() - 2 * mode.value * mode.unit) / _STEP**2
    if math.isfinite(along):
        bends -= (
            squares * (along / mode.unit - bends @ squares) / max(1 - float(squares @ squares), _LEAST_MIXING)
        )
    # On the surface a leading variable follows from the others, so they can take over its bend.
    if squares[leading := squares.argmax()] > _LEADING:
        own = bends[leading]
        bends += own * squares / squares[leading]
        bends[leading] = 0
    return replace(mode, bends=bends)


def _separable(
    model: Model, centre: Floats, value: float, slope: Floats, bends: Floats | None
) -> Separable | None:
    # A difference across the step of a discrete variable is no slope. Lines meet its values by chance.
    steps = np.isin(model.space.owners, model.space.discrete)
    slope, given = (np.where(steps, 0.0, part) for part in (slope, 0.0 if bends is None else bends))
    unit = length(slope)
    if not (0 < unit < math.inf and math.isfinite(value) and np.isfinite(given).all()):
        return None
    return Separable(centre, value / unit, slope / unit, given / unit, unit, bends is not None)
