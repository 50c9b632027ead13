"""A study of paraboloids over a grid of spectra, n, traces and β."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.config.axes import AxisPlan, check_cells
from pipeline.config.estimators import Estimator, describe_estimators, stored_estimators
from pipeline.config.spectra import OWN, Shape, describe_spectra, parse_own, parse_patterns, stored_spectra
from pipeline.config.values import Floats, count, listed, mapping
from pipeline.messages.errors import UserError
from pipeline.store.layout import (
    CHUNK_CELLS,
    Coordinate,
    Layout,
    Match,
    Region,
    Variable,
    modes,
    result_variables,
    unfinished,
)
from pipeline.studies.base import STEP_SECONDS, Step, Work, record_estimate, record_failure
from pipeline.studies.sampled import SUMS, sampling_work
from pipeline.studies.surfaces import Spectrum, evaluate
from sormcore import Estimate
from sormcore.internal import MAX_VARIABLES, choice, trace_from_curvature

if TYPE_CHECKING:
    from pipeline.store.store import Block, Store

_BENDS = {"trace": "trace of A", "curvature": "mean principal curvature"}
# Microseconds to set up one surface, whatever the method and however many β follow.
_SETUP, _SETUP_FOR_EACH_MODE = 100, 0.2
_RESULTS = ("pf", "log_pf", "error", "seconds", "status")


def parse_grid(config: dict[str, Any], estimators: tuple[Estimator, ...], seed: int) -> "SurfaceGrid":
    grid, known = mapping("grid", config.get("grid")), parse_patterns(config.get("spectra"))
    if own := parse_own(grid):
        grid, known[OWN] = _with_own(grid, own), own
    bends = [key for key in _BENDS if grid.get(key) is not None]
    if len(bends) != 1:
        raise UserError("give either grid.trace or grid.curvature" + (", not both" if bends else ""))
    axes = {key: AxisPlan.parse(f"grid.{key}", grid.get(key)) for key in ("beta", "n", *bends)}
    labels = {choice("spectrum", str(name), known) for name in listed("grid.spectrum", grid.get("spectrum"))}
    spectra = {label: known[label] for label in sorted(labels)}
    replicates = count("grid.replicates", grid.get("replicates"), 1, 10**6)
    check_cells(len(spectra), replicates, len(estimators), *(axis.size for axis in axes.values()))
    n = axes["n"].values()
    for suspect in (n[0], n[-1], *n[n != np.rint(n)][:1]):
        count("grid.n", int(suspect) if suspect.is_integer() else suspect, 2, MAX_VARIABLES)
    check_cells(len(spectra), replicates, int((n - 1).sum()), what="eigenvalues to store")
    if own and n.tolist() != [own.values.size + 1]:
        raise UserError(f"grid.n is {own.values.size + 1:,} for these eigenvalues, and need not be given")
    if own and not own.trace and axes[bends[0]].values().any():
        raise UserError(f"these eigenvalues add up to 0, so they cannot be scaled; leave out grid.{bends[0]}")
    turned = own is not None and (own.trace * axes[bends[0]].values() < 0).any()
    doubt = f"a grid.{bends[0]} of the other sign turns your eigenvalues over, and the surface with them."
    return SurfaceGrid(axes, bends[0], spectra, replicates, estimators, seed, doubts=(doubt,) * bool(turned))


def _with_own(grid: dict[str, Any], own: Shape) -> dict[str, Any]:
    """Fill in n and the trace from the user's eigenvalues, unless given, and add them to the spectra."""
    given = {key: value for key, value in grid.items() if value is not None}
    spectra = [OWN, *listed("grid.spectrum", given.get("spectrum", OWN))]
    trace = {} if "curvature" in given else {"trace": own.trace}
    return {"n": own.values.size + 1} | trace | given | {"spectrum": spectra}


