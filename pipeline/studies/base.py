"""What the runner and the store ask of a kind of study."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from pipeline.store.layout import Layout, Match
from sormcore import Estimate, Status

if TYPE_CHECKING:
    from pipeline.problems.definition import Definition
    from pipeline.store.store import Block, Store

STEP_SECONDS = 0.2  # the most that one step should take, if it can be divided


@dataclass(frozen=True)
class Failure:
    """What a step gives in place of its result."""

    reason: str


@dataclass(frozen=True)
class Step:
    """The smallest piece of work. `compute` is sent to a worker; the callbacks run in the driver."""

    compute: Callable[..., Any]
    cost: float  # estimated seconds
    record: Callable[[Any], int]  # result -> cells finished
    fail: Callable[[], int]  # -> cells marked as failed
    size: int = 1  # values in the result
    samples: int = 0
    tells: bool = False  # `compute` takes `tell`, a function to which it passes news of its progress
    guessed: bool = False  # the cost may be out by any factor
    warnings: Callable[[Any], Iterable[str]] = lambda _: ()  # result -> what its user should know


@dataclass(frozen=True)
class Work:
    """A group of steps with its total cells and cost, which are known without generating the steps."""

    cells: int
    cost: float
    steps: Iterable[Step]


class Study(Protocol):
    @property
    def layout(self) -> Layout: ...

    @property
    def doubts(self) -> tuple[str, ...]:
        """Warnings about parts of the config that are valid, but may not say what was meant."""

    @property
    def modelled(self) -> "Definition | None":
        """The study's problem, if it has a `model`. Its steps then run in the driver, and take `calls`."""

    @property
    def unhashed_files(self) -> Mapping[str, str]:
        """Digests of files that affect the results but not the store's name, so that an edit is noticed."""

    def describe(self) -> dict[str, Any]:
        """The part of the config that decides the results, in a standard form."""

    def plan(self, block: "Block") -> Iterator[Work]:
        """The work left in a block."""

    def matches(self, old: "Store", outdated: Collection[str]) -> Iterator[Match]:
        """What a rerun may copy from an `old` store, leaving out its `outdated` estimators."""


def stream(*values: str | float) -> np.random.SeedSequence:
    """A random stream that depends on values alone, never on a position, a worker or the clock."""
    return np.random.SeedSequence(int.from_bytes(hashlib.sha256(json.dumps(values).encode()).digest()[:16]))


def record_estimate(block: "Block", index: Any, estimate: Estimate) -> int:
    for name in ("pf", "log_pf", "error", "status"):
        block.edit(name)[index] = getattr(estimate, name)
    return estimate.status.size


def record_failure(block: "Block", index: Any) -> int:
    for name in ("pf", "log_pf", "error"):
        block.edit(name)[index] = np.nan
    block.edit("status")[index] = Status.FAILED
    return int(np.size(block.view("status")[index]))
