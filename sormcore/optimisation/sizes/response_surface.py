"""The index near one design, as a quadratic through the guide's values at that design and its neighbours.

The index of a series system has a kink where one mode takes over from another. So each mode gets a quadratic
of its own, and they are joined by the upper bound of Ditlevsen (1979), "Narrow reliability bounds for
structural systems", which is exact for two modes. One more quadratic holds what that bound leaves out.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sormcore.base.checks import Floats
from sormcore.base.normal import MAX_DEPTH, generalised_index
from sormcore.optimisation.guides import CLEARLY
from sormcore.optimisation.sizes.guide import Guide, Trial
from sormcore.optimisation.sizes.space import DesignSpace
from sormcore.systems.components import LinearisedComponent
from sormcore.systems.first_order import FirstOrderSystem

FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.03, 0.15, 1e-7  # in coordinates, so about shares of a size
# A step aims at this first difference of the index, and at no more than this second difference. Each is a
# pair of a change of the index and a multiple of the guide's noise, and the larger one holds.
_RISE, _BEND = (0.25, 200), (0.02, 10)
_UNFIT, _MOST_TRIES = 2.0, 5  # a step that is off its aim by this factor is changed at once, so many times
_GROWTH = 3.0  # of a step from one design to the next
_MATTERS = 1.5  # a mode whose index is higher than the system's by this much does not limit the steps
_SURE = 5.0  # minus this is the index of a neighbour that is sure to fail, as one with a bolt less may be
_SLOPE_ERROR = 1e-3  # relative: about what the cubic terms add to a central difference
_KINK = 0.25  # a second difference above this share of the first shows a kink


@dataclass(frozen=True, eq=False)
class ResponseSurface:
    centre: Floats
    steps: Floats  # to the neighbours, in each coordinate
    next_steps: Floats  # those that would suit the index better
    designs: Floats  # as rows, of which the first is the centre
    planes: Sequence[LinearisedComponent]
    coefficients: Floats  # a column for each plane's index, and a last one for the rest
    noise: float
    has_kink: bool = False

    @classmethod
    def about(cls, guide: Guide, centre: Floats, steps: Floats) -> Self | None:
        """None if there is no index at the centre, or at some neighbour however near."""
        space = guide.solver.space
        least = np.maximum(space.least_steps(centre), _SHORTEST_STEP)
        longest = np.minimum(_LONGEST_STEP, (space.high - space.low) / 3)
        steps = np.maximum(np.minimum(steps, longest), least)
        here = guide.visit(centre, _along_axes(space, centre, steps))
        if here.index == math.inf:
            level = np.append(MAX_DEPTH, np.zeros(_terms(centre).size - 1))[:, None]
            return cls(centre, steps, steps, centre[None], (), level, here.noise)
        for left in range(_MOST_TRIES, -1, -1):
            axes = _along_axes(space, centre, steps)
            planes, values = _tabulated([here, *map(guide, axes)])
            rises, bends = _differences(centre, axes, values)
            bends = np.maximum(bends - CLEARLY * here.noise, 0)
            rise, bend = (max(change, multiple * here.noise) for change, multiple in (_RISE, _BEND))
            excess = np.nan_to_num(np.maximum(rises / rise, np.sqrt(bends / bend)), nan=10, posinf=10)
            better = np.maximum(np.minimum(steps / np.maximum(excess, 1 / _GROWTH), longest), least)
            # A step that is too short does harm only where noise decides the aim.
            unfit = (better < steps / _UNFIT) | ((better > _UNFIT * steps) & (rise > _RISE[0]))
            if not left or not unfit.any():
                break
            steps = np.where(unfit, better, steps)
        corners = (one + other - centre for one, other in itertools.combinations(axes[::2], 2))
        designs = np.array([centre, *axes, *corners])
        planes, values = _tabulated([guide(design) for design in designs])
        values[:, -1] = np.nan_to_num(values[:, -1], nan=math.nan, posinf=MAX_DEPTH, neginf=-_SURE)
        if np.isnan(values).any() or not math.isfinite(here.index):
            return None
        has_kink = bool(((bends > np.maximum(_KINK * rises, bend / _GROWTH)) & (steps < FIRST_STEP)).any())
        coefficients = _fitted((designs - centre) / steps, values)
        return cls(centre, steps, better, designs, planes, coefficients, here.noise, has_kink)

    def __call__(self, design: Floats) -> float:
        return float(self.margins(design, 0.0)[0])

    def margins(self, design: Floats, target: float) -> Floats:
        """How far the index lies above the target, and then how far each mode's does.

        The modes' margins follow from the first. They show an optimiser both sides of a kink at once.
        """
        *betas, rest = _terms((design - self.centre) / self.steps) @ self.coefficients
        return np.array([index + rest - target for index in (_union(self.planes, betas), *betas)])

    def raised(self, change: float) -> Self:
        coefficients = self.coefficients.copy()
        coefficients[0, -1] += change
        return replace(self, coefficients=coefficients)

    def disturbed(self, bias: float, rng: np.random.Generator) -> Self:
        """Another surface that the guide could have given, with the same index at the centre.

        Its values have other noise. If its index is off by `bias`, that error is taken to change by as much
        again where a size changes the index by 1, or changes itself by a factor of e.
        """
        coefficients, slopes = self.coefficients.copy(), slice(1, 1 + self.centre.size)
        coefficients[slopes] *= 1 + max(bias, _SLOPE_ERROR) * rng.standard_normal(coefficients[slopes].shape)
        coefficients[slopes, -1] += bias * self.steps * rng.standard_normal(self.steps.size)
        noise = self.noise * rng.standard_normal((len(self.designs), 1))
        coefficients[1:, -1:] += _fitted((self.designs - self.centre) / self.steps, noise)[1:]
        return replace(self, coefficients=coefficients)


def _along_axes(space: DesignSpace, centre: Floats, steps: Floats) -> list[Floats]:
    """Two neighbours for each size: one on either side, or both on one side at the end of its range."""
    neighbours = []
    for step in np.diag(steps):
        inside = [
            centre + k * step
            for k in (1, -1, 2, -2)
            if ((space.low <= (other := centre + k * step) + 1e-9) & (other <= space.high + 1e-9)).all()
        ]
        neighbours += [*inside, centre + step, centre - step][:2]
    return [space.allowed(neighbour) for neighbour in neighbours]


def _tabulated(trials: Sequence[Trial]) -> tuple[list[LinearisedComponent], Floats]:
    """The first trial's planes, and a row for each trial: the index of each plane, and the rest."""
    modes = [
        mode
        for mode in trials[0].planes
        if all(mode in trial.planes and math.isfinite(trial.planes[mode].beta) for trial in trials)
    ]
    planes = [trials[0].planes[mode] for mode in modes]
    rows = ([trial.planes[mode].beta for mode in modes] for trial in trials)
    return planes, np.array(
        [[*row, trial.index - _union(planes, row)] for row, trial in zip(rows, trials, strict=True)]
    )


