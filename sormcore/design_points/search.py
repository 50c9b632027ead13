"""One local search for the minimum of an objective on the surface G = 0.

It is sequential quadratic programming with damped BFGS updates. Its first step is the Hasofer–Lind step,
and nothing in it depends on the scale of g.

Sources: Powell (1978), "A fast algorithm for nonlinearly constrained optimization calculations"; and for
its use on design points, Liu and Der Kiureghian (1991), "Optimization algorithms for structural reliability".
We limit the length of a step, since a model may not run far from its usual inputs. A search yields the points
that it needs, so that several searches can share one batch of calls.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sormcore.base.checks import Floats
from sormcore.design_points.bfgs import InverseHessian
from sormcore.limit_state.differences import gradient, length
from sormcore.limit_state.model import AskAndTell, Model
from sormcore.limit_state.noise import MEASUREMENT_CALLS, Noise

Objective = Callable[[Floats], tuple[float, Floats]]
_MAX_RADIUS = 40.0
_LONGEST_STEP = 4.0  # standard deviations: a usual β, and no further into where g was never meant to go
_ON_SURFACE, _STATIONARY = 1e-5, 1e-4  # in standard deviations; a Newton step polishes the point later
_SAME_POINT, _SAME_NOISY_POINT = 0.1, 0.5
_NOISY_ITERATIONS = 20  # twice what a search of a smooth g takes
_HOPELESS_NOISE = 0.01  # standard deviations; the gradient then has about one digit
_SCATTERS = 3  # of the noise: a difference of two values of g within this says nothing
_LOOSER_AT_A_KINK = 30  # times the tolerances, which coarse differences cannot meet
_SUFFICIENT_DECREASE = 1e-4  # Armijo's: the part of the predicted gain that a step must bring


@dataclass(frozen=True, eq=False)
class Stop:
    """Where a search came to rest on the surface. It may be a minimum, a saddle or a corner."""

    u: Floats
    value: float
    gradient: Floats
    noise: Noise
    coarse: bool  # differences failed, and not for noise: g has a kink here

    @property
    def position_error(self) -> float:
        """How far noise may have left the search from a stationary point."""
        return _position_error(self.noise, self.u)


class _Iterate(NamedTuple):
    """A point of a search, with G, the objective and the objective's gradient there."""

    u: Floats
    g: float
    level: float
    objective_slope: Floats


def _position_error(noise: Noise, u: Floats) -> float:
    return 2 * max(1.0, length(u)) * math.sqrt(u.size) * noise.gradient_error if noise.size else 0.0


def is_known(u: Floats, known: Sequence[Floats], noise: Noise) -> bool:
    near = max(_SAME_POINT, min(2 * _position_error(noise, u), _SAME_NOISY_POINT))
    return bool(known) and bool(np.square(np.subtract(known, u)).sum(axis=1).min() < near**2)


def _value(u: Floats) -> AskAndTell[float]:
    return float((yield u[:, None])[0])


def distance(u: Floats) -> tuple[float, Floats]:
    return float(u @ u) / 2, u


