"""File locks between processes, which are freed when their holder dies.

Some file systems have no `flock`, and some mounts of Lustre and NFS keep it to one node. So a lease is taken
as well: a lock file that its holder must keep renewing.
"""

import errno
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

# How mounts of Lustre, NFS and their kin say that they cannot lock. 524 is the kernel's own ENOTSUPP.
_NO_FLOCK = (524, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
# A holder renews its lease three times in this period. A holder on another host that does not is dead.
LEASE_SECONDS = 30.0
_LEASES_WATCHED = 1.2  # a little over one, so that a lease that was just renewed can run out


class Held(Exception):
    """A living process has the lock."""


@contextmanager
def exclusive(path: Path, waiting: Callable[[str], None]) -> Iterator[Callable[[], bool]]:
    """Hold the lock for a whole run, or raise `Held`. Yield a function that tests whether it is still ours.

    If another host has the lease, `waiting` is called with that host's name before we wait for it to expire.
    """
    lease = _lease(path)
    with ExitStack() as stack:
        try:
            if _flocked(lock := FileLock(path, blocking=False, fallback_to_soft=False)):
                stack.callback(lock.release)
            try:
                lease.acquire(blocking=False)
            except Timeout:
                # The lease of a dead process of this host has been cleared by now, and needs one more try.
                if (owner := lease.owner) and owner.hostname == socket.gethostname():
                    raise
                if owner:
                    waiting(owner.hostname)
                lease.acquire(timeout=_LEASES_WATCHED * LEASE_SECONDS)
        except Timeout:
            raise Held from None
        stack.callback(lease.release)
        yield lambda: lease.compromise is None


@contextmanager
def turn(path: Path, *, quickly: bool = False) -> Iterator[None]:
    """Wait for the lock at `path` and hold it briefly, as for one write.

    The processes of one node queue up at `flock`, and the lease keeps out those of other nodes. It takes a
    millisecond, so `quickly` leaves it out where there is `flock`.
    """
    with ExitStack() as stack:
        if flocked := _flocked(lock := FileLock(path, fallback_to_soft=False)):
            stack.callback(lock.release)
        if not (flocked and quickly):
            stack.enter_context(_lease(path))
        yield


def _flocked(lock: BaseFileLock) -> bool:
    try:
        lock.acquire()
    except OSError as error:
        if error.errno in _NO_FLOCK:
            return False
        raise
    return True


def _lease(path: Path) -> SoftFileLease:
    return SoftFileLease(path.with_suffix(".lease"), lease_duration=LEASE_SECONDS, thread_local=False)
