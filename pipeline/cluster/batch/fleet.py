"""Keeps `cluster.jobs` jobs in the queue, from a thread of its own, since the queue can be slow to answer."""

import re
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from pipeline.cluster.batch import commands, states
from pipeline.cluster.batch.script import last_words, wall_seconds
from pipeline.cluster.batch.states import Report, State
from pipeline.cluster.pool import Term, Worker
from pipeline.config.clusters import BatchQueue
from pipeline.messages.errors import RunError, described, tell

_TICK_SECONDS = 0.2
# The queue is asked soon after a change, and less often as long as there is none. In a large fleet something
# always changes, so the shortest pause grows with it.
_SHORTEST_PAUSE, _PAUSE_FOR_EACH_JOB, _LONGEST_PAUSE = 2.0, 0.05, 30.0
_FALSE_STARTS = 3  # for each job wanted, in a row, before giving up
_LONGEST_RETRY = 60.0  # the seconds between refused submissions double up to this
# Refusals in a row, with no job in the queue and no sign that they will pass. Jobs like it that were
# accepted before are such a sign, and earn five minutes.
_REFUSALS_AT_FIRST, _REFUSALS_LATER = 3, 11


@dataclass
class _Job:
    id: commands.JobId
    waited_until: float  # its wall time began no earlier
    report: Report
    joined: float | None = None
    connected: bool = False


