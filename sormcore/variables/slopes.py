"""Derivatives of the transform, and directions in standard space as they are shown by variable."""

import numpy as np

from sormcore.base.checks import Floats
from sormcore.variables.space import Space

STEP = 1e-4  # in u or z, of central differences


def steps_in_z(space: Space, u: Floats) -> Floats:
    """x with every z a step lower, as it is, and a step higher. A discrete variable stays as it is."""
    x = space.from_correlated(space.correlate(u[:, None]) + np.array([-STEP, 0, STEP]))
    x[space.discrete] = x[space.discrete, 1:2]
    return x.T


def pull_back(space: Space, u: Floats, by_x: Floats) -> Floats:
    """A gradient by x as one by u."""
    if space.is_linear:
        below, _, above = steps_in_z(space, u)
        return np.asarray(space.mixing.T @ (by_x * ((above - below) / (2 * STEP))))
    return np.asarray(by_x @ push_forward(space, u, np.eye(space.n)))


def push_forward(space: Space, u: Floats, ways: Floats) -> Floats:
    """How x moves as u goes along each column of `ways`."""
    if space.is_nataf:
        return np.asarray(np.exp(space.log_stretch(space.correlate(u[:, None]))) * space.correlate(ways))
    steps = STEP / np.maximum(np.linalg.norm(ways, axis=0), 1e-300)
    up, down = (space.to_physical(u[:, None] + sign * steps * ways) for sign in (1, -1))
    moves = (up - down) / (2 * steps)
    moves[space.discrete] = 0
    return np.asarray(moves)


def by_variable(space: Space, u: Floats, alpha: Floats) -> tuple[Floats, Floats]:
    """A unit normal with a row for each variable, and their importance factors.

    The factors are from the gradient by z, which does not depend on the order of the variables. By that the
    cells of a fine field would each count for nothing, so its modes' part of α is spread over them instead.
    """
    normal, direction = space.spread(alpha), space.spread(alpha)
    at = space.spread(u)
    for rows, fitted in space.maps:
        if not any(fitted is modes for _, modes in space.fields.values()):
            steps = (1.0 if fitted.is_linear else STEP) * np.eye(fitted.size)
            slopes = (fitted.forward(at[rows, None] + steps) - fitted.forward(at[rows, None] - steps)) / (
                2 * steps[0, 0]
            )
            direction[rows] = np.linalg.solve(slopes.T, normal[rows])
    for rows, modes in space.fields.values():
        normal[rows] = direction[rows] = modes.vectors @ normal[rows[: modes.size]]
    return normal, direction**2 / (direction @ direction)