@dataclass(frozen=True)
class SurfaceGrid:
    axes: dict[str, AxisPlan]
    bend: str  # "trace" or "curvature": the dimension that sets the size of A
    spectra: dict[str, Shape]
    replicates: int
    estimators: tuple[Estimator, ...]
    seed: int
    block_cells: int = CHUNK_CELLS
    doubts: tuple[str, ...] = ()
    modelled: None = None
    unhashed_files: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def layout(self) -> Layout:
        n = self.axes["n"].values().astype(np.int64)
        coords = {
            "spectrum": Coordinate(np.array([*self.spectra], dtype=object), "pattern of the eigenvalues"),
            "replicate": Coordinate(np.arange(self.replicates), "independent draw"),
            "n": Coordinate(n, "number of random variables"),
            self.bend: Coordinate(self.axes[self.bend].values(), _BENDS[self.bend]),
            "estimator": Coordinate(np.array([e.label for e in self.estimators], dtype=object), "method"),
            "beta": Coordinate(self.axes["beta"].values(), "reliability index"),
        }
        dims = tuple(coords)
        variables = result_variables(dims) | {
            "seconds": Variable(dims[:-1], "worker time for all beta, in seconds", adds=True),
            "eigenvalues": Variable((*dims[:3], "mode"), "eigenvalues of A, scaled to trace 1"),
        }
        if any(estimator.samples for estimator in self.estimators):
            variables[SUMS] = Variable((*dims, "sum"), "sums over the finished whole blocks of samples")
        coords["mode"] = modes(int(n[-1]) - 1)
        return Layout(coords, variables, {"sum": 4}, self.block_cells, {"eigenvalues": self._eigenvalues})

    def _eigenvalues(self, region: Region) -> Floats:
        values = np.full([part.stop - part.start for part in region.values()], np.nan)
        for index, spectrum in self._spectra(region):
            part = spectrum.eigenvalues()[region["mode"]]
            values[*index, : part.size] = part
        return values

    def _spectra(self, region: Region) -> Iterator[tuple[tuple[int, int, int], Spectrum]]:
        names, replicates, sizes = (
            self.layout.coords[dim].values[region[dim]].tolist() for dim in ("spectrum", "replicate", "n")
        )
        for i, j, k in np.ndindex(len(names), len(replicates), len(sizes)):
            yield (i, j, k), Spectrum(self.seed, self.spectra[names[i]], replicates[j], sizes[k])

    def describe(self) -> dict[str, Any]:
        grid: dict[str, Any] = {key: axis.described() for key, axis in self.axes.items()}
        grid["n"] = [int(n) if isinstance(n, float) else n for n in grid["n"]]
        grid |= {"spectrum": list(self.spectra), "replicates": self.replicates}
        if OWN in self.spectra:
            grid["eigenvalues"] = self.spectra[OWN].values.tolist()
        return {
            "grid": grid,
            **describe_spectra(self.spectra),
            **describe_estimators(self.estimators),
            "seed": self.seed,
        }

    def plan(self, block: "Block") -> Iterator[Work]:
        todo = unfinished(block.view("status"))
        if not todo.any():
            return
        surfaces = self.layout.cells // (len(self.estimators) * self.layout.sizes["beta"])
        for index, spectrum in self._spectra(block.region):
            bends = block.labels(self.bend)
            traces = bends if self.bend == "trace" else trace_from_curvature(bends, spectrum.n)
            for position, estimator in enumerate(self.estimators[block.region["estimator"]]):
                for rows, columns in _rectangles(todo[*index, :, position]):
                    if not estimator.samples:
                        cells = _Cells(block, index, position, spectrum, traces, estimator)
                        yield cells.work(rows, columns)
                        continue
                    for row in rows:
                        where = (*index, row, position)
                        yield from sampling_work(
                            block, where, columns, spectrum, float(traces[row]), estimator, surfaces
                        )

    def matches(self, old: "Store", outdated: Collection[str]) -> Iterator[Match]:
        old_config = old.config
        theirs = [estimator for estimator in stored_estimators(old_config) if estimator.label not in outdated]
        same_seed = old_config["seed"] == self.seed
        labels = {shape: label for label, shape in stored_spectra(old_config).items()}
        spectra = {
            label: labels[shape]
            for label, shape in self.spectra.items()
            if shape in labels and (same_seed or not shape.is_random)
        }
        results: dict[str, str] = {}
        sums = {}
        for new in self.estimators:
            sampled = new.samples
            alike = [other for other in theirs if other.method == new.method and (same_seed or not sampled)]
            if same := [other.label for other in alike if other.options == new.options]:
                results[new.label] = same[0]
            # Of several runs of one sampler, the longest that is not too long saves the most.
            shorter = [o for o in alike if sampled and o.options["samples"] <= new.options["samples"]]
            if shorter:
                sums[new.label] = max(shorter, key=lambda other: other.options["samples"]).label
        if sums:
            yield Match((SUMS,), {"estimator": sums, "spectrum": spectra})
        yield Match(_RESULTS, {"estimator": results, "spectrum": spectra})


