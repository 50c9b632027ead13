"""d ln Pf/dτ as a central difference, from the samples that change sides. It holds for any g."""

import math
from collections.abc import Callable

import numpy as np

from sormcore.checks import Floats
from sormcore.problems.changes import Change
from sormcore.problems.integrals import MIN_SAMPLES, Sample, Slope

_BAND = 0.2  # the share of Pf that should change sides; the bias is then about 0.2%
_Sides = Callable[[float], tuple[Floats, Floats]]  # step -> G at τ + step and at τ − step


def difference(sample: Sample, change: Change, calls: float) -> Slope | None:
    """A step large enough to move many samples could be far too large for g's own dependence on τ. So G is
    continued along its tangent in τ, unless τ moves a jump of G, which no tangent shows.
    """
    count = int(min(sample.g.size, 0.12 * calls))
    if count < MIN_SAMPLES:
        return None
    g, weights = sample.g[:count], sample.weights[:count]

    def actual(step: float, size: int = count) -> tuple[Floats, Floats]:
        up, down = (change.shifted(sample.u[:, :size], sample.x[:, :size], sign * step) for sign in (1, -1))
        return up, down

    def lost(up: Floats, down: Floats) -> bool:
        new = np.isnan(up + down) & np.isfinite(g[: up.size])
        return bool(weights[: up.size] @ new > 1e-3 * (weights[: up.size] @ sample.failing[: up.size]))

    def trial(step: float) -> tuple[Floats, Floats]:
        try:
            up, down = actual(step, max(count // 16, 100))
        except ValueError:
            up = down = np.full(100, np.nan)
        # Beyond the range of τ, every sample counts as changed, so that the step shrinks.
        return (np.ones(up.size), -np.ones(up.size)) if lost(up, down) else (up, down)

    if lost(*(near := actual(change.step))):
        raise ValueError("g has no value on one side of it")
    # A sample with a jump inside even this step has no slope.
    slope = np.nan_to_num((near[0] - near[1]) / (2 * change.step), posinf=0, neginf=0)
    slope[np.abs(near[0] + near[1] - 2 * g) > 0.5 * np.abs(near[0] - near[1])] = 0

    def tangent(step: float) -> tuple[Floats, Floats]:
        return g + step * slope, g - step * slope

    step = _step_for_band(trial, weights, 1e-3 * change.scale, (0.1 if change.value else 100) * change.scale)
    if _moves_a_jump(g, actual(step / 16), actual(step / 8), weights):
        return _settled(actual, weights, step, 2)
    if not slope.any():
        return _log_difference(tangent, weights, step)
    return _settled(tangent, weights, _step_for_band(tangent, weights, step, math.inf, 30), 6)


def _moves_a_jump(
    g: Floats, half: tuple[Floats, Floats], whole: tuple[Floats, Floats], weights: Floats
) -> bool:
    """Whether samples change sides all at once, in one half of the step, where a smooth G takes both."""
    jumped = flipped = 0.0
    for middle, end in zip(half, whole, strict=True):
        flips = ((g > 0) != (end > 0)) & np.isfinite(g + middle + end)
        sudden = np.minimum(np.abs(middle - g), np.abs(end - middle)) < 0.05 * np.abs(end - g)
        jumped, flipped = jumped + float(weights @ (flips & sudden)), flipped + float(weights @ flips)
    return jumped > 0.01 * flipped


def _step_for_band(sides: _Sides, weights: Floats, step: float, widest: float, tries: int = 6) -> float:
    for _ in range(tries):
        up, down = (~(side > 0) for side in sides(step))
        some = weights[: up.size]
        rarer = min(some @ up, some @ ~up)
        band = float(some @ (up != down) / rarer) if rarer else math.inf
        if _BAND / 1.5 < band < 1.5 * _BAND:
            break
        step = min(widest, step * float(np.clip(_BAND / band if band else 10, 0.02, 10)))
    return step


def _settled(sides: _Sides, weights: Floats, step: float, tries: int) -> Slope | None:
    """The difference at the first step that agrees with a quarter of itself."""
    coarse = _log_difference(sides, weights, step)
    for _ in range(tries):
        fine = _log_difference(sides, weights, step := step / 4)
        if coarse and fine and abs(coarse.value - fine.value) <= 4 * fine.error:
            return coarse
        coarse = fine
    raise ValueError("a difference of probabilities does not settle")


def _log_difference(sides: _Sides, weights: Floats, step: float) -> Slope | None:
    up, down = (~(side > 0) for side in sides(step))
    upper, lower = weights @ up, weights @ down
    if not (upper > 0 and lower > 0):
        return None
    influence = np.linalg.norm(weights * (up / upper - down / lower))
    # Even if no sample changed sides, the next one might have.
    one_more = (weights**2 @ up) / upper**2
    return Slope(math.log(upper / lower) / (2 * step), math.hypot(influence, one_more) / (2 * step))
