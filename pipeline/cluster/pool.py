"""What the runner sees of any cluster."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import Client

from pipeline.messages.errors import RunError, tell
from pipeline.processes import end_run, new_tag, run_tagged

_ANSWER_SECONDS = 5
LOOPBACK = "127.0.0.1"
# Dask has malloc return memory at once, so NumPy pays a page fault for every temporary. These keep 64 MB.
MALLOC = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TOP_PAD_": str(2**26)}


@dataclass(frozen=True)
class Pool:
    client: Client
    maintain: Callable[[], None] = lambda: None  # called about once a second while work remains
    tag: str = field(default_factory=new_tag)  # of every process that its tasks start

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.client.submit(run_tagged, self.tag, function, *arguments, pure=False)

    def upkeep(self) -> int:
        """Keep the workers coming, and give the number of their threads."""
        try:
            if self.client.status != "running":
                raise ConnectionError
            self.maintain()
            return int(sum(self.client.nthreads().values()))
        except OSError:
            raise RunError("the connection to the scheduler was lost") from None

    def end_children(self) -> None:
        """On the workers, which may live on. One that does not answer is not waited for."""

        def ask() -> None:
            with suppress(Exception):
                self.client.run(end_run, self.tag, on_error="ignore")

        thread = threading.Thread(target=ask, daemon=True)
        thread.start()
        thread.join(_ANSWER_SECONDS)


def dashboard_options(port: int | None) -> dict[str, Any]:
    """Scheduler options. The dashboard has no login, so it listens on loopback whatever the cluster does."""
    return {"dashboard": port is not None, "dashboard_address": f"{LOOPBACK}:{port or 0}"}


def close_quietly(cluster: Any) -> None:
    """The results are saved by now, and a worker that is slow to go must not make the run an error."""
    with suppress(OSError, AssertionError):
        cluster.close()


def announce_dashboard(port: int | None, cluster: Any) -> None:
    if port is not None:
        tell(f"Dashboard: http://{LOOPBACK}:{cluster.scheduler.http_server.port}/status")
