"""d ln Pf/dτ as a central difference, from the samples that change sides. It holds for any g."""

import math
from collections.abc import Callable

import numpy as np

from sormcore.base.checks import Floats, Indices
from sormcore.sensitivity.changes import Change
from sormcore.sensitivity.integrals import Sample, Slope

# The band is the share of Pf that should change sides. Its bias is at most a twelfth of its square, and is
# kept under half of the standard error, which is 1/√(band × effective samples).
_BIAS_BALANCE, _BAND_BOUNDS = 36.0, (0.2, 0.6)
_NEAR_BANDS = 1.5  # samples within so many bands of the surface get half of the calls
_HEAVY = 0.9  # a safe sample gets no more attention than the failing one at this quantile of their weights
_USUAL_CALLS, _MOST_CALLS = 6, 11  # for one sample, on the usual and the longest way through `difference`
_LEAST_SAMPLES, _FEW_SAMPLES = 300, 400  # so few are taken whatever the aim, if the budget allows
_GROWTH = 2.2  # of the failures that turn safe, over four times the step; 2.7 at the widest band
_DITHER = 2.0  # times the noise: enough to fill the gaps between the values of a rounded g
_AGREE = 2.5  # standard errors
_Pair = tuple[Floats, Floats]  # G at τ + step and at τ − step
_Sides = Callable[[float], _Pair]


LEAST_CALLS = (_USUAL_CALLS + 1) * _FEW_SAMPLES


