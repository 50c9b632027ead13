"""Single calls of a model on a cluster's workers, for any number of threads that wait for them."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import distributed

from pipeline.cluster.pool import Pool
from pipeline.messages.errors import RunError, described

_UPKEEP_SECONDS = 1.0
# For quicker calls each worker has a second one in hand, to hide the round trip. A slow call that waited
# behind another would only keep an idle worker from it.
_QUICK_SECONDS = 0.5
_MAX_DEATHS = (
    3  # times that Dask gives a call up for its workers' deaths, which may be their jobs' time limits
)
_FETCH_SECONDS = 5


@dataclass(eq=False)
class _Job:
    call: Callable[..., Any]
    lacking: Any
    keep: Callable[[Any], None]
    future: Future[Any]
    supplied: bool = False
    deaths: int = 0
    sent: float = 0.0


class Dispatcher:
    """It holds the queue itself, so that a stop loses only the calls that are under way."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._waiting: deque[_Job] = deque()
        self._in_flight: dict[Any, _Job] = {}
        self._events: queue.SimpleQueue[Any] = queue.SimpleQueue()  # a finished Dask future, or None to wake
        self._lock = threading.Lock()
        self._quick = False
        self.error: BaseException | None = None  # once it is set, nothing more is run
        self.threads = 0

    def submit(self, call: Callable[..., Any], lacking: Any, keep: Callable[[Any], None]) -> Future[Any]:
        """Run `call()` on a worker, or `call(lacking)` where that gives None. `keep` sees it first."""
        job = _Job(call, lacking, keep, Future())
        with self._lock:
            if self.error:
                raise self.error
            self._waiting.append(job)
        self._events.put(None)
        return job.future

    @contextmanager
    def serving(self) -> Iterator["Dispatcher"]:
        thread = threading.Thread(target=self._serve, daemon=True)
        thread.start()
        try:
            yield self
        finally:
            self.error = self.error or RunError("the run has stopped")
            self._events.put(None)
            thread.join()

    def _serve(self) -> None:
        next_upkeep = 0.0
        try:
            while not self.error:
                # No batch job is submitted for a solve that finds all its calls in the journal.
                if (self._waiting or self._in_flight) and time.monotonic() >= next_upkeep:
                    self.threads, next_upkeep = self._pool.upkeep(), time.monotonic() + _UPKEEP_SECONDS
                while self._waiting and len(self._in_flight) < max(1, self.threads) * (1 + self._quick):
                    if (job := self._waiting.popleft()).future.set_running_or_notify_cancel():
                        self._send(job)
                try:
                    finished = self._events.get(timeout=_UPKEEP_SECONDS)
                except queue.Empty:
                    continue
                if finished is not None:
                    self._collect(finished)
            for sent in [sent for sent in self._in_flight if sent.status == "finished"]:
                self._collect(sent)
        except Exception as error:
            wrapped = RunError(f"the cluster could not run a call: {described(error)}")
            self.error = error if isinstance(error, RunError) else wrapped
        finally:
            self._fail_the_rest()

    def _send(self, job: _Job) -> None:
        sent = self._pool.submit(job.call, *[job.lacking] * job.supplied)
        self._in_flight[sent], job.sent = job, time.monotonic()
        sent.add_done_callback(self._events.put)

    def _collect(self, sent: Any) -> None:
        job = self._in_flight[sent]
        try:
            result = sent.result(timeout=_FETCH_SECONDS)
        except TimeoutError:
            self._events.put(sent)  # its worker died just now, and it is being run again
            return
        except distributed.KilledWorker:
            result, job.deaths = None, job.deaths + 1
            if job.deaths == _MAX_DEATHS:
                raise RunError(
                    "a call kept losing its worker. It may crash, need more memory, or take longer than "
                    "cluster.walltime"
                ) from None
        if result is None:
            job.supplied = True
            self._send(job)
        else:
            self._quick = time.monotonic() - job.sent < _QUICK_SECONDS
            job.keep(result)
            job.future.set_result(result)
        del self._in_flight[sent]
        sent.release()

    def _fail_the_rest(self) -> None:
        with self._lock:
            self.error = self.error or RunError("the run has stopped")
            waiting = [job for job in self._waiting if job.future.set_running_or_notify_cancel()]
        for job in {*waiting, *self._in_flight.values()}:
            if not job.future.done():
                job.future.set_exception(self.error)
        for sent in self._in_flight:
            sent.release()
