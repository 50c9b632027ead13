"""Where the descents start: near the user's sizes, and then at any other design that beats their optimum."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sormcore.base.checks import Floats
from sormcore.base.normal import MAX_DEPTH
from sormcore.optimisation.roots import Range, approach
from sormcore.optimisation.sizes.descent import NEAR_ENOUGH, Optimum, descend
from sormcore.optimisation.sizes.guide import Guide
from sormcore.optimisation.sizes.response_surface import FIRST_STEP
from sormcore.optimisation.sizes.space import DesignSpace

_SCALE = 2.0  # in coordinates, of the steps along a line. The first one then changes the sizes by a tenth
_REACHES = (0.7, 2.3)  # in coordinates: rivals have sizes up to twice, and up to ten times, larger or smaller
_APART = 0.2  # in coordinates. The descent has already judged the designs that are nearer than this
_SAVING = 1e-3  # the share of the cost that a rival saves
_MOST_RESTARTS = 3


def cheapest(guide: Guide, start: Floats, target: float) -> Optimum | None:
    """The guide's best optimum that was found, or None if no design had an index."""
    space, steps = guide.solver.space, np.full(start.size, FIRST_STEP)
    first = _first_design(guide, start, target)
    best = None if first is None else descend(guide, first, steps, target)
    for _ in range(_MOST_RESTARTS):
        if best is None or not _is_on_target(best, target) or space.at_our_limit(best.design):
            break
        rival = _cheaper_rival(guide, best.design, target)
        other = None if rival is None else descend(guide, rival, steps, target)
        if not (
            other and _is_on_target(other, target) and space.cost(other.design) < space.cost(best.design)
        ):
            break
        best = other
    return best


def _is_on_target(optimum: Optimum, target: float) -> bool:
    surface = optimum.surface
    return optimum.is_settled and target - max(surface.noise, 1e-3) < surface(optimum.design) < MAX_DEPTH


def _first_design(guide: Guide, start: Floats, target: float) -> Floats | None:
    """A design at which the guide has an index: near the target if possible, or else on its safe side."""
    space, safe = guide.solver.space, []
    reach = float((space.high - space.low).max())
    # The start lies at 2·reach along each line, since `approach` is slow to cross zero.
    within = Range(reach, 3 * reach, min(reach, _SCALE))

    def along(direction: Floats) -> Floats | None:
        def design(at: float) -> Floats:
            found = space.nearest(start + (at - 2 * reach) * direction)
            return start if found is None else found

        def index(at: float) -> float:
            if (found := guide.visit(own := design(at)).index) == math.inf:
                safe.append(own)
            return found

        found = approach(index, [2 * reach], target, within, NEAR_ENOUGH)
        return None if found is None else design(found)

    finite = (design for design in map(along, _directions(space, start)) if design is not None)
    return min(safe, key=space.cost, default=None) if (found := next(finite, None)) is None else found


def _directions(space: DesignSpace, start: Floats) -> Iterator[Floats]:
    """First all the sizes together, each the way in which it costs more. Then each size alone."""
    axes, cost = np.eye(start.size), space.cost(start)
    yield np.array([-1.0 if space.cost(start + FIRST_STEP * axis) < cost else 1.0 for axis in axes])
    yield from axes[: start.size * (start.size > 1)]


def _cheaper_rival(guide: Guide, design: Floats, target: float) -> Floats | None:
    for rival in _rivals(guide.solver.space, design):
        # A model is run at sizes that it may not be meant for only if its surrogate holds out some hope.
        is_near = np.abs(rival - design).max() < 1.01 * _REACHES[0]
        if (is_near or guide(rival).index > target) and guide.visit(rival).index > target:
            return rival
    return None


def _rivals(space: DesignSpace, design: Floats) -> Iterator[Floats]:
    """Designs that cost a little less, each with one size as small or as large as that cost allows."""
    cost = space.cost(design)
    most = cost - _SAVING * abs(cost)
    for reach, axis in itertools.product(_REACHES, np.vstack([np.eye(design.size), -np.eye(design.size)])):
        # The cost counts a little too, or the other sizes could be smaller than they need be.
        def extreme(other: Floats, axis: Floats = axis) -> float:
            return float(axis @ other - FIRST_STEP * space.cost(other) / (abs(cost) or 1.0))

        found = space.least(extreme, design, reach, lambda other: most - space.cost(other))
        if found is not None and (np.abs(found - design) > np.where(space.whole, 0, _APART)).any():
            yield found
