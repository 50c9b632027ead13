"""How work is cut up, and that no result depends on it."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
import zarr
from harness import assert_same_bits, checkpointed, load

from pipeline.config.spectra import Shape
from pipeline.running import tasks
from pipeline.running.tasks import Pace, run_steps
from pipeline.studies import sampled
from pipeline.studies.base import Step
from pipeline.studies.surfaces import Spectrum, sample_blocks

BLOCK = 2**13  # samples, at n = 501
STUDY = [
    "run",
    "grid.n=501",
    "grid.trace=1",
    "grid.spectrum=cubic",
    "grid.beta=[0,4]",
    "methods=[monte_carlo]",
]


def samples(blocks):
    return f"options.monte_carlo.samples={round(blocks * BLOCK)}"


def test_tasks_grow_with_the_fleet_follow_measured_times_and_shrink_at_the_end():
    pace = Pace()
    small, large, huge = (pace.size(1e9, threads).cost for threads in (2, 1024, 10_000))
    assert 10 * small < large == huge < 20
    assert pace.size(1024, 1024).cost < 1
    for seconds in (50, 2, 2, 2):
        pace.note([Step(int, 8.0, int, int)], seconds)
    assert pace.size(1e9, 1024).cost == 4 * large


def test_a_task_past_its_time_hands_back_the_steps_it_has_not_begun(monkeypatch):
    moments = [0.0]
    monkeypatch.setattr(tasks, "time", SimpleNamespace(monotonic=lambda: moments[-1]))
    assert run_steps([int, lambda: moments.append(0.3), int], 0.2).results == [0, None]


def test_a_worker_sends_one_set_of_sums_for_its_blocks():
    estimator = sampled.Estimator("monte_carlo", "monte_carlo", {"samples": 3 * BLOCK + 5})
    sums, *_ = sample_blocks(
        Spectrum(0, Shape("cubic"), 0, 501), 1.0, np.ones(1), estimator, range(4), 3, False
    )
    assert [part[0, 0] for part in sums] == [3 * BLOCK, 5]


@pytest.mark.slow
def test_the_bits_do_not_depend_on_steps_tasks_or_stops(sorm, monkeypatch):
    sorm(*STUDY, samples(6), "store=six.zarr")
    sorm(*STUDY, samples(14.5), "store=one-by-one.zarr")  # within one span, as 0.1.0 merged them all
    monkeypatch.setattr(sampled, "_SPAN_BLOCKS", 4)
    sorm(*STUDY, samples(14.5), "store=whole.zarr")
    assert checkpointed("whole.zarr") == 12 * BLOCK
    sorm("rerun", "six.zarr", samples(14.5), "store=within-a-span.zarr")
    assert load("within-a-span.zarr").history[0]["samples_drawn"] == 8.5 * BLOCK
    for name in ("whole", "within-a-span"):
        one, other = (load(f"{store}.zarr").drop_vars("seconds") for store in (name, "one-by-one"))
        xr.testing.assert_allclose(one, other, rtol=1e-12, atol=0)

    monkeypatch.setattr(tasks, "_OVERRUN", 0.0)  # every task hands back all but its first step
    for blocks, seconds in ((3, 1e-3), (9.5, 0.035)):
        monkeypatch.setattr(sampled, "STEP_SECONDS", seconds)
        sorm(*STUDY, samples(blocks), f"store={blocks}.zarr")
        sorm("rerun", f"{blocks}.zarr", samples(14.5), f"store={blocks}-on.zarr")
        assert_same_bits(f"{blocks}-on.zarr", "whole.zarr")


@pytest.mark.parametrize("blocks", [2, 8])
def test_a_checkpoint_that_holds_every_block_only_needs_finishing(sorm, monkeypatch, blocks):
    monkeypatch.setattr(sampled, "_SPAN_BLOCKS", 4)
    sorm(*STUDY, samples(blocks), "store=a.zarr")
    before = load("a.zarr").pf
    zarr.open_array("a.zarr/status", mode="r+")[...] = 0
    sorm(*STUDY, samples(blocks), "store=a.zarr")
    assert load("a.zarr").history[-1]["samples_drawn"] == 0
    xr.testing.assert_equal(load("a.zarr").pf, before)
