"""The cheapest design according to the guide, by sequential approximate optimisation with move limits.

Each round fits a response surface about the present design, and moves to the cheapest design near it at which
that surface meets the target. If none does, it moves to the safest one. The move limit shrinks when the moves
turn back or the surface misleads, and grows otherwise. The source is Haftka and Gürdal (1992), "Elements of
structural optimization", chapter 6.
"""

import math
from dataclasses import dataclass

import numpy as np

from sormcore.base.checks import Floats
from sormcore.optimisation.sizes.guide import Guide
from sormcore.optimisation.sizes.response_surface import ResponseSurface
from sormcore.optimisation.sizes.space import DesignSpace

FIRST_LIMIT, _WIDEST_LIMIT, _NARROWEST_LIMIT = 0.3, 1.2, 1e-6  # in coordinates, so about shares of a size
_IN_SIGHT = 0.02  # a cheaper design this near keeps the search from settling, however narrow the limit is
_TOLERANCE = 1e-4  # in the index: a thirtieth of the error of a full solve to 1%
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
    for _ in range(_MOST_ROUNDS):
        if (surface := ResponseSurface.about(guide, centre, steps)) is None or limit < _NARROWEST_LIMIT:
            break
        found, steps = Optimum(centre, surface, is_settled=False), surface.next_steps
        if (final := _final(space, surface, target, limit)) is not None:
            return Optimum(final, surface)
        proposal = best_within(space, surface, target, limit)
        move, index = proposal - centre, guide.visit(proposal).index
        length, error = float(np.abs(move).max()), abs(index - surface(proposal))
        is_worse = not index > min(target, surface(centre)) - _MISLED or (
            index == math.inf and surface(proposal) < target + NEAR_ENOUGH
        )
        if is_worse:
            limit = min(limit, length) / 3
            continue
        if move @ last_move < 0 or (error > _MISLED and index < math.inf):
            limit = max(min(limit, length) / 2, limit / 4)
        elif length > 0.9 * limit and not _GOOD < error < math.inf:
            limit = min(2 * limit, _WIDEST_LIMIT)
        centre, last_move = proposal, move
    return found


def best_within(space: DesignSpace, surface: ResponseSurface, target: float, limit: Floats | float) -> Floats:
    """The cheapest design near the surface's centre that meets the target, or else the safest one."""
    centre = surface.centre
    reach = np.maximum(limit, space.least_steps(centre))
    found = space.least(space.cost, centre, reach, lambda design: surface.margins(design, target))
    if found is None:
        found = space.least(lambda design: -surface(design), centre, reach)
    return centre if found is None else found


def _final(space: DesignSpace, surface: ResponseSurface, target: float, limit: float) -> Floats | None:
    """The best design among the neighbours, unless the surface shows a clearly better one beyond them."""
    reach, noise = np.maximum(max(limit, _IN_SIGHT), 2 * surface.steps), max(surface.noise, _TOLERANCE)
    near, far = (best_within(space, surface, target, own) for own in (surface.steps, reach))
    if surface(near) < target - noise:
        return near if surface(far) <= surface(near) + noise else None
    # A saving is no clear one if an error of the index as small as the guide's noise would undo it.
    dearer = best_within(space, surface, target + noise, reach)
    saving, doubt = space.cost(near) - space.cost(far), abs(space.cost(dearer) - space.cost(far))
    return near if saving <= doubt or np.allclose(near, far, rtol=0, atol=_NARROWEST_LIMIT) else None
