"""The Laplace approximation in the original space, at the point of maximum likelihood.

The formula does not depend on coordinates once the point is fixed, so it is worked in standard space: the
objective −ln f(x(u)) is |u|²/2 + Σ ln(dxᵢ/dzᵢ), and f times the Jacobian is φ(u).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sormcore.base.checks import Floats
from sormcore.base.normal import LOG_ROOT_2PI
from sormcore.design_points.geometry import (
    QuadraticApproximation,
    log_determinant,
    polished,
    smooth_expansion,
    tangential,
)
from sormcore.design_points.search import search
from sormcore.limit_state.differences import Expansion, length
from sormcore.limit_state.model import Model
from sormcore.variables.space import Space

_H = 1e-3
_MOST_TANGLED = 40  # variables, with a copula or a condition among them. Each pair takes four points


@dataclass(frozen=True, eq=False)
class Likeliest:
    x: Floats  # a column of the variables' values
    multiplier: float  # λ in ∇ℓ = λ∇g
    log_pf: float


def _unlikelihood(space: Space, u: Floats) -> tuple[float, Floats]:
    """−ln f but for a constant, and its gradient by u."""
    if space.normal:
        return float(u @ u) / 2, u
    if not space.is_linear:
        values = -space.log_density(
            space.to_physical(
                u[:, None]
                + _H * np.eye(space.n, 2 * space.n + 1)
                - _H * np.eye(space.n, 2 * space.n + 1, space.n)
            )
        )
        return float(values[-1]), (values[: space.n] - values[space.n : -1]) / (2 * _H)
    return _from_stretches(space, u, _stretches(space, u))


def _from_stretches(space: Space, u: Floats, stretches: Floats) -> tuple[float, Floats]:
    below, stretch, above = stretches
    return float(u @ u / 2 + stretch.sum()), u + space.mixing.T @ ((above - below) / (2 * _H))


def _stretches(space: Space, u: Floats) -> Floats:
    stretches = space.log_stretch(space.correlate(u[:, None]) + np.array([-_H, 0, _H]))
    return space.spread(stretches[space.owners]).T  # a constant has none


def _derivatives(space: Space, u: Floats) -> tuple[Floats, Floats]:
    """The gradient and the Hessian of −ln f by u."""
    if space.normal:
        return u, np.eye(space.n)
    if not space.is_linear:
        rows = np.array(
            [_unlikelihood(space, u + s)[1] - _unlikelihood(space, u - s)[1] for s in _H * np.eye(space.n)]
        )
        return _unlikelihood(space, u)[1], (rows + rows.T) / (4 * _H)
    below, stretch, above = stretches = _stretches(space, u)
    hessian = np.eye(space.n) + (space.mixing.T * ((above - 2 * stretch + below) / _H**2)) @ space.mixing
    return _from_stretches(space, u, stretches)[1], hessian


def _has_a_peak(space: Space) -> bool:
    """Whether there is a smooth density. That of a normal field is one on its modes."""
    if space.discrete or any(
        space.marginals[row].kind != "norm" for rows, _ in space.fields.values() for row in rows
    ):
        return False
    return space.is_linear or (space.has_density and space.n <= _MOST_TANGLED)


def _second_order(space: Space, expansion: Expansion) -> tuple[Floats, float, Floats]:
    """The objective's gradient, λ, and the Lagrangian's Hessian on the tangent plane."""
    objective_slope, stiffness = _derivatives(space, expansion.u)
    unit = length(expansion.gradient)
    multiplier = -float(objective_slope @ expansion.gradient) / unit / unit
    lagrangian = tangential(stiffness + multiplier * expansion.hessian, expansion.gradient / unit)
    return objective_slope, multiplier, lagrangian


def likeliest_points(model: Model, quadratics: Sequence[QuadraticApproximation]) -> list[Likeliest | None]:
    """One for each design point, as far as the calls go."""
    found: list[Likeliest | None] = [None] * len(quadratics)
    with model.until_out_of_calls():
        for index, quadratic in enumerate(quadratics):
            found[index] = _likeliest_point(model, quadratic)
    return found


def _likeliest_point(model: Model, quadratic: QuadraticApproximation) -> Likeliest | None:
    """None unless the density has a smooth peak on the surface, and falls into the failure domain."""
    space, expansion = model.space, quadratic.expansion
    if quadratic.beta <= 0 or not expansion.hessian.size or not _has_a_peak(space):
        return None
    if not space.normal:
        lagrangian = _second_order(space, expansion)[2]
        if not np.isfinite(lagrangian).all() or log_determinant(lagrangian) is None:
            return None
        inverse = np.asarray(np.linalg.inv(lagrangian), dtype=np.float64)
        stop = model.alone(
            search(model, quadratic.u, (), lambda u: _unlikelihood(space, u), inverse, iterations=12)
        )
        if stop is None or stop.coarse or (found := smooth_expansion(model, stop)) is None:
            return None
        if (found := polished(found, *_derivatives(space, found.u), stop.position_error)) is None:
            return None
        expansion = found
    objective_slope, multiplier, lagrangian = _second_order(space, expansion)
    if not multiplier > 0 or (log_det := log_determinant(lagrangian)) is None:
        return None
    log_pf = -expansion.u @ expansion.u / 2 - LOG_ROOT_2PI - np.log(length(objective_slope)) - log_det / 2
    return Likeliest(space.to_physical(expansion.u[:, None]), multiplier, float(log_pf))
