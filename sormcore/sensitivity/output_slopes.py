"""How the outputs change with the parameters that the model takes, from a few calls near the surface."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import scipy

from sormcore.base.checks import Floats
from sormcore.sensitivity.mode_slopes import by_mode, true_steepness
from sormcore.surrogates.gaussian_process import Kriging
from sormcore.surrogates.problem import Field, SurrogateProblem
from sormcore.surrogates.surrogate import View

_DRAWS = 2000
_BESIDE = 0.125  # of the draws, those nearest to the surface
_LEAST_POINTS, _MOST_POINTS = 3, 8
_ALIKE = 2e-3  # slopes that differ by no more need no further points
_STEP, _WIDEST_STEP = 0.01, 0.05  # of the parameter
_EFFECT = 0.03  # of a step on an output, in its standard deviations: clear of rounding, and nearly linear
_NEGLIGIBLE = 1e-6  # an effect that says that the parameter's value is no guide to its scale
_TRIES = 4
_SAFE_PENALTY = 1.5  # standard deviations by which a call that failed may be farther than a safe one
_UNEVEN = 0.5  # slopes that differ by more may belong to different modes


def with_slopes(
    surrogate: SurrogateProblem,
    design_points: Sequence[Floats],
    rng: np.random.Generator,
    only: str | None = None,
) -> tuple[SurrogateProblem, dict[str, float]]:
    """The surrogate at any parameters, and each slope's relative error: infinite where it is unknown."""
    model = surrogate.true
    numbers = (
        name
        for name, value in model.problem.parameters.items()
        if not np.ndim(value) and only in (None, name)
    )
    names = [name for name in numbers if name in model.takes or not surrogate.of_outputs]
    if not names or surrogate.outputs is None:
        return surrogate, dict.fromkeys(names, math.inf)
    surface, weights, spread = _surface(surrogate, rng)
    fields, errors = {}, dict.fromkeys(names, math.inf)
    with model.at_most(model.left):
        u, base = _bases(surrogate, _spread_out(design_points, surface))
        steepness = cache(lambda: true_steepness(surrogate, u, base))
        for name in names:
            slopes = _slopes(surrogate, name, u, base, spread, max(_LEAST_POINTS, len(design_points)))
            points = u[:, : slopes.shape[1]]
            if not np.isfinite(slopes).all():
                continue
            uneven = len(slopes) == 1 and np.ptp(slopes) > _UNEVEN * np.abs(slopes).max()
            if not uneven or (len(design_points) == 1 and slopes.all()):
                fields[name], errors[name] = _field(surrogate, points, slopes, surface, weights, spread)
            elif surrogate.known:
                motions = slopes[0] / steepness()[: points.shape[1]]
                fields[name], errors[name] = by_mode(surrogate.outputs, points, motions)
    # Where g has no value, nothing says how that border moves.
    unknown = dict.fromkeys(names, math.inf) if surrogate.lost else {}
    return replace(surrogate, by_parameter=fields), errors | unknown


def _surface(surrogate: SurrogateProblem, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Points beside the surface, drawn by their weights; those; and each output's standard deviation."""
    assert surrogate.outputs is not None
    u = surrogate.density.draw(_DRAWS, rng)
    depth = np.abs(surrogate.model()(u))
    u = u[:, depth <= np.quantile(np.nan_to_num(depth), _BESIDE)]
    log_weights = -surrogate.density.log_ratio(u)
    order = np.argsort(-log_weights - rng.gumbel(size=log_weights.size))
    centre = u[:, order[:1]]
    spread = surrogate.outputs(centre + rng.standard_normal((len(u), 100))).std(axis=1)
    return u[:, order], scipy.special.softmax(log_weights[order]), np.where(spread > 0, spread, 1.0)


def _spread_out(design_points: Sequence[Floats], surface: Floats) -> Floats:
    """The design points, and then likely points of the surface that are far from those chosen."""
    likely, chosen = surface[:, : 4 * _MOST_POINTS], list(design_points[:_MOST_POINTS]) or [surface[:, 0]]
    while len(chosen) < min(_MOST_POINTS, len(surface) + _LEAST_POINTS):
        chosen.append(likely[:, scipy.spatial.distance.cdist(likely.T, chosen).min(axis=1).argmax()])
    return np.transpose(chosen)


def _bases(surrogate: SurrogateProblem, wanted: Floats) -> tuple[Floats, Floats]:
    """Points and their outputs: calls that have been made, if there are some.

    They have failed if possible. At a safe point beside a steep mode, another mode may govern g.
    """
    if (known := surrogate.known) is None:
        return wanted, surrogate.respond(wanted, surrogate.true.problem.parameters)
    distances = scipy.spatial.distance.cdist(wanted.T, known.u.T) + _SAFE_PENALTY * ~known.failing
    _, nearest = scipy.optimize.linear_sum_assignment(distances)
    return known.u[:, nearest], known.outputs[:, nearest]


def _slopes(
    surrogate: SurrogateProblem, name: str, u: Floats, base: Floats, spread: Floats, least: int
) -> Floats:
    """At the first few points, or at all if they differ. Steps go both ways, which evens out bias."""
    parameters = surrogate.true.problem.parameters

    def slopes(columns: slice, step: float) -> Floats:
        changed = surrogate.respond(u[:, columns], {**parameters, name: parameters[name] + step})
        return np.asarray((changed - base[:, columns]) / step)

    size = abs(parameters[name])
    step = _STEP * (size or 1.0)
    for _ in range(_TRIES):
        first = slopes(slice(1), step)
        effect = float(np.abs(first[:, 0] * step / spread).max())
        better = step * _EFFECT / effect if effect else step
        better = min(better, _WIDEST_STEP * size) if size and effect > _NEGLIGIBLE else better
        if not (better < step / 5 or better > 4 * step):
            break
        step = better
    found = np.hstack([first, slopes(slice(1, least), -step)])
    if np.ptp(found, axis=1).max() <= _ALIKE * np.abs(found).max() or least >= u.shape[1]:
        return found
    middle = (u.shape[1] + least + 1) // 2
    return np.hstack([found, slopes(slice(least, middle), step), slopes(slice(middle, None), -step)])


def _field(
    surrogate: SurrogateProblem, u: Floats, slopes: Floats, surface: Floats, weights: Floats, spread: Floats
) -> tuple[Field, float]:
    if np.ptp(slopes, axis=1).max() <= _ALIKE * np.abs(slopes).max():
        return lambda points: np.repeat(slopes.mean(axis=1, keepdims=True), points.shape[1], axis=1), _ALIKE
    view = View.of(surrogate.true)
    fits = [Kriging.fit(view.inputs(u), row, None, afresh=False, tune=True) for row in slopes]

    span = np.ptp(slopes, axis=1, keepdims=True)
    low, high = slopes.min(axis=1, keepdims=True) - span, slopes.max(axis=1, keepdims=True) + span

    def field(points: Floats) -> Floats:
        """Far from so few points a fit can grow without bound, and would make up failure regions there."""
        return np.clip([fit.value(view.inputs(points)) for fit in fits], low, high)

    sizes, doubts = np.zeros((2, len(fits)))
    for row, fit in enumerate(fits):
        mean, deviation = fit.process.predict(view.inputs(surface))
        below, middle, above = (weights @ fit.warp.undo(mean + k * deviation) for k in (-1, 0, 1))
        sizes[row], doubts[row] = middle, (above - below) / 2
    return field, float(np.linalg.norm(doubts / spread) / np.linalg.norm(sizes / spread))