def _rectangles(todo: np.typing.NDArray[np.bool_]) -> Iterator[tuple[Any, Any]]:
    """Group the unfinished cells into rectangles: rows that lack the same columns, and those columns."""
    if todo.all():
        yield np.arange(todo.shape[0]), np.arange(todo.shape[1])
        return
    groups: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(todo.any(axis=1)):
        groups.setdefault(todo[row].tobytes(), []).append(int(row))
    for rows in groups.values():
        yield np.array(rows), np.flatnonzero(todo[rows[0]])


@dataclass(frozen=True)
class _Cells:
    """The (trace, β) plane of one spectrum and one deterministic method, within a block."""

    block: "Block"
    index: tuple[int, int, int]
    position: int
    spectrum: Spectrum
    traces: Floats
    estimator: Estimator

    def _seconds(self, rows: int, columns: int) -> float:
        fixed, for_each_mode = self.estimator.cost
        n = self.spectrum.n
        return 1e-6 * rows * (_SETUP + _SETUP_FOR_EACH_MODE * n + columns * (fixed + for_each_mode * n))

    def work(self, rows: Any, columns: Any) -> Work:
        return Work(
            rows.size * columns.size, self._seconds(rows.size, columns.size), self._steps(rows, columns)
        )

    def _steps(self, rows: Any, columns: Any) -> Iterator[Step]:
        # Only the part of the cost that grows with β is worth dividing along β.
        for_each_beta = self._seconds(1, 1) - self._seconds(1, 0)
        width = max(1, int(max(STEP_SECONDS, self._seconds(1, 0)) / for_each_beta))
        height = max(1, int(STEP_SECONDS / self._seconds(1, min(width, columns.size))))
        for top in range(0, rows.size, height):
            for left in range(0, columns.size, width):
                down, across = rows[top : top + height], columns[left : left + width]
                beta = self.block.labels("beta")[across]
                compute = partial(evaluate, self.spectrum, self.traces[down], beta, self.estimator)
                cells = self._cells(down, across)
                yield Step(
                    compute,
                    self._seconds(down.size, across.size),
                    partial(self._record, down, cells),
                    partial(record_failure, self.block, cells),
                    down.size * across.size,
                )

    def _cells(self, rows: Any, columns: Any) -> tuple[Any, ...]:
        if columns[-1] - columns[0] + 1 == columns.size:  # a slice is many times faster to assign to
            return (*self.index, rows, self.position, slice(columns[0], columns[-1] + 1))
        return (*self.index, rows[:, None], self.position, columns)

    def _record(self, rows: Any, cells: tuple[Any, ...], result: tuple[Estimate, Floats]) -> int:
        estimate, seconds = result
        spent = self.block.edit("seconds")[*self.index, :, self.position]
        spent[rows] = np.nan_to_num(spent[rows]) + seconds
        return record_estimate(self.block, cells, estimate)
