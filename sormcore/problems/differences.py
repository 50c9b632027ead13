"""Derivatives of G in standard space: batched finite differences, or the user's own by the chain rule."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sormcore.checks import Floats, symmetric_matrix
from sormcore.problems.model import Model
from sormcore.problems.problem import by_name

_CENTRAL_UP_TO = 4  # variables; with more, mixed derivatives are one-sided and cost half as many calls


@dataclass(frozen=True, eq=False)
class Expansion:
    """G to second order about a point."""

    u: Floats
    value: float
    gradient: Floats
    hessian: Floats

    def moved(self, step: Floats) -> "Expansion":
        slope = self.hessian @ step
        return Expansion(
            self.u + step,
            self.value + float((self.gradient + slope / 2) @ step),
            self.gradient + slope,
            self.hessian,
        )


def length(vector: Floats) -> float:
    """The Euclidean norm, also where its square is out of range."""
    largest = float(np.abs(vector).max())
    return largest * float(np.linalg.norm(vector / largest)) if 0 < largest < np.inf else largest


def _displaced(model: Model, u: Floats, step: float, *axes: np.typing.NDArray[np.intp]) -> Floats:
    """G at u + step·(e_i + e_j + …) for each i, j, … of `axes`, built a batch at a time."""
    model.afford(axes[0].size)
    values = np.empty(axes[0].size)
    for start in range(0, values.size, model.batch):
        part = slice(start, start + model.batch)
        points = np.repeat(u[:, None], axes[0][part].size, axis=1)
        for rows in axes:
            points[rows[part], np.arange(points.shape[1])] += step
        values[part] = model(points)
    return values


def gradient(model: Model, u: Floats, value: float, coarse: bool) -> Floats:
    """Forward differences; or, if `coarse`, central ones with a step that rides over noise and kinks."""
    if model.problem.gradient is not None:
        return _own_derivatives(model, u, second=False)[0]
    axes = np.arange(model.n)
    if coarse:
        return (_displaced(model, u, 0.02, axes) - _displaced(model, u, -0.02, axes)) / 0.04
    return (_displaced(model, u, 1e-6, axes) - value) / 1e-6


def expansion_calls(model: Model) -> int:
    n = model.n
    if model.problem.gradient is not None:
        return 1 if model.problem.hessian else 2 * n + 1
    return 2 * n + n * (n - 1) // (1 if n <= _CENTRAL_UP_TO else 2)


def expand(model: Model, u: Floats, value: float, coarse: bool) -> Expansion:
    model.afford(expansion_calls(model))
    if model.problem.hessian is not None:
        return Expansion(u, value, *_own_derivatives(model, u, second=True))
    if model.problem.gradient is not None:
        h = 0.03 if coarse else 1e-4
        rows = np.array(
            [
                gradient(model, u + s, value, False) - gradient(model, u - s, value, False)
                for s in h * np.eye(u.size)
            ]
        )
        return Expansion(u, value, gradient(model, u, value, False), (rows + rows.T) / (4 * h))

    central = model.n <= _CENTRAL_UP_TO
    h = 0.03 if coarse else 1e-3 if central else 1e-4
    axes, (i, j) = np.arange(model.n), np.triu_indices(model.n, 1)
    up, down = _displaced(model, u, h, axes) - value, _displaced(model, u, -h, axes) - value
    mixed = _displaced(model, u, h, i, j) - value - up[i] - up[j]
    if central:
        mixed = (mixed + _displaced(model, u, -h, i, j) - value - down[i] - down[j]) / 2
    hessian = np.diag(up + down)
    hessian[i, j] = hessian[j, i] = mixed
    return Expansion(u, value, (up - down) / (2 * h), hessian / h**2)


def _own_derivatives(model: Model, u: Floats, second: bool) -> tuple[Floats, Floats]:
    problem, space, h = model.problem, model.space, 1e-4
    model.afford(1)
    model.calls += 1
    below, x, above = space.from_correlated(space.correlate(u[:, None]) + np.array([-h, 0, h])).T
    arguments = {**problem._named(x.copy()), **problem.parameters}
    assert problem.gradient is not None
    try:
        given = by_name("gradient", problem.gradient, arguments)(arguments)
        matrix = (
            by_name("hessian", problem.hessian, arguments)(arguments) if second and problem.hessian else None
        )
    except Exception as error:
        model.fault = (
            model.fault or f"a derivative of g raised {type(error).__name__}: {error} at {model.describe(u)}"
        )
        return np.full(model.n, np.nan), np.full((model.n, model.n), np.nan)
    parts = [given.get(name, ()) for name in problem.variables] if isinstance(given, Mapping) else given
    by_x = np.hstack(list(parts) if np.iterable(parts) else [parts]).astype(float)
    if by_x.shape != (model.n,):
        raise ValueError(f"gradient must return {model.n} numbers, one for each variable, not {by_x.size}")
    slope, factor = (above - below) / (2 * h), space.correlate(np.eye(model.n))
    if matrix is None:
        return factor.T @ (by_x * slope), np.empty((0, 0))
    matrix = symmetric_matrix("hessian", np.atleast_2d(matrix))
    if len(matrix) != model.n:
        raise ValueError(f"hessian must return a matrix of {model.n} by {model.n}")
    by_z = slope[:, None] * matrix * slope + np.diag(by_x * (above - 2 * x + below) / h**2)
    return factor.T @ (by_x * slope), factor.T @ by_z @ factor
