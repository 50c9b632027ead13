"""The driver holds open files for each worker, and the usual limit of 1,024 is gone at about 80 of them."""

import sys
from contextlib import suppress

from pipeline.messages.errors import UserError

_OUR_OWN = 64  # for the store, the journal, and Python itself
_HEADROOM = 4  # Dask gives half of the limit to its pool of connections, and more open for a moment


def allow_for(workers: int, each: int) -> None:
    """Raise this process's limit, or refuse a number of workers that the system's cannot serve."""
    if sys.platform == "win32":
        return
    import resource

    needed = _OUR_OWN + workers * each
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return
    for wanted in (_HEADROOM * needed, needed):  # macOS has a ceiling that it does not report
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
            break
    if (limit := resource.getrlimit(resource.RLIMIT_NOFILE)[0]) < needed:
        raise UserError(
            f"{workers:,} workers need {needed:,} open files, and this process may have {limit:,} "
            f"(`ulimit -Hn`); use at most {max(0, limit - _OUR_OWN) // each:,} workers"
        )
