"""The noise of g, from rounded output or a solver's tolerance, and the steps of differences that follow.

It is measured as by Moré and Wild (2011): high differences of a smooth function fall with their order, and
those of noise do not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sormcore.base.checks import Floats

_Function = Callable[[Floats], Floats]
_NODES = 13  # a kink spoils four of their nine fourth differences, which leaves the median alone
# Uneven, so that a rounded linear g cannot step by whole quanta and look smooth.
_T = (np.arange(_NODES) + 0.4 * np.sin(np.arange(_NODES) ** 2)) / (_NODES - 1)
_FIRST = [0, 2, 5, 7, 10, 12]  # a quadratic g is a quartic along the path, and these six show that
_REST = sorted(set(range(_NODES)) - set(_FIRST))
# Lengths of the path, in standard deviations. The first shows a rounded term beside a smooth one, and the
# second shows noise that the bending of g hides on the first. The last is for steps as long as the first.
_PATH, _SHORT_PATH, _LONG_PATH = 0.3, 0.003, 3.0
_LEVEL = 0.15  # the least ratio of fourth to third differences that is noise; a smooth g has about 0.01
_SIGN_CHANGES = 3  # among the fourth differences; noise has six or seven, and a smooth g one at most
_CLEAN = 1e-12  # noise times n. Below this, the trace of the curvatures is good to 1e-4 with the finest steps
_SLIGHT = 1e-9  # taken for noise without proof: the steps stay short, and missed noise costs more
_FORWARD_UP_TO = 1e-8  # noise; with more, a forward difference has fewer than four digits
_ONE_SIDED_UP_TO = 0.02  # the step of mixed derivatives that are taken from one side, at half the cost
_CENTRAL_UP_TO = 4  # variables; with so few, central mixed derivatives cost little more
_WIDEST = 1.0  # a difference over more than a standard deviation says little of the point itself
MEASUREMENT_CALLS = 3 * (_NODES - 1)  # at most
USUAL_CALLS = _NODES - 1 + len(_FIRST) - 1  # at most, for a smooth g


@dataclass(frozen=True)
class Noise:
    """The scatter of g about a smooth function."""

    size: float = 0.0  # a standard deviation, in the units of g
    slope: float = 1.0  # ‖∇G‖ nearby

    @property
    def relative(self) -> float:
        """The scatter of the surface, in standard deviations of the variables."""
        return self.size / self.slope

    def at_slope(self, slope: float) -> "Noise":
        return Noise(self.size, slope) if self.size and 0 < slope < math.inf else self

    def differs(self, other: "Noise") -> bool:
        """By more than two measurements of the same noise would."""
        return max(self.size, other.size) > 4 * min(self.size, other.size)

    # Each step balances the noise against the next derivative of G, taken as a few tenths of ‖∇G‖.

    @property
    def central_step(self) -> float:
        return min(_WIDEST / 2, 2 * math.cbrt(self.relative))

    @property
    def forward_step(self) -> float | None:
        """None if the gradient needs central differences."""
        return max(1e-6, 2 * math.sqrt(self.relative)) if self.relative <= _FORWARD_UP_TO else None

    @property
    def gradient_error(self) -> float:
        """Of one component, over ‖∇G‖."""
        step = self.forward_step
        return 4 * self.relative / step if step else self.relative / self.central_step

    def hessian_step(self, n: int) -> float:
        """The value at the centre enters all n second derivatives alike, so the step grows with n."""
        finest = 1e-3 if n <= _CENTRAL_UP_TO else 1e-4
        return min(_WIDEST, max(finest, 3.5 * float((self.relative * n) ** 0.25)))

    def one_sided(self, n: int) -> bool:
        return n > _CENTRAL_UP_TO and self.hessian_step(n) <= _ONE_SIDED_UP_TO


def measure_noise(g: _Function, to_physical: _Function, u: Floats, value: float, gradient: Floats) -> Noise:
    """The noise of g(x) near u, where it has that value. The gradient by u may be rough, or zero."""
    n, (ahead, aside) = u.size, _ways(gradient)

    def along(length: float) -> Floats | None:
        """g less its value at u, or None if it is plainly smooth.

        The path is bent, so that no rounded term of g stays level along it. It is a Bézier curve in the
        variables themselves, which keeps within their bounds, and meets no kink of a distribution.
        """
        bend = aside * min(1.0, length / _PATH)
        start, middle, end = to_physical(
            u[:, None] + length * np.hstack([0 * ahead, ahead / 2, ahead + bend])
        ).T
        points = start[:, None] + np.outer(middle - start, 2 * _T * (1 - _T)) + np.outer(end - start, _T**2)
        values = np.zeros(_NODES)
        values[_FIRST[1:]] = g(points[:, _FIRST[1:]]) - value
        # A few values show a g that is smooth to its last digits here, and the rest are then saved.
        fifth = (_differences(5, _T[_FIRST]) @ values[_FIRST])[0]
        if abs(fifth) * n < _CLEAN * np.ptp(values) / length / 3:
            return None
        values[_REST] = g(points[:, _REST]) - value
        return values

    values = along(_PATH)
    if values is None or not np.isfinite(values).all():
        return Noise()
    slope, (size, is_noise) = float(np.ptp(values)) / _PATH, _scatter(values)
    if not is_noise and _has_steps(values):
        far = along(_LONG_PATH)
        if far is not None and np.isfinite(far).all() and (found := _scatter(far))[1]:
            slope, (size, is_noise) = float(np.ptp(far)) / _LONG_PATH, found
    if not is_noise and size * n > _CLEAN * slope and (near := along(_SHORT_PATH)) is not None:
        size, is_noise = _scatter(near)
        is_noise = is_noise or size < _SLIGHT * slope
    return Noise(size, slope) if is_noise and size * n > _CLEAN * slope else Noise()


def _ways(gradient: Floats) -> Floats:
    """Two columns, each of which moves every variable: the rounded term may hold only one of many."""
    rng, shape = np.random.default_rng(0), (2, gradient.size, 1)
    ways = rng.choice([-1, 1], shape) * rng.uniform(0.4, 0.8, shape) * np.array([1, 0.5])[:, None, None]
    if 0 < (steep := np.hypot.reduce(np.abs(gradient))) < math.inf:
        normal = gradient[:, None] / steep
        ways -= normal * (normal.T @ ways)
        ways[0] += normal  # toward safety, where a solver converges
    return np.asarray(ways)


def _has_steps(values: Floats) -> bool:
    """Whether g is flat, or has a slope that stands out from both its neighbours, as a kink's does not."""
    turns = np.diff(np.diff(values) / np.diff(_T))
    spikes = np.minimum(np.abs(turns[:-1]), np.abs(turns[1:])) * (turns[:-1] * turns[1:] < 0)
    return bool(spikes.max() > 10 * np.median(np.abs(turns)) + 1e-6 * np.ptp(values) or values[1] == 0)


