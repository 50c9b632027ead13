"""Where a study's steps run: on the workers, or here with only their model's calls on the workers."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import sormcore
from pipeline.cluster.dispatch import Dispatcher
from pipeline.cluster.pool import Pool
from pipeline.problems.limit_states import open_calls
from pipeline.problems.models.calls import Calls
from pipeline.problems.models.journal import Journal
from pipeline.running.tasks import run_task
from pipeline.studies.base import Study

_TASKS_FOR_EACH_THREAD = 3
# Points that are solved at once. A few keep the workers busy while another waits on a single call.
_LEAST_POINTS, _MOST_POINTS = 4, 64


class Workplace(Protocol):
    @property
    def packs_steps(self) -> bool:
        """Whether a task has a cost of its own, so that short steps should share one."""

    def upkeep(self) -> tuple[int, str]:
        """Called about once a second. Gives the workers' threads, and words for the progress line."""

    def capacity(self, threads: int) -> int:
        """How many tasks should be out."""

    def submit(self, steps: list[Callable[..., Any]]) -> Any:
        """A future of their results."""

    def release(self, future: Any) -> None: ...


@dataclass(frozen=True)
class _OnWorkers:
    pool: Pool
    packs_steps = True

    def upkeep(self) -> tuple[int, str]:
        return self.pool.upkeep(), ""

    def capacity(self, threads: int) -> int:
        return _TASKS_FOR_EACH_THREAD * max(1, threads)

    def submit(self, steps: list[Callable[..., Any]]) -> Any:
        return self.pool.submit(run_task, sormcore.__version__, steps)

    def release(self, future: Any) -> None:
        future.release()


@dataclass(frozen=True)
class _OnDriver:
    dispatcher: Dispatcher
    calls: Calls
    solvers: ThreadPoolExecutor
    packs_steps = False

    def upkeep(self) -> tuple[int, str]:
        self._check()
        return self.dispatcher.threads, f"{self.calls.made:,} calls of the model"

    def capacity(self, threads: int) -> int:
        return min(_MOST_POINTS, max(_LEAST_POINTS, threads))

    def submit(self, steps: list[Callable[..., Any]]) -> Any:
        return self.solvers.submit(self._run, steps)

    def release(self, future: Any) -> None:
        """A thread's result is freed with its future."""

    def _run(self, steps: list[Callable[..., Any]]) -> list[Any]:
        results = run_task(sormcore.__version__, [partial(step, calls=self.calls) for step in steps])
        self._check()  # trouble with the cluster is no fault of these cells
        return results

    def _check(self) -> None:
        if self.dispatcher.error:
            raise self.dispatcher.error


@contextmanager
def workplace(study: Study, pool: Pool, journal: Journal | None) -> Iterator[Workplace]:
    if study.modelled is None:
        yield _OnWorkers(pool)
        return
    # The dispatcher stops first, which ends every solve that waits for a call.
    with ThreadPoolExecutor(_MOST_POINTS) as solvers, Dispatcher(pool).serving() as dispatcher:
        yield _OnDriver(dispatcher, open_calls(study.modelled, journal, dispatcher), solvers)
