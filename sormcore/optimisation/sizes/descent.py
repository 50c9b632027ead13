"""The cheapest design according to the guide, by sequential approximate optimisation with move limits.

Each round fits a response surface about the present design, and moves to the cheapest design near it at which
that surface meets the target. If none does, it moves to the safest one. The move limit shrinks when the moves
turn back or the surface misleads, and grows otherwise. The source is Haftka and Gürdal (1992), "Elements of
structural optimization", chapter 6.
"""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sormcore.base.checks import Floats, Indices
from sormcore.optimisation.sizes.guide import Guide
from sormcore.optimisation.sizes.response_surface import ResponseSurface
from sormcore.optimisation.sizes.space import DesignSpace

FIRST_LIMIT, _WIDEST_LIMIT, _NARROWEST_LIMIT = 0.3, 1.2, 1e-6  # in coordinates, so about shares of a size
_IN_SIGHT = 0.02  # a cheaper design this near keeps the search from settling, however narrow the limit is
_TOLERANCE = 1e-4  # in the index: a thirtieth of the error of a full solve to 1%
_ERROR_OF_A_STEP = 3.0  # of the surface's index, over the square of a step to another whole number
_MOST_ROUNDS = 40  # three to eight are usual, and crossing a factor of 1,000 takes eight more
_GOOD, _MISLED = 0.3, 1.0  # errors of the surface's index, at the design to which it has led
NEAR_ENOUGH = 2.0  # the distance of the index from the target, within which the rounds work well


@dataclass(frozen=True, eq=False)
class Optimum:
    design: Floats
    surface: ResponseSurface  # of the guide, about a design near it
    is_settled: bool = True


def descend(guide: Guide, centre: Floats, steps: Floats, target: float) -> Optimum | None:
    """None if the guide has no index around the first design."""
    space, limit, last_move, found = guide.solver.space, FIRST_LIMIT, np.zeros(centre.size), None
    counts = _Counts(space)
    for _ in range(_MOST_ROUNDS):
        if limit < _NARROWEST_LIMIT or (surface := ResponseSurface.about(guide, centre, steps)) is None:
            break
        found, steps = Optimum(centre, surface, is_settled=False), surface.next_steps
        near = best_within(space, surface, target, counts.allowing(surface.steps))
        in_sight = counts.allowing(np.maximum(max(limit, _IN_SIGHT), 2 * surface.steps))
        if _is_best(space, surface, target, near, in_sight):
            proposal = near
            if not counts.differ(centre, near):
                if counts.are_fixed or not space.whole.any():
                    return Optimum(near, surface)
                centre = counts.next_centre(surface, target, counts.close_second(surface, target, near))
                continue
        else:
            proposal = best_within(space, surface, target, np.where(space.whole, in_sight, limit))
        index = guide.visit(proposal).index
        is_short = (np.abs(proposal - centre) <= 2 * surface.steps)[space.whole].all()
        if is_short and counts.differ(centre, proposal):
            centre = counts.next_centre(surface, target, proposal if math.isfinite(index) else None)
            continue
        move, error = proposal - centre, abs(index - surface(proposal))
        length = float(np.abs(move).max())
        # Where SORM finds no failure although the surface expects some, it is SORM that has failed.
        is_lost = index == math.inf and surface(proposal) < target + NEAR_ENOUGH
        if is_lost or not index > min(target, surface(centre)) - _MISLED:
            limit = min(limit, length) / 3
            continue
        if move @ last_move < 0 or _MISLED < error < math.inf:
            limit = max(min(limit, length) / 2, limit / 4)
        elif length > 0.9 * limit and not _GOOD < error < math.inf:
            limit = min(2 * limit, _WIDEST_LIMIT)
        centre, last_move = proposal, move
    return found


def best_within(space: DesignSpace, surface: ResponseSurface, target: float, reach: Floats) -> Floats:
    """The cheapest design near the surface's centre that meets the target, or else the safest one."""
    centre, modes = surface.centre, len(surface.planes)
    # With this slack for the system, an optimum on a kink rests on the modes' own margins, which are smooth.
    slack = np.append(_TOLERANCE / 2 * (modes > 1), np.zeros(modes))
    found = space.least(space.cost, centre, reach, lambda design: surface.margins(design, target) + slack)
    if found is None:
        found = space.least(lambda design: -surface(design), centre, reach)
    return centre if found is None else found


def with_same_counts(space: DesignSpace, surface: ResponseSurface, target: float) -> Floats:
    """The best design that has the whole numbers of the surface's centre."""
    return best_within(space, surface, target, np.where(space.whole, 0.0, FIRST_LIMIT))


def _is_best(
    space: DesignSpace, surface: ResponseSurface, target: float, near: Floats, reach: Floats
) -> bool:
    """Whether the surface shows no design within `reach` that is clearly better than `near`."""
    far, noise = best_within(space, surface, target, reach), max(surface.noise, _TOLERANCE)
    if np.allclose(near, far, rtol=0, atol=_NARROWEST_LIMIT):
        return True
    if surface(near) < target - noise:
        return surface(far) <= surface(near) + noise
    # A saving is no clear one if an error of the index as small as the guide's noise would undo it.
    return space.cost(near) <= space.cost(best_within(space, surface, target + noise, reach))


@dataclass(eq=False)
class _Counts:
    """The moves of whole numbers, which no move limit can make shorter than 1.

    Such a step may be too long for the surface, so each set of counts is judged by a surface of its own. When
    the moves come back to a set, the best one so far is kept for good.
    """

    space: DesignSpace
    are_fixed: bool = False
    # For each set: how far its best design falls short of the target, its cost, and that design.
    _judged: dict[bytes, tuple[float, float, Floats]] = field(default_factory=dict)

    def allowing(self, reach: Floats) -> Floats:
        return np.where(self.space.whole & self.are_fixed, 0.0, reach)

    def differ(self, one: Floats, other: Floats) -> bool:
        return bool((self._of(one) != self._of(other)).any())

    def close_second(self, surface: ResponseSurface, target: float, best: Floats) -> Floats | None:
        """A design with one count changed by 1, which would be the cheapest if the surface erred a little."""
        space, sizes = self.space, self.space.sizes(best)
        least = min([space.cost(best), *(cost for short, cost, _ in self._judged.values() if not short)])
        reach = np.where(space.whole, 0.0, _WIDEST_LIMIT / 2)
        for change in (sign * axis for axis in np.eye(best.size)[space.whole] for sign in (-1, 1)):
            other = space.allowed(space.design_of(sizes + change))
            if self.differ(best, other) and self._of(other).tobytes() not in self._judged:
                lenient = target - _ERROR_OF_A_STEP * float(np.sum((other - best) ** 2))
                found = space.least(space.cost, other, reach, partial(surface.margins, target=lenient))
                if found is not None and space.cost(found) < least:
                    return found
        return None

    def next_centre(self, surface: ResponseSurface, target: float, proposal: Floats | None) -> Floats:
        best = with_same_counts(self.space, surface, target)
        shortfall = max(0.0, target - surface(best) - _TOLERANCE)
        self._judged[self._of(best).tobytes()] = shortfall, self.space.cost(best), best
        if proposal is not None and self._of(proposal).tobytes() not in self._judged:
            return proposal
        self.are_fixed = True
        return min(self._judged.values(), key=lambda own: own[:2])[2]

    def _of(self, design: Floats) -> Indices:
        return self.space.sizes(design)[self.space.whole].round().astype(int)
