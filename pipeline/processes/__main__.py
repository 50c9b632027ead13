"""The guardian: it waits for the process that started it to end, and cleans up after it."""

import sys
import time
from contextlib import suppress

import psutil

from pipeline.processes import end_tagged, remove_scratch

_POLL_SECONDS = 0.1

if __name__ == "__main__":
    # Not by `os.getppid`, which on Windows neither changes at the parent's end, nor need be the owner.
    with suppress(psutil.NoSuchProcess):
        owner = psutil.Process(int(sys.argv[1]))
        while owner.is_running() and owner.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    end_tagged(tag := sys.argv[2])
    remove_scratch(tag)
