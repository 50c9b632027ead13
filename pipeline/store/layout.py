"""The dimensions and variables of a study's dataset, and how it is cut into chunks.

A cell is one element of `status`: one estimator's result at one point of the study. A block is one chunk of
cells, and a `Region` is its slice along each dimension.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.config.values import Floats
from sormcore import Status

CHUNK_CELLS = 2**17
CASE = "case"  # the dimension of a table of cases
Region = dict[str, slice]


@dataclass(frozen=True)
class Coordinate:
    values: np.typing.NDArray[Any]
    long_name: str
    along: str | None = None  # the dimension, for a coordinate that is not its dimension's own


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    long_name: str
    dtype: str = "float64"
    attrs: dict[str, Any] = field(default_factory=dict)
    adds: bool = False  # several chunks of cells share one element, and each adds its part

    @property
    def fill(self) -> float | None:
        """Integers have no fill value, since xarray would turn them into floats. They are written as 0."""
        return math.nan if self.dtype == "float64" else None


@dataclass(frozen=True)
class Layout:
    coords: dict[str, Coordinate]
    variables: dict[str, Variable]
    bare_dims: dict[str, int] = field(default_factory=dict)  # dimensions with no coordinate
    block_cells: int = CHUNK_CELLS  # how many cells a chunk may hold
    # Variables that follow from the config, and are written when the store is created.
    inputs: Mapping[str, Callable[[Region], Floats]] = field(default_factory=dict)

    @property
    def cell_dims(self) -> tuple[str, ...]:
        return self.variables["status"].dims

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {coord.along or dim: coord.values.size for dim, coord in self.coords.items()} | self.bare_dims

    @property
    def cells(self) -> int:
        return math.prod(self.sizes[dim] for dim in self.cell_dims)

    def chunks(self, dims: tuple[str, ...], budget: int) -> dict[str, int]:
        """Chunk lengths that fill the budget from the last dimension outward, in even parts."""
        lengths = {}
        for dim in reversed(dims):
            parts = math.ceil(self.sizes[dim] / max(1, budget))
            lengths[dim] = math.ceil(self.sizes[dim] / parts)
            budget //= lengths[dim]
        return {dim: lengths[dim] for dim in dims}


@dataclass(frozen=True)
class Match:
    """Variables that a rerun may copy wherever the labels agree.

    Along a dimension in `renamed`, only the labels in its mapping are filled, from those they map to.
    """

    variables: tuple[str, ...]
    renamed: dict[str, dict[str, str]]


def swept_dims(config: Mapping[str, Any]) -> list[str]:
    """The dimensions of a problem sweep's points, from its stored config."""
    return [*[CASE] * ("cases" in config), *config.get("sweep", ())]


def regions(sizes: dict[str, int], chunks: dict[str, int]) -> Iterator[Region]:
    """The chunks of an array, in order and lazily."""
    for starts in itertools.product(*(range(0, sizes[dim], step) for dim, step in chunks.items())):
        yield {
            dim: slice(start, min(start + chunks[dim], sizes[dim]))
            for dim, start in zip(chunks, starts, strict=True)
        }


def unfinished(status: np.typing.NDArray[np.int8]) -> np.typing.NDArray[np.bool_]:
    return np.asarray((status == Status.PENDING) | (status == Status.FAILED))


def modes(count: int) -> Coordinate:
    """The `mode` coordinate, which numbers principal directions so that xarray can join stores of any n."""
    return Coordinate(np.arange(count, dtype=np.int32), "principal direction")


def flags(meanings: Sequence[object]) -> dict[str, Any]:
    """The CF attributes of a variable whose integers stand for these names."""
    return {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(map(str, meanings))}


def result_variables(dims: tuple[str, ...]) -> dict[str, Variable]:
    """The four variables that every kind of study has."""
    return {
        "pf": Variable(dims, "failure probability"),
        "log_pf": Variable(dims, "natural logarithm of the failure probability"),
        "error": Variable(dims, "relative error: one standard error, or a numerical bound"),
        "status": Variable(dims, "status of the value", "int8", flags(list(Status))),
    }
