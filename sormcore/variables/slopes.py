"""Derivatives of the transform from u to x, and the importance factor of each variable."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sormcore.base.checks import Floats
from sormcore.variables.dependence.fields import Terms
from sormcore.variables.space import Space

STEP = 1e-4  # the step of central differences, in u or z


def steps_in_z(space: Space, u: Floats) -> Floats:
    """Three rows: x at z − STEP, at z and at z + STEP. Discrete variables are not moved."""
    z = space.correlate(u[:, None])
    x = np.array([space.from_correlated(z + step)[:, 0] for step in (-STEP, 0, STEP)])
    x[:, space.discrete] = x[1, space.discrete]
    return x


def pull_back(space: Space, u: Floats, by_x: Floats, stretch: Floats) -> Floats:
    """Convert a gradient with respect to x into the gradient with respect to u. `stretch` is each dx/dz."""
    by_u = space.transposed(by_x * stretch)
    if not space.is_linear:
        rows, part = space.nonlinear
        columns = space.columns(rows)
        by_u[columns] = by_x[rows] @ pushing_forward(part, u[columns])(np.eye(part.n))
    return by_u


def pushing_forward(space: Space, u: Floats) -> Callable[[Floats], Floats]:
    """A function that takes directions in u as columns, and gives the derivative of x along each."""
    if not space.is_nataf:
        return partial(_by_differences, space, u)
    stretch = np.exp(space.log_stretch(space.correlate(u[:, None])))
    return lambda ways: np.asarray(stretch * space.correlate(ways))


def _by_differences(space: Space, u: Floats, ways: Floats) -> Floats:
    steps = STEP / np.maximum(np.linalg.norm(ways, axis=0), 1e-300)
    up, down = (space.to_physical(u[:, None] + sign * steps * ways) for sign in (1, -1))
    moves = (up - down) / (2 * steps)
    moves[space.discrete] = 0
    return np.asarray(moves)


def by_variable(space: Space, u: Floats, alpha: Floats) -> tuple[Floats, Floats]:
    """The unit normal α with one entry for each variable, and the variables' importance factors.

    The factors come from the gradient with respect to z, which unlike α does not depend on the order of the
    variables. A field is the exception: by that gradient, each cell of a fine field would count for almost
    nothing. So the part of α that belongs to its terms is spread over its cells instead.
    """
    normal, direction = space.spread(alpha), space.spread(alpha)
    for rows, columns, fitted in space.placed_maps:
        if isinstance(fitted, Terms):
            normal[rows] = direction[rows] = fitted.on_cells(alpha[columns])
        else:
            steps = (1.0 if fitted.is_linear else STEP) * np.eye(fitted.size)
            up, down = (fitted.forward(u[columns, None] + sign * steps) for sign in (1, -1))
            direction[rows] = np.linalg.solve(((up - down) / (2 * steps[0, 0])).T, alpha[columns])
    return normal, direction**2 / (direction @ direction)
