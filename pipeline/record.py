"""One run's entry in a store's history."""

import platform
import re
import shlex
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import sormcore
from pipeline.config.clusters import RECORDED_KEYS
from pipeline.errors import redact
from pipeline.store.store import GENERATOR, Store

_DEPENDENCIES = ("numpy", "scipy", "numba", "distributed", "zarr")
_MAX_REASONS = 20


def recorded_command(arguments: Sequence[str]) -> str:
    """The command line, without what could hold a credential."""
    private = re.compile(
        rf"^(\+*cluster(\.(?!({'|'.join(RECORDED_KEYS)})=)[^=]*=|=(?=\s*\{{))).*", re.I | re.S
    )
    return shlex.join(["sorm", *(redact(private.sub(r"\1***", argument)) for argument in arguments)])


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class RunRecord:
    def __init__(self, store: Store, command: str) -> None:
        self._store, self._unsaved = store, False
        versions = {GENERATOR: sormcore.__version__, "python": platform.python_version()}
        self.entry: dict[str, Any] = {
            "command": command,
            "versions": versions | {name: version(name) for name in _DEPENDENCIES},
            "started": _now(),
            "finished": None,
            "outcome": None,
            "cells_copied": 0,
            "cells_computed": 0,
            "samples_drawn": 0,
            "failures": {},
        }
        store.history.append(self.entry)
        store.save_history()

    def computed(self, cells: int, samples: int) -> None:
        self.entry["cells_computed"] += cells
        self.entry["samples_drawn"] += samples

    def failed(self, reason: str, cells: int) -> None:
        failures, reason = self.entry["failures"], redact(reason)
        if reason not in failures and len(failures) >= _MAX_REASONS:
            reason = "other reasons"
        failures[reason] = failures.get(reason, 0) + cells
        self._unsaved = True

    def save_failures(self) -> None:
        if self._unsaved:
            self._store.save_history()
            self._unsaved = False

    def close(self, outcome: str) -> None:
        self.entry |= {"finished": _now(), "outcome": outcome}
        self._store.save_history()
