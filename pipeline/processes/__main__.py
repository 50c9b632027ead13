"""The guardian: it waits for its parent to end, and cleans up after it."""

import os
import sys
import time

from pipeline.processes import end_tagged, remove_scratch

_POLL_SECONDS = 0.1

if __name__ == "__main__":
    parent, tag = int(sys.argv[1]), sys.argv[2]
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)
    end_tagged(tag)
    remove_scratch(tag)
