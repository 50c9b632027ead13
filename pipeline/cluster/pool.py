"""What the runner sees of any cluster."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import Client

from pipeline.messages.errors import tell

LOOPBACK = "127.0.0.1"
# Dask has malloc return memory at once, so NumPy pays a page fault for every temporary. These keep 64 MB.
MALLOC = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TOP_PAD_": str(2**26)}


@dataclass(frozen=True)
class Pool:
    client: Client
    maintain: Callable[[], None] = lambda: None  # called about once a second while work remains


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
