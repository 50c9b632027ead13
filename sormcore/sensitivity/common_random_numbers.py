"""d ln Pf/dτ as a central difference with common random numbers. It holds for any g.

Pf at τ + h and at τ − h is estimated from the same samples, so only the samples that change sides, between
safe and failing, contribute. The share of Pf that changes sides is called the band, and h is chosen to give a
wanted band.

That h can be so long that the curvature of g in τ would bias a plain difference. So G is replaced by its
tangent in τ, provided that the tangent moves the same samples across the surface as τ itself does. The
tangent fails that test where τ moves a jump, or where G is far from linear beside the surface.
"""

import math
from collections.abc import Callable

import numpy as np

from sormcore.base.checks import Floats, Indices
from sormcore.sensitivity.changes import Change
from sormcore.sensitivity.integrals import Sample, Slope

# The relative bias is at most band²/12, and the relative standard error is 1/√(band × effective samples). The
# bias is under half of that error if band⁵ ≤ 36/samples.
_BIAS_BALANCE, _BAND_BOUNDS = 36.0, (0.2, 0.6)
_NEAR_BANDS = 1.5  # half of the calls go to samples within this many bands of the surface
_USUAL_CALLS, _MOST_CALLS = 6, 11  # calls for each sample, on the usual and the longest path of `difference`
# With fewer samples than the first number, too few change sides. The second number is taken even if that
# exceeds the calls aimed at, as long as the budget allows.
_LEAST_SAMPLES, _FEW_SAMPLES = 300, 400
# The least factor by which the failures that turn safe must grow when the step is quadrupled. Where Pf is
# exponential in τ, the factor is 2.7 at the widest band.
_GROWTH = 2.2
_DITHER = 2.0  # random scatter added to g, in units of its noise: enough to fill the gaps of a rounded g
_AGREE = 2.5  # standard errors within which two differences agree. Chance exceeds that once in 80 times
_Pair = tuple[Floats, Floats]  # G at τ + step and at τ − step
_PairAtStep = Callable[[float], _Pair]


LEAST_CALLS = (_USUAL_CALLS + 1) * _FEW_SAMPLES


def difference(sample: Sample, change: Change, calls: float) -> Slope | None:
    """d ln Pf/dτ from about `calls` calls of g, or None if the budget allows too few samples."""
    count = int(
        min(sample.g.size, max(calls / _USUAL_CALLS, _FEW_SAMPLES), 0.8 * sample.model.left / _MOST_CALLS)
    )
    if count < _LEAST_SAMPLES:
        return None
    band = float(np.clip((_BIAS_BALANCE / min(sample.effective, count)) ** 0.2, *_BAND_BOUNDS))
    chosen, weights = _likely_to_change_side(sample, band, count)
    count, failing = chosen.size, sample.failing[chosen]
    u, x = sample.u.take(chosen, axis=1), sample.x.take(chosen, axis=1)
    # A rounded g has the same value at many samples, and without dither those would all change sides at once.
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
    # Where G jumps within even this short step, the sample's slope is set to 0.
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
    return _with_tangent(
        tangent, weights, _before_saturation(np.abs(g / slope)[failing], weights[failing], step)
    )


def _likely_to_change_side(sample: Sample, band: float, count: int) -> tuple[Indices, Floats]:
    """A subsample and its weights. Half has small |G|. The rest may lie anywhere, in case τ moves a jump."""
    near, sizes = sample.weight_nearer < _NEAR_BANDS * band, sample.capped_weights
    return sample.thinned(sizes * (1 / sizes.sum() + near / (sizes @ near)), count)


def _before_saturation(crossings: Floats, weights: Floats, step: float) -> float:
    """Shorten the step until the number of failures that turn safe still grows with the step.

    If τ moves only a minor failure mode, the band asks for more failures than that mode has. `crossings`
    holds, for each failing sample, the step at which it turns safe.
    """
    crossings = np.where(crossings > 0, crossings, np.inf)
    while weights @ (crossings < 4 * step) < _GROWTH * (weights @ (crossings < step)):
        step /= 1.5
    return step


def _move_alike(one: _Pair, other: _Pair, weights: Floats) -> bool:
    """Whether two pairs give the same difference of Pf. They share their samples, so a slight bias shows."""
    ours, theirs = ((~(up > 0)).astype(float) - ~(down > 0) for up, down in (one, other))
    apart = weights * (ours - theirs)
    allowed = max(_AGREE * np.linalg.norm(apart), 0.3 * np.linalg.norm(weights * ours))
    return bool(abs(apart.sum()) <= allowed)


def _without_tangent(actual: _PairAtStep, moved: _Pair, weights: Floats, step: float) -> Slope | None:
    """Shrink the step until the difference agrees with that over three times the step, so has little bias."""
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
    sides: _PairAtStep, weights: Floats, wanted: float, step: float, widest: float, tries: int = 6
) -> float:
    """A step, no longer than `widest`, whose band is within a factor of 1.3 of the `wanted` one."""
    for _ in range(tries):
        up, down = (~(side > 0) for side in sides(step))
        some = weights[: up.size]
        rarer = min(some @ up, some @ ~up)
        band = float(some @ (up != down) / rarer) if rarer else math.inf
        if wanted / 1.3 < band < 1.3 * wanted:
            break
        step = min(widest, step * min(max(wanted / band if band else 10, 0.02), 10))
    return step


def _with_tangent(tangent: _PairAtStep, weights: Floats, step: float) -> Slope | None:
    """Shrink the step until the difference agrees with that over a quarter of the step. It costs no call."""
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
