"""The progress of `sorm solve`, on standard error."""

import sys
import time
from datetime import timedelta

from pipeline.messages.errors import pause_between_lines, tell
from pipeline.messages.tables import progress_words
from sormcore.internal import Progress

_QUIET_SECONDS = 3.0  # a solve that ends sooner shows no progress
_SLOW_CALL = 1e-4  # seconds. With quicker calls, the time goes to our own work and will be short
_REDRAW_SECONDS = 0.2


class Ticker:
    """One line that is redrawn on a terminal, and plain lines anywhere else."""

    def __init__(self, *, at_once: bool) -> None:
        self._start = time.monotonic()
        self._at_once, self._next = at_once, self._start + (0 if at_once else _QUIET_SECONDS)
        self._terminal, self._width, self._stage = sys.stderr.isatty(), 0, ""

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        elapsed, new_stage = now - self._start, self._stage not in ("", progress.stage)
        if now < self._next and not (new_stage and elapsed > _QUIET_SECONDS):
            return
        if not (self._at_once or elapsed > _SLOW_CALL * progress.calls):
            return
        self._stage = progress.stage
        line = f"{timedelta(seconds=round(elapsed))}  {progress_words(progress)}"
        if self._terminal:
            print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)
            self._width, self._next = len(line), now + _REDRAW_SECONDS
        else:
            tell(line)
            self._next = now + pause_between_lines(elapsed)

    def tell(self, text: str) -> None:
        self.close()
        tell(text)

    def close(self) -> None:
        if self._width:
            print(f"\r{'':<{self._width}}\r", end="", file=sys.stderr, flush=True)