def _differences(centre: Floats, axes: Sequence[Floats], values: Floats) -> tuple[Floats, Floats]:
    """For each size, the largest first and second difference among the columns that matter."""
    matters = np.append(values[0, :-1] < values[0, :-1].min(initial=math.inf) + _MATTERS, True)
    changes, moves = (values[1:] - values[0])[:, matters], (np.array(axes) - centre).sum(axis=1)
    one, other = changes[::2], changes[1::2]
    # Where the second neighbour lies, in steps to the first. A whole number may have no second one.
    ratio = np.divide(moves[1::2], moves[::2], out=np.zeros(centre.size), where=moves[::2] != 0)[:, None]
    rises = np.maximum(np.abs(one), np.abs(other) / np.maximum(np.abs(ratio), 1))
    return rises.max(axis=1), np.abs(other - ratio * one).max(axis=1)


def _union(planes: Sequence[LinearisedComponent], betas: Sequence[float]) -> float:
    if len(planes) < 2:
        return sum(betas)
    near = np.clip(betas, -MAX_DEPTH, MAX_DEPTH).tolist()
    moved = [replace(plane, beta=beta) for plane, beta in zip(planes, near, strict=True)]
    bounds = FirstOrderSystem.of_components(planes[0].alpha.size, moved).bounds
    assert bounds is not None
    # The bound reaches 1 where several modes are likely, and would then have no slope.
    return max(generalised_index(math.log(bounds[1])), min(betas) - 1)


def _terms(move: Floats) -> Floats:
    return np.concatenate([[1.0], move, *(move[k] * move[k:] for k in range(move.size))])


def _fitted(moves: Floats, values: Floats) -> Floats:
    """A term that the designs do not determine, as for a count with two values, is left to the slopes."""
    terms = np.array([_terms(move) for move in moves])
    weights = np.where(np.arange(terms.shape[1]) <= moves.shape[1], 1.0, 1e-3)
    return np.asarray(weights[:, None] * np.linalg.lstsq(terms * weights, values, rcond=1e-9)[0])
