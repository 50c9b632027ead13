"""Derivatives that need no sampling: of the design point, of β, and of Pf to first order.

Source: D 37–39 for Pf, and D 28–34 for the point, whose optimality conditions are differentiated by τ. We
depart from the source by working in standard space, and by keeping the term in ∇G_τ, which it drops. Without
that term, a surface that rotates about the origin would leave its design point still.
"""

import numpy as np

from sormcore.base.checks import Floats
from sormcore.design_points.geometry import QuadraticApproximation, tangential
from sormcore.design_points.laplace import Likeliest
from sormcore.limit_state.differences import length
from sormcore.limit_state.model import Model
from sormcore.sensitivity.changes import U_STEP, Change
from sormcore.variables.slopes import pushing_forward


def log_slope(change: Change, point: Likeliest) -> float:
    """d ln Pf/dτ = ℓ_τ − λ·g_τ at the point of maximum likelihood, where ℓ = ln f and ∇ℓ = λ∇g."""
    return float(change.score(point.x)[0] - point.multiplier * change.g_slope(point.x)[0])


class Motion:
    """Differentiates the conditions u + μ∇G = 0 and G = 0 of one design point, with μ = β/‖∇G‖."""

    def __init__(self, model: Model, quadratic: QuadraticApproximation) -> None:
        self.model, self.quadratic = model, quadratic
        # The Hessian of the Lagrangian, and its inverse within the tangent plane.
        self.stiffness = np.eye(model.n) + quadratic.beta * quadratic.bending
        self.compliance = np.linalg.inv(tangential(self.stiffness, quadratic.alpha))
        self._push_forward = pushing_forward(model.space, quadratic.u)
        self._stencils: dict[float, tuple[Floats, Floats]] = {}

    def along(self, change: Change) -> tuple[float, Floats]:
        """dβ/dτ and dx/dτ."""
        quadratic, alpha = self.quadratic, self.quadratic.alpha
        beta_slope, turning = self._surface_motion(change)
        force = -quadratic.beta * turning - beta_slope * (self.stiffness @ alpha)
        u_slope = beta_slope * alpha + self.compliance @ (force - (force @ alpha) * alpha)
        x_slope = self._push_forward(u_slope[:, None])[:, 0]
        if change.rows:
            x_slope[change.rows] += change.x_slope(quadratic.u[change.columns, None])[:, 0]
        return beta_slope, x_slope

    def _shared_stencil(self, h: float) -> tuple[Floats, Floats]:
        """The stencil about the design point, as u and as x. Every τ shares it."""
        if h not in self._stencils:
            self._stencils[h] = (u := _stencil(self.quadratic.u, h)), self.model.space.to_physical(u)
        return self._stencils[h]

    def _surface_motion(self, change: Change) -> tuple[float, Floats]:
        """G_τ and ∇G_τ, both over ‖∇G‖."""
        quadratic = self.quadratic
        value, gradient = 0.0, np.zeros(self.model.n)
        if change.rows and change.part.discrete and not change.moves_support:
            raise ValueError("a design point does not see the probabilities of a discrete variable")
        by_calls = bool(change.rows) and not change.has_drift
        if change.is_parameter or by_calls:
            h = max(U_STEP, change.noise.central_step)
            stencil, x = self._shared_stencil(h)
            if by_calls:
                up, down = (change.shifted(stencil, x, sign * change.g_step) for sign in (1, -1))
                slopes = (up - down) / (2 * change.g_step)
            else:
                slopes = change.g_slope(x)
            slopes /= length(quadratic.expansion.gradient)
            # With noise, the mean over the stencil is steadier than the value at its centre.
            value, gradient = slopes.mean() if change.noise.size else slopes[0], _central(slopes, h)
        if change.rows and not by_calls:
            # A change of distribution equals a motion of u under the old one, so it costs no call of g.
            rows = change.columns
            drift = change.drift(_stencil(quadratic.u[rows]))
            value -= float(quadratic.alpha[rows] @ drift[:, 0])
            gradient += quadratic.bending[:, rows] @ drift[:, 0]
            gradient[rows] -= _central(quadratic.alpha[rows] @ drift)
        return float(value), gradient


def _stencil(u: Floats, h: float = U_STEP) -> Floats:
    """Points for central differences: u, then a step up each axis, then a step down each axis."""
    shape = u.size, 2 * u.size + 1
    return np.asarray(u[:, None] + h * (np.eye(*shape, 1) - np.eye(*shape, u.size + 1)))


def _central(values: Floats, h: float = U_STEP) -> Floats:
    up, down = values[1:].reshape(2, -1)
    return np.asarray((up - down) / (2 * h))
