"""Feeds a study's steps to a cluster and writes what comes back. It knows no kind of study.

Workers compute and return; the driver alone writes. A bounded number of tasks is in flight and a block
is held only while it has work out, so the driver's memory does not grow with the study.
"""

import queue
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from distributed import Future, KilledWorker

from pipeline.messages.errors import RunError, described
from pipeline.running.interrupts import Interrupts
from pipeline.running.progress import Progress
from pipeline.running.record import RunRecord
from pipeline.running.workplaces import Workplace
from pipeline.store.store import Block, Store
from pipeline.studies.base import Failure, Step, Study

_TASK_SECONDS = (0.05, 1.0)  # well above Dask's 5 ms a task, and little to lose in a kill
_TASK_VALUES = 2**17
_SAVE_SECONDS = 1.0
_KILLED = "the task kept killing its worker (out of memory, or a crash in compiled code)"


@dataclass(eq=False)
class _OpenBlock:
    block: Block
    users: int = 1  # the planner, and each step that is out


_Task = list[tuple[Step, _OpenBlock]]
_Future = Future[list[Any]]


class Runner:
    def __init__(
        self, study: Study, store: Store, record: RunRecord, progress: Progress, interrupts: Interrupts
    ):
        self.study, self.store, self.record = study, store, record
        self.progress, self.interrupts = progress, interrupts
        self.open: list[_OpenBlock] = []
        self.steps = self._steps()
        self.in_flight: dict[_Future, _Task] = {}
        self.suspects: deque[_Task] = deque()
        self.finished: queue.SimpleQueue[_Future] = queue.SimpleQueue()
        self.threads = 0
        self.alone: _Future | None = None

    def run(self, place: Workplace) -> None:
        next_upkeep = next_save = 0.0
        try:
            while True:
                self.interrupts.check()
                if time.monotonic() >= next_upkeep:
                    self._upkeep(place)
                    next_upkeep = time.monotonic() + 1
                self._submit(place)
                if not self.in_flight:
                    return
                self._collect(place)
                if (now := time.monotonic()) >= next_save:
                    self._save()
                    # On slow storage, saving unfinished blocks takes a tenth of the time at most.
                    next_save = now + max(_SAVE_SECONDS, 10 * (time.monotonic() - now))
        finally:
            self._save()

    def _steps(self) -> Iterator[tuple[Step, _OpenBlock]]:
        for region in self.store.regions():
            held = _OpenBlock(Block(self.store, self.study.layout, region))
            self.open.append(held)
            for work in self.study.plan(held.block):
                for step in work.steps:
                    held.users += 1
                    yield step, held
            self._release(held)

    def _release(self, held: _OpenBlock) -> None:
        held.users -= 1
        if not held.users:
            held.block.flush()
            self.open.remove(held)

    def _save(self) -> None:
        for held in self.open:
            held.block.flush()
        self.record.save_notes()

    def _upkeep(self, place: Workplace) -> None:
        self.threads, note = place.upkeep()
        self.progress.update(workers=self.threads, note=note)

    def _submit(self, place: Workplace) -> None:
        if self.suspects or self.alone:
            # Dask blames every task that a dead worker held. Each suspect runs alone, to find the guilty one.
            if not self.in_flight:
                self.alone = self._send(place, self.suspects.popleft())
            return
        while len(self.in_flight) < place.capacity(self.threads) and (task := self._pack(place)):
            self._send(place, task)

    def _pack(self, place: Workplace) -> _Task:
        shortest, longest = _TASK_SECONDS
        target = min(longest, max(shortest, self.progress.remaining / (20 * max(1, self.threads))))
        task: _Task = []
        cost = size = 0.0
        for step, held in self.steps:
            task.append((step, held))
            cost, size = cost + step.cost, size + step.size
            if cost >= target or size >= _TASK_VALUES or not place.packs_steps:
                break
        return task

    def _send(self, place: Workplace, task: _Task) -> _Future:
        steps = [step.compute for step, _ in task]
        future: _Future = place.submit(steps)
        self.in_flight[future] = task
        future.add_done_callback(self.finished.put)
        return future

    def _collect(self, place: Workplace) -> None:
        try:
            future = self.finished.get(timeout=0.2)
        except queue.Empty:
            return
        task, was_alone = self.in_flight.pop(future), future is self.alone
        self.alone = None
        try:
            # If its worker died just now, the result is computed again, and that can take long.
            results: list[Any] = future.result(timeout=5)
        except TimeoutError:
            self.in_flight[future], self.alone = task, future if was_alone else None
            self.finished.put(future)
            return
        except KilledWorker:
            if not was_alone:
                self.suspects.extend([item] for item in task)
                return
            results = [Failure(_KILLED)]
        except RunError:
            raise
        except Exception as error:
            raise RunError(f"the cluster could not run a task: {described(error)}") from None
        place.release(future)
        for (step, held), result in zip(task, results, strict=True):
            if isinstance(result, Failure):
                cells = step.fail()
                self.record.failed(result.reason, cells)
            else:
                cells = step.record(result)
                self.record.computed(cells, step.samples)
                self.record.warned(step.warnings(result))
            self.progress.update(cost=step.cost, cells=cells)
            self._release(held)
