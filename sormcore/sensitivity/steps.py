"""Lists every τ of a problem, and chooses for each a step that suits its scale and the noise of g."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sormcore.base.checks import Floats
from sormcore.limit_state.budget import OutOfCalls
from sormcore.limit_state.model import Model
from sormcore.limit_state.noise import Noise
from sormcore.limit_state.problem import Problem, laws_at, space_of
from sormcore.sensitivity.changes import WIDEST_STEP, Change, Variation
from sormcore.variables.laws.moments import described, with_moment
from sormcore.variables.limits import LONG_VECTOR
from sormcore.variables.space import Space

_MOMENTS = ("mean", "std")
# Changes of g, in units of its noise. The first gives a slope to 0.3%, and is aimed at. The second gives 5%,
# and a smaller change counts as lost in the noise.
_CLEAR, _DETECTABLE = 300, 15
_LINEAR = 0.02  # g counts as linear over a step if halving the step changes the slope by less than this share
_STANDS_FOR_ZERO = 1e-9  # a parameter this small that has no effect is taken for rounding error about 0


def moment_rows(space: Space) -> dict[str, range]:
    """The rows of each thing that has a mean and a std. A field or a very long vector counts as one thing."""
    found: dict[str, range] = {}
    for name in space.rows:
        if len(rows := space.indices(name)) > LONG_VECTOR or name in space.stated_fields:
            found[name] = rows
        else:
            found |= {space.labels[row]: range(row, row + 1) for row in rows}
    return found


def sensitivity_names(problem: Problem) -> list[str]:
    numbers = [name for name, value in problem.parameters.items() if not np.ndim(value)]
    return [*numbers, *(f"{label}.{which}" for label in moment_rows(space_of(problem)) for which in _MOMENTS)]


@dataclass(frozen=True, eq=False)
class _Probes:
    """A few points near the surface, at which the steps of every τ are tried."""

    model: Model
    u: Floats

    @cached_property
    def x(self) -> Floats:
        return self.model.space.to_physical(self.u)

    @cached_property
    def spread(self) -> float:
        """The range of g over the points."""
        g = self.model.physical(self.x, self.model.problem.parameters)
        return float(np.ptp(g[np.isfinite(g)])) if np.isfinite(g).any() else 0.0


def changes(model: Model, near: Floats, noise: Noise) -> Iterator[Change]:
    """A `Change` for each of `sensitivity_names`. Steps are tried around `near`, a point near the surface."""
    problem = model.problem
    probes = _Probes(model, near[:, None] + 0.3 * np.random.default_rng(0).standard_normal((model.n, 4)))
    for name, value in problem.parameters.items():
        if not np.ndim(value):
            vary = partial(_vary_parameter, problem, name)
            change = Change(model, name, value, abs(value) or 1.0, vary, True, noise)
            yield _above_noise(change, probes) if noise.size else _rescaled(change, probes)
    for label, rows in moment_rows(model.space).items():
        laws = [model.space.marginals[row] for row in rows]
        mean, std = np.mean([described(law).moments for law in laws], axis=0).tolist()  # type: ignore[arg-type]
        scale = std or abs(mean) or 1.0
        least = scale * min(noise.central_step / 3, WIDEST_STEP)
        for which, value in zip(_MOMENTS, (mean, std), strict=True):
            vary = partial(_vary_moment, problem, rows, which)
            yield Change(model, f"{label}.{which}", value, scale, vary, False, noise, least)


def _above_noise(change: Change, probes: _Probes) -> Change:
    """For a noisy g: choose a step that stands out from the noise, yet over which g is nearly linear in τ."""
    noise = change.noise
    most, widest = 2 * noise.central_step, WIDEST_STEP * abs(change.value)
    least = min(most / 6, _CLEAR * noise.relative)

    def stepping(step: float) -> Change:
        scale = max(min(change.scale, 1e3 * step), step / WIDEST_STEP)
        return replace(change, scale=scale, least_g_step=step)

    with suppress(ValueError, OutOfCalls):
        x = probes.x
        step = min(noise.central_step, WIDEST_STEP) * change.scale / 3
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
        return replace(trial, lost_in_noise=effect < _DETECTABLE * noise.relative and trial.reaches_g(x))
    return replace(change, least_g_step=widest)


def _effect(change: Change, g_slopes: Floats, probes: _Probes) -> float:
    """Roughly how many standard deviations the surface moves per unit of τ, through g or a distribution."""
    if not change.rows:
        return float(np.abs(g_slopes).max())
    u = probes.u[change.columns]
    if change.has_drift:
        drift = np.abs(change.drift(u)).max()
    elif not change.lacks_score:
        drift = np.abs(change.score(probes.x)).max()
    else:
        x = change.part.to_physical(u)
        sizes = np.where(np.ptp(x, axis=1) > 0, np.ptp(x, axis=1), np.where(x[:, 0], np.abs(x[:, 0]), 1))
        drift = (np.abs(change.x_slope(u)).max(axis=1) / sizes).max()
    return float(max(np.abs(g_slopes).max(), drift))


def _rescaled(change: Change, probes: _Probes) -> Change:
    """For a g without noise: scale the step until its effect is clearly above rounding, yet still small.

    A parameter's size can say little of its scale: 1e-17 may stand for 0, and 1000 may be known to 1e-3. The
    effect aimed at is from 1e-9 to 1e-3. If no step is short enough for that, g jumps at this value of τ.
    """
    trial = change
    with suppress(ValueError, OutOfCalls):
        x, spread = probes.x, probes.spread
        for _ in range(12):
            slopes = trial.g_slope(x)
            effect = _effect(trial, slopes / spread if spread > 0 else np.zeros(1), probes) * trial.step
            widened = trial.scale > change.scale
            if 1e-9 < effect < 1e-3 or (widened and 1e-3 <= effect < math.inf):
                # A long step finds a false slope even in τ³ at 0, but half that step then disagrees.
                half = replace(trial, scale=trial.scale / 2)
                linear = trial is change or np.allclose(
                    half.g_slope(x), slopes, rtol=0.1, atol=1e-11 * spread / trial.step
                )
                if linear and effect >= 1e-3:  # the effect leapt from none to large, so the model rounds τ
                    return replace(change, least_g_step=trial.step)
                return trial if linear else change
            if not np.isfinite(effect):
                break
            trial = replace(trial, scale=trial.scale * (1e3 if effect <= 1e-9 else max(1e-4 / effect, 1e-3)))
            if trial.step < 1e-13 * abs(change.value):
                return replace(change, jumps=True)
    return change


def _vary_parameter(problem: Problem, name: str, delta: float) -> Variation:
    value, marginals = problem.parameters[name] + delta, space_of(problem).marginals
    with suppress(ValueError):  # making the whole problem gives the same error, and names its variable
        if (laws := laws_at(problem, name, value)) is not None:
            changed = {row: law for row, law in laws.items() if law.key != marginals[row].key}
            return Variation({**problem.parameters, name: value}, changed)
    return _variation_between(problem, problem.with_parameters(**{name: value}))


def _variation_between(problem: Problem, varied: Problem) -> Variation:
    old, new = space_of(problem), space_of(varied)
    if old.labels != new.labels:
        raise ValueError("the number of variables changes with it")
    dependent = (
        row
        for variable, given in problem.variables.items()
        if callable(given)
        for row in old.indices(variable)
    )
    marginals = {
        row: new.marginals[row] for row in dependent if new.marginals[row].key != old.marginals[row].key
    }
    keys = [{link.key for link in space.links} for space in (old, new)]
    labels = {
        label for link in (*old.links, *new.links) if link.key in keys[0] ^ keys[1] for label in link.labels
    }
    relinked = frozenset(row for row, label in enumerate(old.labels) if label in labels)
    return Variation(varied.parameters, marginals, new.links if labels else None, relinked)


def _vary_moment(problem: Problem, rows: range, which: str, delta: float) -> Variation:
    laws = space_of(problem).marginals
    return Variation(problem.parameters, {row: with_moment(laws[row], which, delta) for row in rows})
