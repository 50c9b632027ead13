"""Steps as tasks: how many go into one, and what a worker does with them."""

import statistics
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from pipeline.studies.base import Failure, Step

# The least is well above Dask's 5 ms a task. A kill loses the tasks under way, and those that wait for a
# late one before them, which with the most comes to under a minute of each worker.
_LEAST_SECONDS, _SMALL_FLEET_SECONDS, _MOST_SECONDS = 0.05, 1.0, 15.0
_TASKS_A_SECOND = 20  # from all workers, which leaves the driver idle for most of the time
_LAST_ROUNDS = 4  # tasks shrink toward the end, so that the workers finish together
_TASK_VALUES = 2**17
_OVERRUN = 1.25  # of its planned time, after which a task hands back the steps that it has not begun
_REASON_LETTERS = 500  # of an error, since the store's history keeps it
_PACES = 15  # of the last tasks, whose median ignores a slow worker and the first one's compiling


@dataclass(frozen=True)
class Done:
    results: list[Any]  # of the first steps, and at least of one; each may be a `Failure`
    seconds: float


def run_steps(steps: list[Callable[[], Any]], seconds: float) -> Done:
    """One step's error must not cost the others their cells."""
    start, results = time.monotonic(), []
    for step in steps:
        try:
            results.append(step())
        except (Exception, SystemExit) as error:
            results.append(Failure(f"{type(error).__name__}: {error}"[:_REASON_LETTERS]))
        if time.monotonic() - start > seconds:
            break
    return Done(results, time.monotonic() - start)


@dataclass(frozen=True)
class Size:
    cost: float  # in the steps' estimated seconds
    deadline: float  # real seconds after which no further step is begun

    def is_reached(self, cost: float, values: int) -> bool:
        return cost >= self.cost or values >= _TASK_VALUES


class Pace:
    """Real seconds for each estimated one, as measured on the workers."""

    def __init__(self) -> None:
        self._ratios: deque[float] = deque([1.0], _PACES)
        self._pace = 1.0

    def note(self, steps: Iterable[Step], seconds: float) -> None:
        if seconds > 0 and (cost := sum(step.cost for step in steps)) > 0:
            self._ratios.append(seconds / cost)
            self._pace = statistics.median_low(self._ratios)

    def size(self, cost_left: float, threads: int) -> Size:
        for_the_fleet = min(_MOST_SECONDS, max(_SMALL_FLEET_SECONDS, threads / _TASKS_A_SECOND))
        for_the_end = self._pace * cost_left / (_LAST_ROUNDS * max(1, threads))
        seconds = max(_LEAST_SECONDS, min(for_the_fleet, for_the_end))
        return Size(seconds / self._pace, _OVERRUN * seconds)

    def longest(self, steps: list[Step], size: Size) -> float | None:
        """The seconds within which a healthy worker is done with such a task, if the costs can tell."""
        if any(step.guessed for step in steps):
            return None
        return size.deadline + self._pace * max(step.cost for step in steps)
