"""Running tasks on a worker that belongs to someone else, and leaving that worker as it was found.

Its threads share `os.environ` with other clients' tasks. A tag there would reach those clients' processes,
which the end of our run would then kill. So a guest gives its tags only to the processes that it starts.
"""

import functools
import inspect
import subprocess
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pipeline.processes import IS_GUEST, dismiss_guardian, end_run, environment_with, new_tag
from pipeline.processes.shared import shared

THIS_PROCESS = new_tag()
_lock = threading.Lock()
_tasks = Counter[str]()  # that are running now, for each run that has been here and has not left
_leaving: set[str] = set()
_clean_ups: list[Callable[[], None]] = []


def on_leaving(clean_up: Callable[[], None]) -> None:
    """Register a function that undoes what tasks leave behind. It is called when no run is left here."""
    _clean_ups.append(clean_up)


@contextmanager
def as_a_guest(run: str) -> Iterator[None]:
    with _lock:
        _tasks[run] += 1
    outside = IS_GUEST.set(True)
    try:
        with _tagging_subprocesses():
            yield
    finally:
        IS_GUEST.reset(outside)
        with _lock:
            _tasks[run] -= 1
            _clean_up_if_last(run)


def leave(run: str, driver: str) -> None:
    """End a run's processes on this worker, and clean up after its last task.

    A worker that is a thread of the `driver` is not cleaned up, since the caller may still use a model there.
    """
    end_run(run)
    if driver != THIS_PROCESS:
        with _lock:
            _leaving.add(run)
            _clean_up_if_last(run)


def _clean_up_if_last(run: str) -> None:
    if run in _leaving and not _tasks[run]:
        _tasks.pop(run, None)
        if not _tasks:
            for clean_up in (*_clean_ups, dismiss_guardian):
                clean_up()


@shared
def _tagging_subprocesses() -> Iterator[None]:
    """Give our tags to what a guest starts by `subprocess`. Other threads' calls pass through unchanged."""
    usual = subprocess.Popen.__init__

    @functools.wraps(usual)
    def tagging(*arguments: Any, **options: Any) -> None:
        if not IS_GUEST.get():
            return usual(*arguments, **options)
        given = inspect.signature(usual).bind(*arguments, **options)
        given.arguments["env"] = environment_with(base=given.arguments.get("env"))
        return usual(*given.args, **given.kwargs)

    subprocess.Popen.__init__ = tagging  # type: ignore[method-assign]
    try:
        yield
    finally:
        subprocess.Popen.__init__ = usual  # type: ignore[method-assign]