def difference(sample: Sample, change: Change, calls: float) -> Slope | None:
    """A step large enough to move many samples could be far too large for g's own dependence on τ. So G is
    continued along its tangent in τ, if that moves the same samples across as τ itself does. It does not
    where τ moves a jump, or where G is far from linear beside its surface.
    """
    count = int(
        min(sample.g.size, max(calls / _USUAL_CALLS, _FEW_SAMPLES), 0.8 * sample.model.left / _MOST_CALLS)
    )
    if count < _LEAST_SAMPLES:
        return None
    band = float(np.clip((_BIAS_BALANCE / min(sample.effective, count)) ** 0.2, *_BAND_BOUNDS))
    chosen, weights = _likely_to_change_side(sample, band, count)
    count, u, x, failing = chosen.size, sample.u[:, chosen], sample.x[:, chosen], sample.failing[chosen]
    # The values of a rounded g lie on a lattice, whose rows would change sides all at once.
    noise = change.noise.size
    dither = _DITHER * noise * sample.rng.standard_normal(count) if noise else np.zeros(count)
    g = sample.g[chosen] + dither

    def actual(step: float, size: int = count) -> _Pair:
        up, down = (change.shifted(u[:, :size], x[:, :size], sign * step) + dither[:size] for sign in (1, -1))
        new = np.isnan(up + down) & ~np.isinf(up - down) & np.isfinite(g[:size])
        if weights[:size] @ new > 1e-3 * (weights[:size] @ failing[:size]):
            raise ValueError("g has no value on one side of it")
        return up, down

    def trial(step: float) -> _Pair:
        try:
            return actual(step, max(count // 16, 100))
        except ValueError:
            # Beyond the range of τ, every sample counts as changed, so that the step shrinks.
            return np.ones(100), -np.ones(100)

    up, down = actual(change.g_step)
    # A sample with a jump inside even this step has no slope.
    slope = np.nan_to_num((up - down) / (2 * change.g_step), posinf=0, neginf=0)
    slope[np.abs(up + down - 2 * g) > 0.5 * np.abs(up - down) + 10 * noise] = 0

    def tangent(step: float) -> _Pair:
        return g + step * slope, g - step * slope

    step = _step_for_band(
        trial, weights, band, 1e-3 * change.scale, (0.1 if change.value else 100) * change.scale
    )
    moved = actual(step)
    if not _move_alike(moved, tangent(step), weights):
        return _without_tangent(actual, moved, weights, step)
    if not slope.any():
        return _log_difference(moved, weights, step)
    step = _step_for_band(tangent, weights, band, step, math.inf, 30)
    return _settled(tangent, weights, _before_saturation(np.abs(g / slope)[failing], weights[failing], step))


def _likely_to_change_side(sample: Sample, band: float, count: int) -> tuple[Indices, Floats]:
    """A subsample, with its weights. Half is where |G| is small; the rest is anywhere, as for a jump."""
    rarer = min(sample.weights @ sample.failing, sample.weights @ ~sample.failing)
    order, near = np.argsort(np.abs(sample.g), kind="stable"), np.empty(sample.g.size, dtype=bool)
    near[order] = np.cumsum(sample.weights[order]) - sample.weights[order] < _NEAR_BANDS * band * rarer
    sizes = np.minimum(sample.weights, np.quantile(sample.weights[sample.failing], _HEAVY))
    return sample.thinned(sizes * (1 / sizes.sum() + near / (sizes @ near)), count)


def _before_saturation(crossings: Floats, weights: Floats, step: float) -> float:
    """A step at which the failures that turn safe still grow with it. `crossings` has that step for each.

    If τ moves only a minor mode, the band asks for more failures than that mode has.
    """
    crossings = np.where(crossings > 0, crossings, np.inf)
    while weights @ (crossings < 4 * step) < _GROWTH * (weights @ (crossings < step)):
        step /= 1.5
    return step


def _move_alike(one: _Pair, other: _Pair, weights: Floats) -> bool:
    """Whether the two give the same difference. They share their samples, so even a slight bias shows."""
    ours, theirs = ((~(up > 0)).astype(float) - ~(down > 0) for up, down in (one, other))
    apart = weights * (ours - theirs)
    allowed = max(_AGREE * np.linalg.norm(apart), 0.3 * np.linalg.norm(weights * ours))
    return bool(abs(apart.sum()) <= allowed)


def _without_tangent(actual: _Sides, moved: _Pair, weights: Floats, step: float) -> Slope | None:
    """The first difference that agrees with that over three times its step, and so has little bias left."""
    try:
        coarse = _log_difference(actual(3 * step), weights, 3 * step)
    except ValueError:
        coarse = None
    for shrink in (1, 3, 9, 27):
        fine = _log_difference(moved if shrink == 1 else actual(step / shrink), weights, step / shrink)
        if coarse and fine and abs(coarse.value - fine.value) <= _AGREE * fine.error:
            return fine
        coarse = fine
    raise ValueError("a difference of probabilities does not settle")


def _step_for_band(
    sides: _Sides, weights: Floats, wanted: float, step: float, widest: float, tries: int = 6
) -> float:
    for _ in range(tries):
        up, down = (~(side > 0) for side in sides(step))
        some = weights[: up.size]
        rarer = min(some @ up, some @ ~up)
        band = float(some @ (up != down) / rarer) if rarer else math.inf
        if wanted / 1.3 < band < 1.3 * wanted:
            break
        step = min(widest, step * float(np.clip(wanted / band if band else 10, 0.02, 10)))
    return step


def _settled(tangent: _Sides, weights: Floats, step: float) -> Slope | None:
    """The difference at the first step that agrees with a quarter of itself."""
    coarse = _log_difference(tangent(step), weights, step)
    for _ in range(6):
        step /= 4
        fine = _log_difference(tangent(step), weights, step)
        if coarse and fine and abs(coarse.value - fine.value) <= 4 * fine.error:
            return coarse
        coarse = fine
    raise ValueError("a difference of probabilities does not settle")


def _log_difference(sides: _Pair, weights: Floats, step: float) -> Slope | None:
    up, down = (~(side > 0) for side in sides)
    upper, lower = weights @ up, weights @ down
    if not (upper > 0 and lower > 0):
        return None
    influence = np.linalg.norm(weights * (up / upper - down / lower))
    # Even if no sample changed sides, the next one might have.
    one_more = (weights**2 @ up) / upper**2
    return Slope(math.log(upper / lower) / (2 * step), math.hypot(influence, one_more) / (2 * step))
