"""One step of the Gauss–Newton method, from sampled residuals and slopes.

See Nocedal and Wright, Numerical Optimization (2006), section 10.3. SciPy's solvers take their input for
exact, and would go on shrinking their steps in the sampling noise, at the cost of one study for each step.
Here the noise is carried through to the step, which tells when to stop.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.config.values import Floats


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The residuals r of the cases and their slopes J by the factors, each with its standard error."""

    weights: Floats  # they add up to 1
    residuals: Floats
    residual_errors: Floats
    slopes: Floats  # a row for each case
    slope_errors: Floats

    @property
    def cost(self) -> float:
        return float(self.weights @ self.residuals**2)

    @property
    def cost_error(self) -> float:
        return float(np.linalg.norm(2 * self.weights * self.residuals * self.residual_errors))

    @cached_property
    def scales(self) -> Floats:
        """The weighted root mean square of each factor's slopes."""
        return np.sqrt(self.weights @ self.slopes**2)

    @cached_property
    def _normal_matrix(self) -> Floats:
        """JᵀWJ, scaled to a diagonal of 1."""
        scaled = self.slopes / self.scales
        return np.asarray(scaled.T @ (self.weights[:, None] * scaled))

    @property
    def independence(self) -> float:
        """The least singular value of the scaled slopes: 0 if some factors can stand in for another."""
        return float(np.sqrt(max(0.0, np.linalg.eigvalsh(self._normal_matrix)[0])))

    @property
    def slope_noise(self) -> float:
        """The `independence` that the errors of the slopes could give by themselves."""
        return float(np.sqrt(np.mean(self.weights @ (self.slope_errors / self.scales) ** 2)))

    @cached_property
    def _inverse(self) -> Floats:
        return np.asarray(np.linalg.inv(self._normal_matrix) / np.outer(self.scales, self.scales))

    @cached_property
    def step(self) -> Floats:
        return np.asarray(-self._inverse @ self.slopes.T @ (self.weights * self.residuals))

    @property
    def step_errors(self) -> Floats:
        """The standard errors of the step, which the noise of r and of J in the gradient JᵀWr causes.

        A store has no correlations between the errors of one case, so all are taken to be independent.
        """
        from_residuals = (self.slopes @ self._inverse * self.residual_errors[:, None]) ** 2
        from_slopes = self.slope_errors**2 @ self._inverse**2 * self.residuals[:, None] ** 2
        return np.sqrt(self.weights**2 @ (from_residuals + from_slopes))

    def change(self, step: Floats) -> float:
        """The weighted root mean square of the changes of the residuals that a step should make."""
        return float(np.sqrt(self.weights @ (self.slopes @ step) ** 2))
