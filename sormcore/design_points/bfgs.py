"""The BFGS approximation of an inverse Hessian, with the damping of Powell (1978).

In many variables it is kept as the identity and its last few updates, so that no matrix grows with n.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sormcore.base.checks import Floats

_LEAST_CURVATURE = 0.2  # Powell's: the part of the expected curvature below which an update is damped
_MOST_DENSE = 300  # variables. With more, a matrix takes longer than the updates
_VALUES, _LEAST_UPDATES = 2**24, 4  # the updates hold up to so many numbers, but are at least so many


@dataclass(frozen=True, eq=False)
class InverseHessian:
    matrix: Floats | None
    updates: tuple[tuple[Floats, Floats], ...] = ()  # with no matrix, each pair a, b adds abᵀ + baᵀ

    @classmethod
    def identity(cls, n: int) -> Self:
        return cls(np.eye(n) if n <= _MOST_DENSE else None)

    def __matmul__(self, vector: Floats) -> Floats:
        if self.matrix is not None:
            return self.matrix @ vector
        return np.asarray(sum((a * (b @ vector) + b * (a @ vector) for a, b in self.updates), vector))

    def updated(self, step: Floats, change: Floats, expected: Floats) -> "InverseHessian":
        """The approximation after one step of a search. `expected` is the old Hessian times that step."""
        curvature, before = step @ change, step @ expected
        if not before > 0:
            return self
        if len(self.updates) >= max(_LEAST_UPDATES, _VALUES // (2 * step.size)):
            return InverseHessian(None).updated(step, change, step)
        if curvature < _LEAST_CURVATURE * before:
            weight = (1 - _LEAST_CURVATURE) * before / (before - curvature)
            change = weight * change + (1 - weight) * expected
            curvature = step @ change
        mapped = self @ change
        other = (1 + change @ mapped / curvature) * step / 2 - mapped
        if self.matrix is None:
            return InverseHessian(None, (*self.updates, (step, other / curvature)))
        cross = step[:, None] * other / curvature
        return InverseHessian(self.matrix + cross + cross.T)
