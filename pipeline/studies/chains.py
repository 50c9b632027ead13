"""Chains: points of a sweep that differ only in parameters that the model does not take, and share calls."""

import threading
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import TypeVar

from pipeline.messages.errors import Lost, RunError, described
from pipeline.problems.models.calls import Calls
from pipeline.studies.base import Failure
from pipeline.studies.points import Solved
from sormcore.internal import Memory

_LONGEST = 32  # points in a chain; by then each costs few calls, and separate chains can run in parallel
_Item = TypeVar("_Item")


class Chain:
    """Solves its points in a fixed order, so that no result depends on timing or on where a run stopped.

    On resuming, a point that is already stored is therefore solved again, from the journal, before a later
    one.
    """

    def __init__(self, solves: Sequence[Callable[..., Solved | Failure]]) -> None:
        self._solves, self._memory = solves, Memory()
        self._results: list[Solved | Failure] = []
        self._lock = threading.Lock()

    def result(self, position: int, calls: Calls, tell: Callable[[str], object]) -> Solved | Failure:
        with self._lock:
            for solve in self._solves[len(self._results) : position + 1]:
                try:
                    self._results.append(solve(calls=calls, memory=self._memory, tell=tell))
                except Lost as lost:  # one bad point must not fail those after it
                    self._results.append(Failure(str(lost)))
                except RunError:
                    raise
                except Exception as error:
                    self._results.append(Failure(described(error)))
            return self._results[position]


def cut(group: Sequence[_Item]) -> list[Sequence[_Item]]:
    return [group[start : start + _LONGEST] for start in range(0, len(group), _LONGEST)]


def by_turns(chains: Sequence[Sequence[_Item]]) -> list[_Item]:
    """Interleave the chains' steps, so that those in flight belong to different chains and can all run."""
    return [item for turn in zip_longest(*chains) for item in turn if item is not None]
