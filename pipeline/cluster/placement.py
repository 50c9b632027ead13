"""Which task goes to which worker, and what follows when a worker is late or lost. It does no I/O.

Dask could place the tasks, but it never runs a second copy of one that is stuck, and it cannot say which
task a worker died of, or whether its job had time left.
"""

import heapq
import math
import statistics
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from pipeline.cluster.pool import Worker
from pipeline.messages.errors import Lost

# A worker has a second task in hand, to hide the round trip. Where their length is not known, that is only
# after one as quick as this: a slow one that waited behind another would keep an idle worker from it.
_QUICK_SECONDS = 1.5
_SLACK_SECONDS = 10.0  # before any task is late
_START_SECONDS = 20.0  # more for a worker's first task, which imports and compiles
_USUAL_TIMES = 3  # a task of unknown length is late at this multiple of the longest that most workers saw
_SILENT_SECONDS = 20.0  # and longer in a large fleet, since Dask asks for at most 200 heartbeats a second
_SILENT_FOR_EACH_WORKER = 0.02
_MAX_LOSSES = 4  # of workers, before a task takes the blame. Jobs are also cancelled and pre-empted
_LOSSES_TO_DIVIDE = 2  # every task in a job has one loss when that job goes
_FRESH_SHARE = 0.1  # of a job's time. A task that began within it has had all the time there is


@dataclass(eq=False)
class Task:
    call: Callable[[], Any]
    seconds: float | None = None  # the most that it should take, if that is known
    divisible: bool = False  # its owner can send its parts singly, so it is given up early
    otherwise: Callable[[], Any] | None = None  # is run if `call` gives None
    keep: Callable[[Any], None] = lambda _: None  # sees the result first
    future: Future[Any] = field(default_factory=Future)
    copies: list["Copy"] = field(default_factory=list)  # that are out
    losses: int = 0
    needs: float = 0.0  # seconds that it has run for until a job's time was up


@dataclass(eq=False)
class _Seat:
    worker: Worker
    heard: float
    held: list["Copy"] = field(default_factory=list)  # in the order they run
    longest: float | None = None  # of the tasks that it finished
    quick: bool = False
    unresponsive: bool = False

    @property
    def has_room(self) -> bool:
        depth = 2 if self.quick or all(copy.task.seconds is not None for copy in self.held) else 1
        return (
            len(self.held) < self.worker.threads * depth
            and not (self.unresponsive or self.worker.paused)
            and not any(_goes_alone(copy.task) for copy in self.held)
            and sum(copy.late for copy in self.held) < self.worker.threads
        )

    @property
    def is_stopped(self) -> bool:
        return self.worker.paused or (self.worker.term.suspended and self.unresponsive)

    @property
    def load(self) -> float:
        return len(self.held) / self.worker.threads


@dataclass(eq=False)
class Copy:
    task: Task
    seat: _Seat
    began: float
    late: bool = False
    on_its_way: bool = False  # its result is being fetched, with no sign of trouble

    @property
    def address(self) -> str:
        return self.seat.worker.address


def _goes_alone(task: Task) -> bool:
    return task.losses >= _MAX_LOSSES - 1


