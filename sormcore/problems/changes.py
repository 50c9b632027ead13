"""The quantities τ that Pf is differentiated by, and the problem a little way along each."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sormcore.checks import Floats
from sormcore.problems.families import with_moment
from sormcore.problems.marginal import Marginal
from sormcore.problems.model import Model, OutOfCalls
from sormcore.problems.noise import Noise
from sormcore.problems.problem import Problem
from sormcore.problems.space import Space

Variation = tuple[dict[int, Marginal], Mapping[str, float]]  # the marginals that differ, and g's parameters
_WIDEST_STEP = 0.05  # of τ: the central difference of a cube is then good to 0.1%, and of its inverse to 1%
_CLEAR, _FAINT = 300, 15  # times the noise: a change of g that gives a slope to 0.3%, and one that gives 5%
_LINEAR = 0.02  # by which the slope may differ from that at half the step
_STANDS_FOR_ZERO = 1e-9  # a parameter this small that has no effect is taken for rounding error about 0


@dataclass(frozen=True, eq=False)
class Change:
    """Any of its evaluations raises `ValueError` where τ leaves the range in which the problem is defined."""

    model: Model
    name: str
    value: float
    scale: float  # a change of τ that would count as large
    vary: Callable[[float], Variation]
    is_parameter: bool
    noise: Noise
    least_g_step: float = 0.0  # that stands out from the noise
    faint: bool = False  # its effect on g is lost in the noise, unless many samples are averaged
    jumps: bool = False  # g is not continuous in τ at its value

    @property
    def step(self) -> float:
        return 1e-5 * self.scale

    @property
    def g_step(self) -> float:
        """For differences of g. Those of a distribution have no noise, and take `step`."""
        return max(self.step, self.least_g_step)

    @cached_property
    def _g_parameters(self) -> list[Mapping[str, float]]:
        return [self._parameters(sign * self.g_step) for sign in (1, -1)]

    def _parameters(self, delta: float) -> Mapping[str, float]:
        return {**self.model.problem.parameters, self.name: self.value + delta}

    def reaches_g(self, x: Floats) -> bool:
        """Whether a wide change of τ alters any digit of g at these points. It shows jumps too."""
        wide = max(self.g_step, 0.1 * self.scale, 0.1 * abs(self.value))
        up, down = (self.model.physical(x, self._parameters(sign * wide)) for sign in (1, -1))
        return not np.array_equal(up, down, equal_nan=True) or bool(self.g_slope(x).any())

    @cached_property
    def _varied(self) -> list[Variation]:
        return [self.vary(sign * self.step) for sign in (1, -1)]

    @cached_property
    def rows(self) -> list[int]:
        """The variables whose map from standard space changes."""
        return self.model.space.closure(row for changed, _ in self._varied for row in changed)

    @cached_property
    def spaces(self) -> list[Space]:
        """Those variables' space at τ + step and at τ − step."""
        return [self.model.space.part(self.rows, changed) for changed, _ in self._varied]

    @property
    def moves_support(self) -> bool:
        return any(
            up.support != down.support for up, down in zip(*(s.marginals for s in self.spaces), strict=True)
        )

    def score(self, x: Floats) -> Floats:
        """∂ ln f/∂τ at fixed x."""
        if not self.rows:
            return np.zeros(x.shape[1])
        up, down = (space.log_density(x[self.rows]) for space in self.spaces)
        return (up - down) / (2 * self.step)

    def g_slope(self, x: Floats) -> Floats:
        """∂g/∂τ at fixed x."""
        if not self.is_parameter:
            return np.zeros(x.shape[1])
        if self.jumps:
            raise ValueError("g jumps at this value of it")
        up, down = (self.model.physical(x, parameters) for parameters in self._g_parameters)
        return np.where(up == down, 0.0, (up - down) / (2 * self.g_step))

    def x_slope(self, u: Floats) -> Floats:
        """∂x/∂τ at fixed u, for `rows`; u holds those rows alone."""
        up, down = (space.to_physical(u) for space in self.spaces)
        return (up - down) / (2 * self.step)

    def drift(self, u: Floats) -> Floats:
        """The motion of u that moves x as τ does, for `rows`; u holds those rows alone."""
        space = self.model.space.part(self.rows, {})
        by_z = self.x_slope(u) / np.exp(space.log_stretch(space.correlate(u)))
        if space.correlations:
            by_z[space.linked] = np.linalg.solve(space.factor, by_z[space.linked])
        return np.asarray(by_z)

    def shifted(self, u: Floats, x: Floats, delta: float) -> Floats:
        """G(u) at τ + delta, given x(u) at τ."""
        changed, parameters = self.vary(delta)
        if rows := self.model.space.closure(changed):
            x = x.copy()
            x[rows] = self.model.space.part(rows, changed).to_physical(u[rows])
        return self.model.physical(x, parameters)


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
    pairs = enumerate(zip(problem._space.marginals, varied._space.marginals, strict=True))
    dependent = {
        row
        for variable, given in problem.variables.items()
        if callable(given)
        for row in np.atleast_1d(np.arange(problem._space.n)[problem._rows[variable]])
    }
    return {
        row: new for row, (old, new) in pairs if row in dependent and new.key != old.key
    }, varied.parameters


def _vary_moment(problem: Problem, row: int, which: str, delta: float) -> Variation:
    marginal = problem._space.marginals[row]
    if not np.isfinite(marginal.moments).all():
        raise ValueError("the variable has no finite mean and variance")
    return {row: with_moment(marginal, which, delta)}, problem.parameters
