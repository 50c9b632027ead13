"""What the two kinds of model have in common."""

import hashlib
import json
import signal
import socket
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from pipeline.messages.errors import RunError

Inputs = Mapping[str, float | list[float]]
# These come from outside: a user, a queue, or the kernel for want of memory. They say nothing of the point.
_FROM_OUTSIDE = (signal.SIGINT, signal.SIGTERM, signal.SIGKILL, signal.SIGHUP)
_TRIES = 3
_PAUSE_SECONDS = 1.0  # in which a signal that was meant for the whole job reaches this process too


@dataclass(frozen=True)
class Call:
    """What one run of a model came to: its outputs, or an error in words that follow "g"."""

    outputs: Mapping[str, float] = field(default_factory=dict)
    error: str | None = None
    detail: str = ""  # further sentences, such as the end of the solver's output
    seconds: float = 0.0
    timed_out: bool = False
    read: Mapping[str, str] = field(default_factory=dict)  # digests of unlisted files that it depended on


class Runnable(Protocol):
    @property
    def inputs(self) -> tuple[str, ...]: ...

    def key(self, inputs: Inputs) -> str:
        """Equal for inputs that the model cannot tell apart."""

    def run(self, inputs: Inputs, keep: Path) -> Call:
        """`keep` is where the folder of a failed call goes."""


def fingerprint(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:20]


def killed_from_outside(code: int | None) -> bool:
    """A wrapper script passes its child's signal on as 128 plus the number."""
    return any(code in (-number, 128 + number) for number in _FROM_OUTSIDE)


def until_undisturbed(attempt: Callable[[], Call | None], what: str) -> Call:
    """`attempt` gives None if it was killed from outside."""
    for _ in range(_TRIES):
        if (call := attempt()) is not None:
            return call
        time.sleep(_PAUSE_SECONDS)
    raise RunError(
        f"{what} was killed from outside {_TRIES} times on {socket.gethostname()}, as happens when "
        "memory runs out. That is not taken for a failure of the structure"
    )
