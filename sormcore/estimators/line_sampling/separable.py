"""Many variables: G as a sum of parabolas, one for each variable, which takes 2n calls and not n²/2."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from sormcore.base.checks import Floats
from sormcore.design_points.geometry import QuadraticApproximation
from sormcore.limit_state.differences import Expansion, length
from sormcore.limit_state.noise import Noise

_MOST_TILT = 60.0  # a little over the largest β
_MONOTONE = 1.5  # standard deviations; nearly all of a line's probability lies nearer to its root
_LEAST_PRECISION = 0.02  # of a tilted variable; at 0 its Gaussian would have no end


@dataclass(frozen=True, eq=False)
class Separable:
    """G/`unit` = value + Σ slopeᵢ·dᵢ + bendᵢ·dᵢ²/2, with d = u − centre and ‖slope‖ = 1."""

    centre: Floats
    value: float
    slope: Floats
    bends: Floats
    unit: float
    curved: bool  # whether the bends were measured

    def __call__(self, u: Floats) -> Floats:
        d = u - self.centre[:, None]
        return np.asarray(self.value + self.slope @ d + self.bends @ d**2 / 2)

    def gradient(self, u: Floats) -> Floats:
        return np.asarray(self.slope[:, None] + self.bends[:, None] * (u - self.centre[:, None]))

    def tilted(self, tilt: float) -> tuple[Floats, Floats]:
        """The means and precisions of φ(u)·exp(−tilt·G), which is Gaussian. The mean is stationary too."""
        precisions = 1 + tilt * self.bends
        return -tilt * (self.slope - self.bends * self.centre) / precisions, precisions

    @cached_property
    def failures(self) -> tuple[Floats, Floats]:
        """The tilted Gaussian under which G has a mean of 0. It is close to the density of the failures."""

        def mean_value(tilt: float) -> float:
            mean, precisions = self.tilted(tilt)
            return float(self(mean[:, None])[0] + (self.bends / precisions).sum() / 2)

        return self.tilted(0.0 if mean_value(0) <= 0 else self._tilt_for(mean_value, 1)[0])

    @cached_property
    def alpha(self) -> Floats:
        """The direction in which G falls, among the failures."""
        gradient = self.gradient(self.failures[0][:, None])[:, 0]
        return -gradient / length(gradient) if length(gradient) > 0 else -self.slope

    @property
    def suits_lines(self) -> bool:
        """False if G turns back along α among the failures, as when they lie all around the origin."""
        fall = length(self.gradient(self.failures[0][:, None])[:, 0])
        return bool(fall > _MONOTONE * abs(self.bends @ self.alpha**2))

    def quadratic(self) -> QuadraticApproximation | None:
        """The design point, if there is a single one."""

        def value(tilt: float) -> float:
            return float(self(self.tilted(tilt)[0][:, None])[0])

        tilt, reached = self._tilt_for(value, 1 if value(0) > 0 else -1)
        if not (reached and self.curved):
            return None
        u = self.tilted(tilt)[0]
        return QuadraticApproximation(
            Expansion(
                u,
                0.0,
                self.unit * self.gradient(u[:, None])[:, 0],
                self.unit * np.diag(self.bends),
                Noise(),
                1.0,
            )
        )

    def _tilt_for(self, falling: Callable[[float], float], sign: int) -> tuple[float, bool]:
        """Its root on that side of 0, and whether there is one before the Gaussian ends."""
        softest = max(float((-sign * self.bends).max()), 1 / _MOST_TILT)
        end = sign * (1 - _LEAST_PRECISION) / softest
        if not falling(end) * math.copysign(1, sign) < 0:
            return end, False
        return float(scipy.optimize.brentq(falling, 0, end)), True