def _scatter(values: Floats) -> tuple[float, bool]:
    """The size of the fourth differences, and whether they are those of noise."""
    third, fourth = (_differences(order) @ values for order in (3, 4))
    typical = float(np.median(np.abs(fourth)))
    size = min(float(np.hypot.reduce(np.abs(fourth))) / math.sqrt(fourth.size), 3 * typical)
    rises = np.abs(np.diff(values))
    # Where some neighbours are equal, the least rise is the quantum of the rounding itself.
    if not rises.all() and (quantum := rises.min(where=rises > 0, initial=math.inf)) < 100 * typical:
        size = max(size, float(quantum) / math.sqrt(12))
    alternate = np.count_nonzero(np.diff(fourth > 0)) >= _SIGN_CHANGES
    # With three levels or fewer, the jumps are part of g's shape.
    return size, bool(
        alternate and np.unique(values).size > 3 and typical > _LEVEL * np.median(np.abs(third))
    )


def _differences(order: int, nodes: Floats = _T) -> Floats:
    """Divided differences of neighbouring nodes as rows, scaled so that noise keeps its size."""
    rows = np.eye(nodes.size)
    for k in range(1, order + 1):
        rows = np.diff(rows, axis=0) / (nodes[k:] - nodes[:-k])[:, None]
    return np.asarray(rows / np.linalg.norm(rows, axis=1)[:, None])
