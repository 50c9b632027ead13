"""The driver's side of one sampling run: its blocks go out to any worker and merge here in order."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.config.estimators import Estimator
from pipeline.studies.base import STEP_SECONDS, Step, Work, record_estimate, record_failure
from pipeline.studies.surfaces import Spectrum, sample_blocks
from sormcore import METHODS
from sormcore.internal import Floats, block_length, block_seconds, finish, merge

if TYPE_CHECKING:
    from pipeline.store.store import Block

SUMS = "checkpoint/sums"


def sampling_work(
    block: "Block", row: tuple[int, ...], columns: Any, spectrum: Spectrum, trace: float, estimator: Estimator
) -> Iterator[Work]:
    """The work for some β of one row. After a rerun they may start from different checkpoints."""
    drawn = np.nan_to_num(block.view(SUMS)[*row, columns, 0])
    drawn[drawn > estimator.options["samples"]] = 0  # sums cannot be taken apart
    for start in np.unique(drawn):
        run = _SamplingRun(block, (*row, columns[drawn == start]), spectrum, trace, estimator, int(start))
        cost = run.block_cost * (run.samples - start) / run.length
        yield Work(run.beta.size, cost + run.setup_cost, run.steps())


class _SamplingRun:
    def __init__(
        self, block: "Block", index: Any, spectrum: Spectrum, trace: float, estimator: Estimator, drawn: int
    ) -> None:
        self.block, self.index = block, index
        self.beta = block.labels("beta")[index[-1]]
        self.compute = partial(sample_blocks, spectrum, trace, self.beta, estimator)
        self.samples: int = estimator.options["samples"]
        self.length = block_length(spectrum.n)
        self.block_cost = block_seconds(spectrum.n, self.beta, bool(METHODS[estimator.method].tilted))
        self.setup_cost = 1e-3 + 1e-6 * spectrum.n
        self.next_block = drawn // self.length
        self.sums: Floats | None = block.view(SUMS)[index] if drawn else None
        self.early: dict[int, Any] = {}  # results that came before their turn, by their first block
        self.failed = False

    def steps(self) -> Iterator[Step]:
        first, end = self.next_block, -(-self.samples // self.length)
        stride = max(1, int(STEP_SECONDS / self.block_cost))
        # With every block in the checkpoint, one empty step remains: it finishes the cells.
        for start in range(first, max(end, first + 1), stride):
            if self.failed:
                return
            blocks, last = range(start, min(start + stride, end)), start + stride >= end
            drawn = min(len(blocks) * self.length, self.samples - start * self.length)
            cost = self.block_cost * drawn / self.length + self.setup_cost * last
            compute = partial(self.compute, blocks, last)
            size = 4 * self.beta.size * len(blocks)
            yield Step(compute, cost, partial(self.record, start), self.fail, size, drawn)

    def record(self, start: int, result: Any) -> int:
        self.early[start] = result
        while self.next_block in self.early:
            sums, needed, seconds = self.early.pop(self.next_block)
            spent = self.block.edit("seconds")
            spent[self.index[:-1]] = np.nan_to_num(spent[self.index[:-1]]) + seconds
            for part in sums:
                self.sums = part if self.sums is None else merge(self.sums, part)
                self.next_block += 1
                if self.next_block * self.length <= self.samples:
                    self.block.edit(SUMS)[self.index] = self.sums
            if needed is not None:
                assert self.sums is not None
                return record_estimate(self.block, self.index, finish(self.sums, needed))
        return 0

    def fail(self) -> int:
        already, self.failed = self.failed, True
        return 0 if already else record_failure(self.block, self.index)