def search(
    model: Model,
    u: Floats,
    known: Sequence[Floats] = (),
    objective: Objective = distance,
    start: Floats | None = None,
    iterations: int = 80,
    suspect_noise: bool = False,
    looser: float = 1,
) -> AskAndTell[Stop | None]:
    """None if the search leaves the surface behind, or comes upon a `known` point.

    `start` is a first guess of the inverse of the Lagrangian's Hessian. If the search stalls and may
    `suspect_noise`, it measures that before it takes g to have a kink. Its tolerances are `looser` times the
    usual.
    """
    inverse = InverseHessian.identity(u.size) if start is None else InverseHessian(start)
    value, noise, coarse = (yield from _value(u)), model.noise, False
    if not np.isfinite(value):
        return None
    slope, (level, objective_slope) = (yield from gradient(model, u, value, noise)), objective(u)
    for iteration in range(iterations):
        if iteration > _NOISY_ITERATIONS and noise.relative > _HOPELESS_NOISE:
            break
        if is_known(u, known, noise) or length(u) > _MAX_RADIUS:
            return None
        unit, trial = length(slope), None
        noise = noise.at_slope(unit)
        if 0 < unit < np.inf:
            normal, gap = slope / unit, value / unit
            loose = max(looser, _LOOSER_AT_A_KINK if coarse else 1)
            on_surface = abs(gap) < max(loose * _ON_SURFACE, _SCATTERS * noise.relative)
            residual = length(objective_slope - (objective_slope @ normal) * normal)
            if on_surface and residual < max(loose * _STATIONARY, _position_error(noise, u)):
                if noise.relative > _HOPELESS_NOISE:
                    break  # a g that only levels out near 0 would pass this test too
                return Stop(u, value, slope, noise, coarse)
            mapped = inverse @ normal
            multiplier = float((gap - mapped @ objective_slope) / (mapped @ normal))
            force = -(objective_slope + multiplier * normal)
            # Only close to the surface can noise hide a step's gain. Allowed for ever, searches wander.
            slack = _SCATTERS * noise.size * (abs(gap) < 1 and iteration <= _NOISY_ITERATIONS)
            here = _Iterate(u, value, level, objective_slope)
            trial = yield from _line_search(objective, here, inverse @ force, slope, multiplier, slack)
        if trial is None:
            if coarse:
                break
            measure = suspect_noise and model.left > MEASUREMENT_CALLS
            found = model.noise_at(u, value, slope) if measure else noise
            if found.size > noise.size and found.differs(noise):
                model.noise = noise = found
            else:
                coarse = True
            suspect_noise, inverse = False, InverseHessian.identity(u.size)
            slope = yield from gradient(model, u, value, noise, coarse)
            continue
        (new_u, value, level, new_objective_slope), fraction = trial
        new_slope = yield from gradient(model, new_u, value, noise, coarse)
        change = new_objective_slope - objective_slope + multiplier * (new_slope - slope) / unit
        # Far from the surface the multiplier means little, and over a short step the change is noise.
        if abs(gap) < 1 and np.isfinite(change).all() and length(new_u - u) >= _position_error(noise, u):
            inverse = inverse.updated(new_u - u, change, fraction * force)
        u, slope, objective_slope = new_u, new_slope, new_objective_slope
    return Stop(u, value, slope, noise, True) if (yield from _beside_surface(u, slope, noise)) else None


def settled(model: Model, stop: Stop, known: Sequence[Floats]) -> Stop | None:
    """The stop with the noise that is measured there. If the search assumed another, it goes on."""
    found = model.noise_at(stop.u, stop.value, stop.gradient).at_slope(length(stop.gradient))
    if found.differs(stop.noise):
        model.noise = found
        return model.alone(search(model, stop.u, known))
    # One measurement is rough, and too little noise does more harm than too much.
    model.noise = found if found.size > stop.noise.size else stop.noise
    return replace(stop, noise=model.noise)


def _beside_surface(u: Floats, slope: Floats, noise: Noise) -> AskAndTell[bool]:
    """Whether G changes sign close by. A small |G|/‖∇G‖ would not do: a jump has that too."""
    if not 0 < length(slope) < np.inf:
        return False
    reach = max(0.05, 2 * _SCATTERS * noise.relative)
    behind, ahead = yield u[:, None] + np.outer(slope / length(slope), [-reach, reach])
    return bool(behind <= 0 < ahead)


def _line_search(
    objective: Objective,
    start: _Iterate,
    step: Floats,
    slope: Floats,
    multiplier: float,
    slack: float,
) -> AskAndTell[tuple[_Iterate, float] | None]:
    """A point that lowers objective + penalty·|G|, and the fraction of the step taken."""
    (u, value, level, objective_slope), unit, reach = start, length(slope), length(step)
    fraction = min(1.0, _LONGEST_STEP / reach) if reach > 0 else 0.0
    penalty = (1.5 * abs(multiplier) + 0.1) / unit
    merit = level + penalty * (abs(value) + slack)
    descent = objective_slope @ step - penalty * abs(value)

    def at(point: Floats) -> AskAndTell[_Iterate]:
        return _Iterate(point, (yield from _value(point)), *objective(point))

    def lowers(trial: _Iterate) -> bool:
        return bool(trial.level + penalty * abs(trial.g) <= merit + _SUFFICIENT_DECREASE * fraction * descent)

    for attempt in range(8):
        if not fraction * reach > 1e-8:
            break
        if lowers(trial := (yield from at(u + fraction * step))):
            return trial, fraction
        # On a curved surface a good step can raise |G|. One more call brings it back.
        back = (trial.g - (1 - fraction) * value) / unit
        if attempt < 2 and abs(back) < fraction * reach:
            trial = yield from at(trial.u - back * slope / unit)
            if lowers(trial):
                return trial, fraction
        fraction *= 0.4 if attempt < 3 else 0.2
    return None
