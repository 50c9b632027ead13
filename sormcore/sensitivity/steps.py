"""Every τ of a problem, each with a step that suits its scale and the noise of g."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sormcore.checks import Floats
from sormcore.model.budget import OutOfCalls
from sormcore.model.calls import Model
from sormcore.model.noise import Noise
from sormcore.model.problem import Problem, space_of
from sormcore.sensitivity.changes import Change, Variation
from sormcore.variables.families import with_moment

_WIDEST_STEP = 0.05  # of τ: the central difference of a cube is then good to 0.1%, and of its inverse to 1%
_CLEAR, _FAINT = 300, 15  # times the noise: a change of g that gives a slope to 0.3%, and one that gives 5%
_LINEAR = 0.02  # by which the slope may differ from that at half the step
_STANDS_FOR_ZERO = 1e-9  # a parameter this small that has no effect is taken for rounding error about 0


def changes(model: Model, near: Floats, noise: Noise) -> Iterator[Change]:
    """Every parameter, mean and standard deviation. `near` is a point at or near the surface."""
    problem, probes = (
        model.problem,
        near[:, None] + 0.3 * np.random.default_rng(0).standard_normal((model.n, 4)),
    )
    for name, value in problem.parameters.items():
        vary = partial(_vary_parameter, problem, name)
        change = Change(model, name, value, abs(value) or 1.0, vary, True, noise)
        yield _above_noise(change, probes) if noise.size else _rescaled(change, probes)
    for row, (label, marginal) in enumerate(zip(model.space.labels, model.space.marginals, strict=True)):
        mean, std = marginal.moments
        least = std * min(noise.central_step / 3, _WIDEST_STEP)
        for which, value in (("mean", mean), ("std", std)):
            vary = partial(_vary_moment, problem, row, which)
            yield Change(model, f"{label}.{which}", value, std, vary, False, noise, least)


def _above_noise(change: Change, probes: Floats) -> Change:
    """A step that stands out from the noise of g, and keeps g's own curvature in τ out of the slope."""
    noise = change.noise
    most, widest = 2 * noise.central_step, _WIDEST_STEP * abs(change.value)
    least = min(most / 6, _CLEAR * noise.relative)

    def stepping(step: float) -> Change:
        scale = max(min(change.scale, 1e3 * step), step / _WIDEST_STEP)
        return replace(change, scale=scale, least_g_step=step)

    with suppress(ValueError, OutOfCalls):
        x = change.model.space.to_physical(probes)
        step = min(noise.central_step, _WIDEST_STEP) * change.scale / 3
        for _ in range(12):
            slopes = (trial := stepping(step)).g_slope(x)
            effect = _effect(trial, slopes / noise.slope, probes) * step
            at_widest = step == widest and (effect or abs(change.value) > _STANDS_FOR_ZERO)
            if not np.isfinite(effect) or (effect < most and (effect > least or at_widest)):
                break
            longer = step * (float(np.clip(math.sqrt(least * most) / effect, 1e-3, 1e3)) if effect else 1e3)
            step = min(longer, widest) if step < widest else longer
        else:
            return replace(change, least_g_step=widest)
        for _ in range(3):
            halved = (half := stepping(trial.g_step / 2)).g_slope(x)
            if np.allclose(halved, slopes, rtol=_LINEAR, atol=3 * noise.size / half.g_step, equal_nan=True):
                break
            trial, slopes, effect = half, halved, effect / 2
        return replace(trial, faint=effect < _FAINT * noise.relative and trial.reaches_g(x))
    return replace(change, least_g_step=widest)


def _effect(change: Change, g_slopes: Floats, probes: Floats) -> float:
    """How fast τ moves the surface, through g or through a distribution."""
    drift = np.abs(change.drift(probes[change.rows])).max() if change.rows else 0.0
    return float(max(np.abs(g_slopes).max(), drift))


def _rescaled(change: Change, probes: Floats) -> Change:
    """A parameter's size can say little of its scale: 1e-17 may stand for 0, and 1000 be known to 1e-3.

    So the step is moved until it changes g or a variable by clearly more than rounding, and by little more.
    """
    trial = change
    with suppress(ValueError, OutOfCalls):
        x = change.model.space.to_physical(probes)
        g = change.model.physical(x, change.model.problem.parameters)
        spread = np.ptp(g[np.isfinite(g)]) if np.isfinite(g).any() else 0.0
        for _ in range(12):
            slopes = trial.g_slope(x)
            effect = _effect(trial, slopes / spread if spread > 0 else np.zeros(1), probes) * trial.step
            widened = trial.scale > change.scale
            if 1e-9 < effect < 1e-3 or (widened and 1e-3 <= effect < math.inf):
                # A longer step finds a slope even in τ³ at 0, but not the same one as half that step does.
                half = replace(trial, scale=trial.scale / 2)
                linear = trial is change or np.allclose(
                    half.g_slope(x), slopes, rtol=0.1, atol=1e-11 * spread / trial.step
                )
                if linear and effect >= 1e-3:  # from no effect to a large one: τ itself is rounded
                    return replace(change, least_g_step=trial.step)
                return trial if linear else change
            if not np.isfinite(effect):
                break
            trial = replace(trial, scale=trial.scale * (1e3 if effect <= 1e-9 else max(1e-4 / effect, 1e-3)))
            if trial.step < 1e-13 * abs(change.value):
                return replace(change, jumps=True)
    return change


def _vary_parameter(problem: Problem, name: str, delta: float) -> Variation:
    varied = problem.with_parameters(**{name: problem.parameters[name] + delta})
    pairs = enumerate(zip(space_of(problem).marginals, space_of(varied).marginals, strict=True))
    dependent = {
        row
        for variable, given in problem.variables.items()
        if callable(given)
        for row in np.atleast_1d(np.arange(space_of(problem).n)[space_of(problem).rows[variable]])
    }
    return {
        row: new for row, (old, new) in pairs if row in dependent and new.key != old.key
    }, varied.parameters


def _vary_moment(problem: Problem, row: int, which: str, delta: float) -> Variation:
    marginal = space_of(problem).marginals[row]
    if not np.isfinite(marginal.moments).all():
        raise ValueError("the variable has no finite mean and variance")
    return {row: with_moment(marginal, which, delta)}, problem.parameters
