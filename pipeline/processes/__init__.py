"""Ending the processes that a model started, however the run ends.

Each such process inherits a random tag in an environment variable. The tag finds the process even after its
parent has gone or it has left the process group. A helper process, the guardian, cleans up if we are killed.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar
from pathlib import Path

_VARIABLE = "SORM_TAGS"
_ROUNDS = 5  # a process may start another while it is being looked for
_LAST_WAIT_SECONDS = 1.0  # for a killed guardian to go
_lock = threading.Lock()
_active = Counter[str]()
_ended: set[str] = set()
_within: ContextVar[tuple[str, ...]] = ContextVar("within", default=())
IS_GUEST = ContextVar("is_guest", default=False)  # whether other clients' tasks share this process
_guardians: dict[int, tuple[str, int]] = {}  # by the process that owns it: its tag, and its own process


class Ended(BaseException):
    """The run that this work belongs to has stopped. It is no error of the model."""


def new_tag() -> str:
    return uuid.uuid4().hex


@contextmanager
def tagged(tag: str) -> Iterator[None]:
    """Every process that is started inside carries the tag."""
    tags = (*_within.get(), tag)
    if _ended.intersection(tags):
        raise Ended
    outside = _within.set(tags)
    if marks := not IS_GUEST.get():
        _count(tag, 1)
    try:
        yield
    finally:
        if marks:
            _count(tag, -1)
        _within.reset(outside)


@contextmanager
def ending_children() -> Iterator[None]:
    """On leaving the context, kill every process that a model started inside it."""
    try:
        with tagged(tag := new_tag()):
            yield
    finally:
        end_run(tag)


def _count(tag: str, change: int) -> None:
    with _lock:
        _active[tag] += change
        # If this process is itself the model of another sorm run, keep that run's tags.
        outer = [other for other in os.environ.get(_VARIABLE, "").split() if other not in _active]
        if not _active[tag]:
            del _active[tag]
        if tags := " ".join([*outer, *_active]):
            os.environ[_VARIABLE] = tags
        else:
            os.environ.pop(_VARIABLE, None)


def environment_with(*tags: str, base: Mapping[str, str] | None = None) -> dict[str, str]:
    """The environment for one child, with this thread's tags and these. Other threads' children get none."""
    base = os.environ if base is None else base
    return {
        **base,
        _VARIABLE: " ".join(dict.fromkeys([*base.get(_VARIABLE, "").split(), *_within.get(), *tags])),
    }


def end_tagged(tag: str) -> None:
    """Kill the processes on this machine that carry the tag."""
    import psutil

    for _ in range(_ROUNDS):
        found = False
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if process.pid != os.getpid() and tag in process.environ().get(_VARIABLE, "").split():
                    # Python's own helper ends with its parent, and complains loudly if it is killed first.
                    if "multiprocessing.resource_tracker" in " ".join(process.cmdline()):
                        continue
                    process.kill()
                    found = True
        if not found:
            return


def end_run(tag: str) -> None:
    """Kill the processes that carry a run's tag, and keep this process from starting more for that run."""
    _ended.add(tag)
    if _guardians:  # with no guardian, no model has run here
        end_tagged(tag)


def scratch_prefix(tag: str) -> str:
    """The prefix for temporary folders that the guardian should remove."""
    return f"sorm-{tag}-"


def remove_scratch(tag: str) -> None:
    for folder in Path(tempfile.gettempdir()).glob(f"{scratch_prefix(tag)}*"):
        shutil.rmtree(folder, ignore_errors=True)


def _start_guardian(owner: int) -> tuple[str, int]:
    tag, quiet = new_tag(), subprocess.DEVNULL
    # In a session of its own, so that a signal to our process group leaves it to clean up.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(owner), tag],
        stdin=quiet,
        stdout=quiet,
        stderr=quiet,
        env={name: value for name, value in os.environ.items() if name != _VARIABLE},
        start_new_session=True,
    )
    process.returncode = 0  # it outlives us on purpose, and Python would warn of that
    return tag, process.pid


def guarded_tag() -> str:
    """A tag whose processes and scratch folders are removed when this process ends, even by SIGKILL."""
    with _lock:
        if (owner := os.getpid()) not in _guardians:
            # In an empty context, or a guest would give the guardian the tags that it is to end.
            _guardians[owner] = Context().run(_start_guardian, owner)
        return _guardians[owner][0]


def dismiss_guardian() -> None:
    """Do now what the guardian would do at our end, and stop it. The next `guarded_tag` starts another."""
    import psutil

    with _lock:
        tag, pid = _guardians.pop(os.getpid(), ("", 0))
    if tag:
        end_tagged(tag)
        remove_scratch(tag)
        with suppress(psutil.Error):
            for process in (*(guardian := psutil.Process(pid)).children(), guardian):
                process.kill()
            guardian.wait(_LAST_WAIT_SECONDS)