class Fleet:
    def __init__(self, settings: BatchQueue, script: Callable[[str], Path]) -> None:
        """`script` writes that of a job, given the name for its workers."""
        self._settings, self._script, self._wall = settings, script, wall_seconds(settings)
        self._jobs: dict[str, _Job] = {}  # by that name
        self._thread, self._stop = threading.Thread(target=self._tend, daemon=True), threading.Event()
        self._terms: dict[str, Term] = {}
        self._error: RunError | None = None
        self._told: set[str] = set()
        self._accepted = self._refusals = self._false_starts = 0
        self._shortest_pause = min(_LONGEST_PAUSE, _SHORTEST_PAUSE + _PAUSE_FOR_EACH_JOB * settings.jobs)
        self._asked, self._pause, self._next_submission = time.monotonic(), self._shortest_pause, 0.0

    def attend(self, workers: list[Worker]) -> list[Worker]:
        """The first call sets the fleet going."""
        if self._error:
            raise self._error
        if self._thread.ident is None:
            self._thread.start()
        names = [worker.name.partition("-")[0] for worker in workers]
        connected, terms = set(names), {}
        for name, job in self._jobs.copy().items():
            if name in connected:
                joined = job.joined = job.joined or time.monotonic()
                terms[name] = Term(joined, job.waited_until + self._wall, job.report.state is State.SUSPENDED)
                self._false_starts = 0
            elif job.connected:
                self._pause = self._shortest_pause
            job.connected = name in connected
        for name in connected - terms.keys():
            # Its job has ended. If its node died, the connection may stay open for long.
            terms[name] = replace(self._terms.get(name, Term()), suspended=True)
        self._terms = terms
        return [replace(worker, term=terms[name]) for worker, name in zip(workers, names, strict=True)]

    def close(self) -> None:
        self._stop.set()
        # Those that are known go first: a driver that is a job is killed soon after it is told to stop.
        known = {job.id for job in self._jobs.copy().values()}
        self._cancel(known)
        if self._thread.ident is not None:
            self._thread.join()
        self._cancel({job.id for job in self._jobs.values()} - known)

    def _cancel(self, jobs: set[commands.JobId]) -> None:
        for answer in commands.cancel(self._settings, jobs):
            if not answer.ok and not re.search(
                r"finished|unknown|not exist|no matching", answer.complaint, re.I
            ):
                tell(f"warning: jobs named sorm-worker may be left in the queue: {answer.complaint}")

    def _tend(self) -> None:
        try:
            while not self._stop.is_set():
                if self._is_short() and time.monotonic() >= self._next_submission:
                    self._submit()
                else:
                    self._stop.wait(_TICK_SECONDS)
                if self._jobs and time.monotonic() >= self._asked + self._pause:
                    self._ask()
        except Exception as error:
            self._error = RunError(described(error))

    def _is_short(self) -> bool:
        """One job beyond the number wanted lets a run go on while all the others are suspended."""
        stalled = all(job.report.state is State.SUSPENDED for job in self._jobs.values())
        return len(self._jobs) < self._settings.jobs + stalled

    def _submit(self) -> None:
        name, before = f"job{self._accepted + 1}", time.monotonic()
        try:
            accepted = commands.submit(self._settings, self._script(name))
        except commands.Refused as refusal:
            self._refusals += 1
            self._next_submission = time.monotonic() + min(_LONGEST_RETRY, 2 ** min(self._refusals - 1, 10))
            words = f"{self._settings.kind} refused a job: {str(refusal).rstrip('.')}"
            if self._jobs or refusal.is_passing or self._accepted:
                self._tell_once(f"{words}. Trying again.")
            limit = _REFUSALS_LATER if self._accepted else _REFUSALS_AT_FIRST
            if self._jobs or refusal.is_passing:
                return
            if self._refusals >= limit:
                raise RunError(words) from None
        else:
            self._jobs[name] = _Job(accepted, before, Report(State.PENDING))
            self._accepted, self._refusals, self._pause = self._accepted + 1, 0, self._shortest_pause

    def _ask(self) -> None:
        now = time.monotonic()
        since, self._pause = now - self._asked, min(_LONGEST_PAUSE, 2 * self._pause)
        try:
            reports = states.ask(self._settings, [job.id for job in self._jobs.values()])
        except states.Unanswered as trouble:
            self._tell_once(f"warning: the queue does not answer, and is asked again: {trouble}")
            return
        finally:
            self._asked = time.monotonic()
        for job in self._jobs.values():
            job.report = reports.get(job.id, job.report)
            if job.report.state is State.SUSPENDED:
                job.waited_until += since
                self._tell_once(f"Job {job.id.number} is suspended; its work goes to the others.")
            elif job.report.state in (State.PENDING, State.HOPELESS) and not job.connected:
                job.waited_until, job.joined = now, None  # it may have been put back in the queue
                if job.report.reason:
                    self._tell_once(f"Job {job.id.number} is pending: {job.report.reason}")
        if all(job.report.state is State.HOPELESS for job in self._jobs.values()):
            raise RunError(
                f"the jobs can never start: {job.report.reason}. Check cluster.walltime, cluster.cores, "
                "cluster.memory and cluster.directives against the limits of the queue"
            )
        if ended := {name: job for name, job in self._jobs.items() if job.report.state is State.ENDED}:
            self._replace(ended)

    def _replace(self, ended: dict[str, _Job]) -> None:
        commands.cancel(self._settings, [job.id for job in ended.values()])  # one in error stays queued
        for name, job in ended.items():
            del self._jobs[name]
            self._false_starts += job.joined is None
        reason = f" ({job.report.reason})" if job.report.reason else ""
        if self._false_starts >= _FALSE_STARTS * self._settings.jobs:
            words = last_words(self._settings, job.id.number, name)
            raise RunError(
                f"{self._false_starts} jobs ended before their workers connected. The last{reason} "
                + (f"wrote: {words.rstrip('.')}" if words else "wrote no error")
                + f". See the logs in {self._settings.directory}"
                + ("" if words else ", and check cluster.prologue and cluster.interface")
            )
        others = f" and {len(ended) - 1:,} more have" if len(ended) > 1 else " has"
        tell(
            f"Job {job.id.number}{others} ended{reason}; submitting another"
            + " for each" * (len(ended) > 1)
            + "."
        )

    def _tell_once(self, text: str) -> None:
        """Texts that differ only in their numbers are one."""
        if (kind := re.sub(r"\d+", "", text)) not in self._told:
            self._told.add(kind)
            tell(text)
