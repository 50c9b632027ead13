"""One local search for the minimum of an objective on the surface G = 0.

It is sequential quadratic programming with damped BFGS updates. Its first step is the Hasofer–Lind step,
and nothing in it depends on the scale of g.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sormcore.checks import Floats
from sormcore.problems.differences import gradient, length
from sormcore.problems.model import Model

Objective = Callable[[Floats], tuple[float, Floats]]
_MAX_RADIUS = 40.0
_ON_SURFACE, _STATIONARY = 1e-5, 1e-4  # in standard deviations; a Newton step polishes the point later
_SAME_POINT = 0.1


@dataclass(frozen=True, eq=False)
class Stop:
    """Where a search came to rest on the surface. It may be a minimum, a saddle or a corner."""

    u: Floats
    value: float
    gradient: Floats
    coarse: bool  # fine differences failed: g is noisy here, or has a kink


def distance(u: Floats) -> tuple[float, Floats]:
    return float(u @ u) / 2, u


def search(
    model: Model,
    u: Floats,
    known: Sequence[Floats] = (),
    objective: Objective = distance,
    inverse: Floats | None = None,
    iterations: int = 80,
) -> Stop | None:
    """None if the search leaves the surface behind, or comes upon a `known` point."""
    inverse = np.eye(u.size) if inverse is None else inverse
    points = np.reshape(known, (-1, u.size))
    value, coarse, reach = model.at(u), False, 4.0
    if not np.isfinite(value):
        return None
    slope, (_, pull) = gradient(model, u, value, coarse), objective(u)
    for _ in range(iterations):
        if (np.linalg.norm(points - u, axis=1) < _SAME_POINT).any() or np.linalg.norm(u) > _MAX_RADIUS:
            return None
        unit, trial = length(slope), None
        if 0 < unit < np.inf:
            normal, gap = slope / unit, value / unit
            loose = 30 if coarse else 1
            if (
                abs(gap) < loose * _ON_SURFACE
                and length(pull - (pull @ normal) * normal) < loose * _STATIONARY
            ):
                return Stop(u, value, slope, coarse)
            multiplier = float((gap - normal @ inverse @ pull) / (normal @ inverse @ normal))
            force = -(pull + multiplier * normal)
            trial = _line_search(model, objective, u, inverse @ force, value, slope, multiplier, reach)
        if trial is None:
            if coarse:
                break
            coarse, inverse = True, np.eye(u.size)
            slope = gradient(model, u, value, coarse)
            continue
        new_u, value, fraction = trial
        new_slope, (_, new_pull) = gradient(model, new_u, value, coarse), objective(new_u)
        change = new_pull - pull + multiplier * (new_slope - slope) / unit
        # Far from the surface the multiplier means little, and would teach the wrong curvature.
        if abs(gap) < 1 and np.isfinite(change).all():
            inverse = _bfgs(inverse, new_u - u, change, fraction * force)
        u, slope, pull = new_u, new_slope, new_pull
    return Stop(u, value, slope, True) if _beside_surface(model, u, slope) else None


def _beside_surface(model: Model, u: Floats, slope: Floats) -> bool:
    """Whether G changes sign close by. A small |G|/‖∇G‖ would not do: a jump has that too."""
    if not 0 < length(slope) < np.inf:
        return False
    behind, ahead = model(u[:, None] + np.outer(slope / length(slope), [-0.05, 0.05]))
    return bool(behind <= 0 < ahead)


def _line_search(
    model: Model,
    objective: Objective,
    u: Floats,
    step: Floats,
    value: float,
    slope: Floats,
    multiplier: float,
    reach: float,
) -> tuple[Floats, float, float] | None:
    """A point that lowers objective + penalty·|G|, its G, and the fraction of the step taken."""
    unit, (start, pull) = length(slope), objective(u)
    fraction = min(1.0, reach / length(step)) if length(step) > 0 else 0.0
    penalty = (1.5 * abs(multiplier) + 0.1) / unit
    merit, descent = start + penalty * abs(value), pull @ step - penalty * abs(value)

    def lowers(point: Floats, g: float) -> bool:
        return bool(objective(point)[0] + penalty * abs(g) <= merit + 1e-4 * fraction * descent)

    for attempt in range(8):
        if not fraction * length(step) > 1e-8:
            break
        point = u + fraction * step
        g = model.at(point)
        if lowers(point, g):
            return point, g, fraction
        # On a curved surface a good step can raise |G|. One more call brings it back.
        back = (g - (1 - fraction) * value) / unit
        if attempt < 2 and abs(back) < fraction * length(step):
            point = point - back * slope / unit
            if lowers(point, g := model.at(point)):
                return point, g, fraction
        fraction *= 0.4 if attempt < 3 else 0.2
    return None


def _bfgs(inverse: Floats, step: Floats, change: Floats, expected: Floats) -> Floats:
    """Powell's damping keeps the matrix positive definite. `expected` is the old matrix times the step."""
    curvature, before = step @ change, step @ expected
    if not before > 0:
        return inverse
    if curvature < 0.2 * before:
        weight = 0.8 * before / (before - curvature)
        change = weight * change + (1 - weight) * expected
        curvature = step @ change
    mapped = inverse @ change
    cross = np.outer(step, (1 + change @ mapped / curvature) * step / 2 - mapped) / curvature
    return np.asarray(inverse + cross + cross.T)