class Placement:
    def __init__(self) -> None:
        self.waiting: deque[Task] = deque()  # any thread may add to it
        self._again: dict[Task, None] = {}  # that lost their worker, or need a further copy
        self._seats: dict[str, _Seat] = {}
        self._roomy: dict[_Seat, None] = {}  # all that may have room, which saves a look at every one

    @property
    def unfinished(self) -> set[Task]:
        out = (copy.task for seat in self._seats.values() for copy in seat.held)
        return {task for task in (*self.waiting.copy(), *self._again, *out) if not task.future.done()}

    def review(self, workers: list[Worker], now: float) -> list[Copy]:
        """Take in the workers that there are now. Gives the copies that went with the others."""
        gone = self._seats.keys() - {worker.address for worker in workers}
        dropped = [copy for address in gone for copy in self.lose(address, now)]
        silence = max(_SILENT_SECONDS, _SILENT_FOR_EACH_WORKER * len(workers))
        for worker in workers:
            seat = self._seats.setdefault(worker.address, _Seat(worker, now))
            if worker.heartbeat != seat.worker.heartbeat:
                seat.heard = now
            seat.worker = worker
            seat.unresponsive = now - seat.heard > silence or (worker.term.suspended and seat.heard < now)
        self._mark_late(now)
        self._roomy = dict.fromkeys(self._seats.values())
        return dropped

    def _mark_late(self, now: float) -> None:
        longest = [seat.longest for seat in self._seats.values() if seat.longest is not None]
        usual = statistics.median_low(longest) if longest else None
        for seat in self._seats.values():
            for copy in seat.held:
                copy.late = copy.late or (not copy.on_its_way and _is_late(copy, usual, now))
                if copy.late and _wants_a_copy(copy.task):
                    self._again[copy.task] = None

    def place(self, now: float) -> Iterator[Copy]:
        """The copies to send now."""
        if not (self.waiting or self._again):
            return
        free = [seat for seat in self._roomy if seat.has_room]
        self._roomy = dict.fromkeys(free)
        for task in list(self._again):
            if not _wants_a_copy(task):
                del self._again[task]
            elif not (self.waiting and _may_yet_finish(task)) and (seat := self._seat_for(task, free, now)):
                del self._again[task]
                yield _seated(task, seat, now)
        emptiest = [(seat.load, order, seat) for order, seat in enumerate(free) if seat.has_room]
        heapq.heapify(emptiest)
        while emptiest and self.waiting:
            task = self.waiting.popleft()
            if task.future.set_running_or_notify_cancel():
                _, order, seat = heapq.heappop(emptiest)
                yield _seated(task, seat, now)
                if seat.has_room:
                    heapq.heappush(emptiest, (seat.load, order, seat))

    def _seat_for(self, task: Task, free: list[_Seat], now: float) -> _Seat | None:
        taken = [copy.seat for copy in task.copies]
        # A second copy of what may only be slow is worth an idle thread, and no more.
        limit = 1 if _may_yet_finish(task) else math.inf
        fit = (
            s for s in free if s.has_room and s.load < limit and s not in taken and _has_time(s, task, now)
        )
        seat = min(fit, key=lambda seat: (seat.load, -seat.heard), default=None)
        if seat and seat.held and _goes_alone(task):
            free.remove(seat)  # so that it runs empty
            return None
        return seat

    def finish(self, copy: Copy, now: float, *, worked: bool = True) -> None:
        seat, took = copy.seat, now - copy.began
        if worked:
            seat.longest, seat.quick = max(seat.longest or 0, took), took < _QUICK_SECONDS
        for following in seat.held[seat.worker.threads :]:
            following.began = now
        seat.held.remove(copy)
        self._roomy[seat] = None
        copy.task.copies.remove(copy)

    def repeat(self, task: Task) -> None:
        self._again[task] = None

    def lose(self, address: str, now: float) -> list[Copy]:
        self._roomy.pop(seat := self._seats.pop(address), None)
        for position, copy in enumerate(seat.held):
            (task := copy.task).copies.remove(copy)
            if task.future.done():
                continue
            if reason := _blame(copy, running=position < seat.worker.threads, now=now):
                task.future.set_exception(Lost(reason))
            elif not task.copies:
                self._again[task] = None
        return seat.held


def _seated(task: Task, seat: _Seat, now: float) -> Copy:
    seat.held.append(copy := Copy(task, seat, now))
    task.copies.append(copy)
    return copy


def _is_late(copy: Copy, usual: float | None, now: float) -> bool:
    seat, elapsed = copy.seat, now - copy.began
    if seat.is_stopped:
        return True
    patience = _SLACK_SECONDS + _START_SECONDS * (seat.longest is None and not seat.unresponsive)
    if copy.task.seconds is not None:
        return elapsed > patience + copy.task.seconds
    # A model that holds the interpreter silences its worker, so silence counts only for want of a measure.
    return seat.unresponsive if usual is None else elapsed > max(patience, _USUAL_TIMES * usual)


def _wants_a_copy(task: Task) -> bool:
    """A task that is slow on two workers that answer is simply slow. So is one that silences three."""
    if task.future.done() or not all(copy.late for copy in task.copies):
        return False
    going = [copy.seat for copy in task.copies if not copy.seat.is_stopped]
    return len(going) < 2 + any(seat.unresponsive for seat in going)


def _may_yet_finish(task: Task) -> bool:
    return task.seconds is None and bool(task.copies)


def _is_fresh(seat: _Seat, moment: float) -> bool:
    term = seat.worker.term
    return moment - term.joined <= _FRESH_SHARE * (term.ends - term.joined)


def _has_time(seat: _Seat, task: Task, now: float) -> bool:
    """Twice what was too little, so that all the failed tries together cost less than the last."""
    return not task.needs or seat.worker.term.ends - now > 2 * task.needs or _is_fresh(seat, now)


def _blame(copy: Copy, *, running: bool, now: float) -> str | None:
    """Note the loss of its worker on a task. Gives the reason if the task is to be given up."""
    task, seat, ran = copy.task, copy.seat, now - copy.began
    if now < seat.worker.term.ends:
        task.losses += not seat.worker.term.suspended
    elif running and not copy.on_its_way:
        # A silent worker may have been frozen, and not busy, so that earns one more try.
        excused, task.needs = seat.unresponsive and not task.needs, max(task.needs, ran)
        if _is_fresh(seat, copy.began) and not excused:
            return (
                f"a task ran for {timedelta(seconds=round(ran))}, all the time that its job had, and was "
                "not finished; raise cluster.walltime"
            )
    if task.divisible and (copy.late or task.losses >= _LOSSES_TO_DIVIDE):
        return "one of its parts may be at fault"
    if task.losses >= _MAX_LOSSES and len(seat.held) == 1:
        return "a task kept killing its worker (out of memory, or a crash in compiled code)"
    return None
