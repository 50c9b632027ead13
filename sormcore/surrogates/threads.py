"""One thread for the surrogate's linear algebra.

The last digits of a factorisation depend on the number of threads, and each choice of a call builds on the
last. So a solve that resumed on other cores would not find its calls in the journal. Threads gain nothing on
such small matrices anyway.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (only a library that is loaded can be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _Limit:
    """The limit belongs to the process, so it is counted: several solves may run in threads."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._in_force: Any = None

    @contextmanager
    def changed(self, by: int) -> Iterator[None]:
        self._add(by)
        try:
            yield
        finally:
            self._add(-by)

    def _add(self, holders: int) -> None:
        with self._lock:
            self._holders += holders
            if self._holders > 0 and self._in_force is None:
                self._in_force = _controller().limit(limits=1, user_api="blas")
            elif self._holders <= 0 and self._in_force is not None:
                self._in_force.restore_original_limits()
                self._in_force = None


_LIMIT = _Limit()


def one_thread() -> AbstractContextManager[None]:
    return _LIMIT.changed(1)


def own_threads() -> AbstractContextManager[None]:
    """Inside `one_thread`, for the calls of the user's g."""
    return _LIMIT.changed(-1)
