"""A parameter's effect on a single output that has several modes.

From one mode to the next its slope jumps, by as much as their units differ, and a regression would carry the
steep one's slope over to the flat one. How far the surface moves has no units, and is kept to its own mode.
"""

import math

import numpy as np

from sormcore.base.checks import Floats
from sormcore.surrogates.problem import Field, SurrogateProblem

_NUDGE, _STRIDE = 0.01, 0.1  # standard deviations, for differences of the surrogate and of g
_SAME_MODE = 0.7  # the cosine between the directions of two points
_LEAST_ERROR = 0.1  # where modes meet, the fit and the nearest point may not agree on which one governs


def _gradients(outputs: Field, u: Floats) -> Floats:
    here = outputs(u)[0]
    return np.array([(outputs(u + step)[0] - here) / _NUDGE for step in _NUDGE * np.eye(len(u))[:, :, None]])


def true_steepness(surrogate: SurrogateProblem, u: Floats, base: Floats) -> Floats:
    """At points whose output is `base`, by one call each, a little deeper into the failure domain."""
    assert surrogate.outputs is not None
    model, ways = surrogate.model(), _gradients(surrogate.outputs, u)
    ways /= np.linalg.norm(ways, axis=0)
    ways *= np.where(model(u + _NUDGE * ways) < model(u), 1, -1)
    deeper = surrogate.respond(u + _STRIDE * ways, surrogate.true.problem.parameters)
    return np.asarray(np.abs(deeper - base)[0] / _STRIDE)


def by_mode(outputs: Field, points: Floats, motions: Floats) -> tuple[Field, float]:
    """The slope that moves the surface as at the point in the nearest direction, and its relative error."""
    directions = points / np.linalg.norm(points, axis=0)

    def slope(u: Floats) -> Floats:
        nearest = (directions.T @ u).argmax(axis=0)
        return np.asarray(motions[nearest] * np.linalg.norm(_gradients(outputs, u), axis=0))[None]

    alike = (directions.T @ directions > _SAME_MODE) & np.outer(motions != 0, motions != 0)
    scatter = math.sqrt(((motions[:, None] - motions) ** 2)[alike].mean() / 2)
    return slope, math.hypot(_LEAST_ERROR, scatter / abs(motions[motions != 0].mean()))
