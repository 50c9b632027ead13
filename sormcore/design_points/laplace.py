"""The Laplace approximation in the original space, at the point of maximum likelihood.

The formula does not depend on coordinates once the point is fixed, so it is worked in standard space: the
objective −ln f(x(u)) is |u|²/2 + Σ ln(dxᵢ/dzᵢ), and f times the Jacobian is φ(u).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sormcore.checks import Floats
from sormcore.design_points.geometry import Patch, log_determinant, polished, smooth_expansion, tangential
from sormcore.design_points.search import search
from sormcore.model.calls import Model
from sormcore.model.differences import Expansion, length
from sormcore.normal import LOG_ROOT_2PI
from sormcore.variables.space import Space


@dataclass(frozen=True, eq=False)
class Likeliest:
    expansion: Expansion
    multiplier: float  # λ in ∇ℓ = λ∇g
    log_pf: float


def _unlikelihood(space: Space, u: Floats) -> tuple[float, Floats, Floats]:
    """−ln f but for a constant, its gradient by u, and the second derivatives of its extra part by z."""
    if space.normal:
        return float(u @ u) / 2, u, 0 * u
    h = 1e-3
    below, stretch, above = space.log_stretch(space.correlate(u[:, None]) + np.array([-h, 0, h])).T
    slope = (above - below) / (2 * h)
    slope[space.linked] = space.factor.T @ slope[space.linked]
    return float(u @ u / 2 + stretch.sum()), u + slope, (above - 2 * stretch + below) / h**2


def _second_order(space: Space, expansion: Expansion) -> tuple[Floats, Floats, float, Floats]:
    """The objective's gradient and Hessian, λ, and the Lagrangian's Hessian on the tangent plane."""
    _, pull, bend = _unlikelihood(space, expansion.u)
    factor, unit = space.correlate(np.eye(space.n)), length(expansion.gradient)
    stiffness = np.eye(space.n) + (factor.T * bend) @ factor
    multiplier = -float(pull @ expansion.gradient) / unit / unit
    return (
        pull,
        stiffness,
        multiplier,
        tangential(stiffness + multiplier * expansion.hessian, expansion.gradient / unit),
    )


def likeliest_points(model: Model, patches: Sequence[Patch]) -> list[Likeliest | None]:
    """One for each design point, as far as the calls go."""
    found: list[Likeliest | None] = [None] * len(patches)
    with model.at_most(model.left):
        for index, patch in enumerate(patches):
            found[index] = _likeliest_point(model, patch)
    return found


def _likeliest_point(model: Model, patch: Patch) -> Likeliest | None:
    """None unless the density has a smooth peak on the surface, and falls into the failure domain."""
    space, expansion = model.space, patch.expansion
    if patch.beta <= 0:
        return None
    if not space.normal:
        lagrangian = _second_order(space, expansion)[3]
        if not np.isfinite(lagrangian).all() or log_determinant(lagrangian) is None:
            return None
        inverse = np.asarray(np.linalg.inv(lagrangian), dtype=np.float64)
        stop = model.alone(
            search(model, patch.u, (), lambda u: _unlikelihood(space, u)[:2], inverse, iterations=12)
        )
        if stop is None or stop.coarse or (found := smooth_expansion(model, stop)) is None:
            return None
        if (found := polished(found, *_second_order(space, found)[:2], stop.play)) is None:
            return None
        expansion = found
    pull, _, multiplier, lagrangian = _second_order(space, expansion)
    if not multiplier > 0 or (log_det := log_determinant(lagrangian)) is None:
        return None
    log_pf = -expansion.u @ expansion.u / 2 - LOG_ROOT_2PI - np.log(length(pull)) - log_det / 2
    return Likeliest(expansion, multiplier, float(log_pf))
