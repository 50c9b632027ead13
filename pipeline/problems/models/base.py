"""What the two kinds of model have in common."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

Inputs = Mapping[str, float | list[float]]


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
