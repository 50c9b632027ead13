"""Where an index, as a function of one parameter, meets a target. A value is costly, and may not exist."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

_FIRST_STEP = 0.05  # of the scale
_GROWTH = 4.0  # of a step, over the distance covered so far
_TOWARD_ZERO, _BEFORE_CROSSING = 0.25, 2  # a size seldom changes sign, so zero is first approached so often
_MOST_VALUES = 30
_NARROWEST = 1e-9  # of the scale
_LEVEL = 1e-6  # a change of the index that says nothing of its slope

Curve = dict[float, float]  # the index by the parameter. It is NaN where there is none, and may be infinite


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    scale: float  # a change of the parameter that would count as large

    def clip(self, value: float) -> float:
        return min(self.high, max(self.low, value))


def approach(
    index: Callable[[float], float], tried: Sequence[float], target: float, within: Range, tolerance: float
) -> float | None:
    """The value whose index came nearest to the target, if any had one. It starts at the last `tried`."""
    seen, start = {value: index(value) for value in tried}, tried[-1]
    if abs(seen[start] - target) <= tolerance:
        return start
    for value in itertools.islice(_values(seen, start, target, within), _MOST_VALUES):
        seen[value] = index(value)
        if abs(seen[value] - target) <= tolerance:
            break
    finite = [value for value in seen if math.isfinite(seen[value])]
    return min(finite, key=lambda value: abs(seen[value] - target), default=None)


def _values(seen: Curve, start: float, target: float, within: Range) -> Iterator[float]:
    """Each follows from what has been `seen` of those before."""
    steps = itertools.chain([0, _FIRST_STEP, -_FIRST_STEP], *((-(1 - 0.5**k), 2**k - 1) for k in range(1, 8)))
    for step in steps:
        finite = [own for own in seen.values() if math.isfinite(own)]
        if _bracket(seen, target) or (finite and max(finite) - min(finite) > _LEVEL):
            break
        if (value := within.clip(start + step * within.scale)) not in seen:
            yield value
    else:
        return
    approaches = 0
    while True:
        if bracket := _bracket(seen, target):
            value = _inside(seen, target, *bracket)
        else:
            value, best = _outward(seen, target, within)
            if value * best < 0 and approaches < _BEFORE_CROSSING:
                value, approaches = within.clip(_TOWARD_ZERO * best), approaches + 1
        if any(abs(value - other) <= _NARROWEST * within.scale for other in seen):
            return
        yield value


def _bracket(seen: Curve, target: float) -> tuple[float, float] | None:
    known = sorted(value for value in seen if not math.isnan(seen[value]))
    return next(
        ((a, b) for a, b in itertools.pairwise(known) if (seen[a] < target) != (seen[b] < target)), None
    )


def _secant(seen: Curve, target: float) -> tuple[float, float]:
    """Through the two best values; and the best itself."""
    best, *others = sorted((v for v in seen if math.isfinite(seen[v])), key=lambda v: abs(seen[v] - target))
    other = next((v for v in others if abs(seen[v] - seen[best]) > _LEVEL), None)
    if other is None:
        return math.nan, best
    return best + (target - seen[best]) * (other - best) / (seen[other] - seen[best]), best


def _inside(seen: Curve, target: float, low: float, high: float) -> float:
    """The secant's root; or the middle, if that lies outside or has not halved the miss."""
    tried = [value for value in seen if low < value < high]  # these have no index
    if tried or not any(map(math.isfinite, seen.values())):
        gaps = itertools.pairwise(sorted([low, *tried, high]))
        return sum(max(gaps, key=lambda gap: gap[1] - gap[0])) / 2
    *earlier, last = (abs(own - target) for own in seen.values())
    root = _secant(seen, target)[0]
    stalled = len(earlier) > 2 and not last < min(miss for miss in earlier if not math.isnan(miss)) / 2
    return root if low < root < high and not (stalled and len(seen) % 2) else (low + high) / 2


def _outward(seen: Curve, target: float, within: Range) -> tuple[float, float]:
    root, best = _secant(seen, target)
    reach = _GROWTH * max(max(seen) - min(seen), 2 * _FIRST_STEP * within.scale)
    step = max(-reach, min(reach, root - best))
    # A count, such as of bolts, leaves the index level for a stretch. Go on from the far end of that.
    far = max((v for v in seen if abs(seen[v] - seen[best]) <= _LEVEL), key=lambda v: (v - best) * step)
    best, root = far, within.clip(far + max(step, 2 * (far - best), key=abs))
    # Something beyond the best value was no better, or had no index at all: go only halfway to it.
    if blocking := [value for value in seen if 0 < (value - best) / ((root - best) or math.inf) <= 1]:
        nearest = min(blocking, key=lambda value: abs(value - best))
        root = (best + nearest) / 2 if abs(nearest - best) > _FIRST_STEP * within.scale / 10 else best
    return root, best


def reversal(curve: Curve, allowed: float) -> tuple[float, float, float] | None:
    """Three values whose middle one has the highest index, or the lowest, by more than is `allowed`."""
    values = sorted(value for value in curve if not math.isnan(curve[value]))
    for sign in (1, -1):
        for k, middle in enumerate(values[1:-1], 1):
            left, right = (min(side, key=lambda v: sign * curve[v]) for side in (values[:k], values[k + 1 :]))
            if all(sign * (curve[middle] - curve[end]) > allowed for end in (left, right)):
                return left, middle, right
    return None
