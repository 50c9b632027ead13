"""Measures the noise of g, from rounded output or a solver's tolerance, and sets difference steps to suit.

Source: Moré and Wild (2011), "Estimating computational noise". Along a short path, the differences of a
smooth function shrink as their order rises, and those of noise do not.

The source takes equally spaced points on a line, and chooses the order from the data. We take unevenly spaced
points on a curve, so that rounding cannot hide. We always take the size from the fourth differences, and
judge them by their median, so that a kink is not taken for noise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from sormcore.base.checks import Floats

_Function = Callable[[Floats], Floats]
_NODES = 13  # points on the path. A kink spoils four of their nine fourth differences, but not the median
# The nodes are uneven, so that a rounded linear g cannot rise by equal steps and look smooth.
_T = (np.arange(_NODES) + 0.4 * np.sin(np.arange(_NODES) ** 2)) / (_NODES - 1)
# These nodes are called first. A quadratic g is a quartic along the path, and six values can confirm that.
_FIRST = [0, 2, 5, 7, 10, 12]
_REST = sorted(set(range(_NODES)) - set(_FIRST))
# Lengths of the path, in standard deviations. The usual path shows a rounded term beside a smooth one. The
# short path shows noise that the curvature of g hides on the usual one. The long path shows rounding whose
# steps are as long as the usual path.
_PATH, _SHORT_PATH, _LONG_PATH = 0.3, 0.003, 3.0
_NOISE_RATIO = 0.15  # fourth over third differences, above which they are noise. A smooth g has about 0.01
# The fewest among fourth differences of noise, which has six or seven. A smooth g has 0 or 1.
_SIGN_CHANGES = 3
# Noise is ignored if n times its relative size is below this. The sum of the curvatures is then good to 1e-4
# with the finest steps.
_NEGLIGIBLE = 1e-12
# Relative scatter below this is taken for noise without proof. The steps for it are still short, and missing
# real noise would cost more.
_SLIGHT = 1e-9
_FORWARD_UP_TO = 1e-8  # with more relative noise than this, a forward difference has fewer than four digits
_ONE_SIDED_UP_TO = 0.02  # up to this step, mixed derivatives are taken from one side, at half the cost
_CENTRAL_UP_TO = 4  # with no more variables than this, central mixed derivatives cost little more
_WIDEST = 1.0  # a difference over more than a standard deviation says little of the point itself
MEASUREMENT_CALLS = 3 * (_NODES - 1)  # the most that `measure_noise` takes
USUAL_CALLS = _NODES - 1 + len(_FIRST) - 1  # the most that it takes for a smooth g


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
        """Whether the two sizes differ by more than two measurements of the same noise would."""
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
        """The error that the noise causes in one component of ∇G, over ‖∇G‖."""
        step = self.forward_step
        return 4 * self.relative / step if step else self.relative / self.central_step

    def hessian_step(self, n: int) -> float:
        """The value at the centre enters all n second derivatives alike, so the step grows with n."""
        finest = 1e-3 if n <= _CENTRAL_UP_TO else 1e-4
        return min(_WIDEST, max(finest, 3.5 * float((self.relative * n) ** 0.25)))

    def one_sided(self, n: int) -> bool:
        return n > _CENTRAL_UP_TO and self.hessian_step(n) <= _ONE_SIDED_UP_TO


def measure_noise(g: _Function, to_physical: _Function, u: Floats, value: float, gradient: Floats) -> Noise:
    """The noise of g near u, where g equals `value`. `gradient` is by u, and may be rough or zero."""
    n, (ahead, aside) = u.size, _directions(gradient)

    def along(length: float) -> Floats | None:
        """g − `value` at the nodes of a path of this length, or None if g is plainly smooth.

        The path is bent, so that no rounded term of g stays level along it. It is a Bézier curve in x,
        not u, so it keeps within the variables' bounds and meets no kink of a distribution.
        """
        bend = aside * min(1.0, length / _PATH)
        start, middle, end = to_physical(
            u[:, None] + length * np.hstack([0 * ahead, ahead / 2, ahead + bend])
        ).T
        points = start[:, None] + np.outer(middle - start, 2 * _T * (1 - _T)) + np.outer(end - start, _T**2)
        values = np.zeros(_NODES)
        values[_FIRST[1:]] = g(points[:, _FIRST[1:]]) - value
        # If the first six values are smooth to their last digits, the other calls are saved.
        fifth = (_differences(5, first_only=True) @ values[_FIRST])[0]
        if abs(fifth) * n < _NEGLIGIBLE * np.ptp(values) / length / 3:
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
    if not is_noise and size * n > _NEGLIGIBLE * slope and (near := along(_SHORT_PATH)) is not None:
        size, is_noise = _scatter(near)
        is_noise = is_noise or size < _SLIGHT * slope
    return Noise(size, slope) if is_noise and size * n > _NEGLIGIBLE * slope else Noise()


def _directions(gradient: Floats) -> Floats:
    """The path's direction and that of its bend. Both move every variable, since any one may be rounded."""
    rng, shape = np.random.default_rng(0), (2, gradient.size, 1)
    directions = rng.choice([-1, 1], shape) * rng.uniform(0.4, 0.8, shape) * np.array([1, 0.5])[:, None, None]
    if 0 < (steep := np.hypot.reduce(np.abs(gradient))) < math.inf:
        normal = gradient[:, None] / steep
        directions -= normal * (normal.T @ directions)
        directions[0] += normal  # toward safety, where a solver converges
    return np.asarray(directions)


def _has_steps(values: Floats) -> bool:
    """Whether g looks like a staircase: flat at first, or with one slope unlike both its neighbours.

    A kink does not count, since its slope changes only once.
    """
    turns = np.diff(np.diff(values) / np.diff(_T))
    spikes = np.minimum(np.abs(turns[:-1]), np.abs(turns[1:])) * (turns[:-1] * turns[1:] < 0)
    return bool(spikes.max() > 10 * np.median(np.abs(turns)) + 1e-6 * np.ptp(values) or values[1] == 0)


def _scatter(values: Floats) -> tuple[float, bool]:
    """The size of the fourth differences, and whether they are those of noise."""
    third, fourth = (_differences(order) @ values for order in (3, 4))
    typical = float(np.median(np.abs(fourth)))
    size = min(float(np.hypot.reduce(np.abs(fourth))) / math.sqrt(fourth.size), 3 * typical)
    rises = np.abs(np.diff(values))
    # If some neighbours are equal, the least rise is the rounding step q, whose error has a std of q/√12.
    if not rises.all() and (quantum := rises.min(where=rises > 0, initial=math.inf)) < 100 * typical:
        size = max(size, float(quantum) / math.sqrt(12))
    alternate = np.count_nonzero(np.diff(fourth > 0)) >= _SIGN_CHANGES
    # If g takes three values or fewer, its jumps are part of its shape and not noise.
    return size, bool(
        alternate and np.unique(values).size > 3 and typical > _NOISE_RATIO * np.median(np.abs(third))
    )


@cache
def _differences(order: int, *, first_only: bool = False) -> Floats:
    """Divided differences of neighbouring nodes as rows, scaled so that noise keeps its size."""
    nodes = _T[_FIRST] if first_only else _T
    rows = np.eye(nodes.size)
    for k in range(1, order + 1):
        rows = np.diff(rows, axis=0) / (nodes[k:] - nodes[:-k])[:, None]
    return np.asarray(rows / np.linalg.norm(rows, axis=1)[:, None])
