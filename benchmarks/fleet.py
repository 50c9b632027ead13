"""A simulation of `study=large_monte_carlo`: the real driver, scheduler and store, and workers that sleep."""

import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from benchmarks import stand_ins

HEADER = (
    "stand-in workers (simulation)",
    "busy (target 90%)",
    "driver's share of a core",
    "driver's memory, early and late",
    "lost in a kill, for each worker",
)
FLEETS, _JOBS = (64, 256, 1024), 4
# From when the last worker has connected. All of them get a task at once then, which would flatter.
_SETTLING_SECONDS, _WATCHED_SECONDS = 60, 180


@dataclass(frozen=True)
class Outcome:
    busy: float
    core: float
    megabytes: tuple[float, float]  # the peaks of the first and the last third of the time watched
    lost: float  # seconds of each worker


def simulate(workers: int, settling: float = _SETTLING_SECONDS, watched: float = _WATCHED_SECONDS) -> Outcome:
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile("w+") as log:
        folder = Path(name)
        cluster = [
            "cluster=slurm",
            f"cluster.jobs={_JOBS}",
            f"cluster.cores={workers // _JOBS}",
            "cluster.interface=lo",
        ]
        command = [
            sys.executable,
            "-m",
            "pipeline",
            "run",
            "study=large_monte_carlo",
            *cluster,
            "store=a.zarr",
        ]
        with psutil.Popen(
            command, cwd=folder, env=stand_ins.install(folder), stdout=log, stderr=log
        ) as driver:
            try:
                while len(list(folder.glob("*.ready"))) < _JOBS and driver.poll() is None:
                    time.sleep(0.5)
                time.sleep(settling)
                log.seek(0)
                assert driver.poll() is None, log.read()
                start, cpu, memory = time.time(), sum(driver.cpu_times()[:2]), []
                while time.time() < start + watched:
                    memory.append(driver.memory_info().rss / 2**20)
                    time.sleep(0.5)
                end, cpu = time.time(), sum(driver.cpu_times()[:2]) - cpu
            finally:
                driver.kill()
                stand_ins.cancel(folder, stand_ins.jobs(folder))
        began, lasted = np.vstack([np.loadtxt(path, ndmin=2) for path in folder.glob("*.sleeps")]).T
        saved = float(xr.open_zarr(folder / "a.zarr").seconds.sum())

    def slept(since: float) -> float:
        return float((np.clip(began + lasted, since, end) - np.clip(began, since, end)).sum())

    # Only work that reached the store counts, or a driver that repeated itself would do well.
    lost, third = slept(0) - saved, len(memory) // 3
    assert lost < 60 * workers, "work was done twice, or not saved"
    peaks = max(memory[:third]), max(memory[-third:])
    return Outcome(slept(start) / (workers * (end - start)), cpu / (end - start), peaks, lost / workers)


def rows() -> Iterator[str]:
    outcomes = []
    for workers in FLEETS:
        outcomes.append(found := simulate(workers))
        memory = "{:.0f} and {:.0f} MB".format(*found.megabytes)
        busy = f"{found.busy:.1%}" + " (**missed**)" * (found.busy < 0.9)
        yield f"| {workers:,} | {busy} | {found.core:.0%} | {memory} | {found.lost:.0f} s |"
    # Tasks are near their longest in both, so the driver's work grows in step with the workers from there.
    middle, large = outcomes[-2:]
    further = (10_000 - FLEETS[-1]) / (FLEETS[-1] - FLEETS[-2])
    core = large.core + further * (large.core - middle.core)
    memory = large.megabytes[1] + further * (large.megabytes[1] - middle.megabytes[1])
    yield f"| 10,000, extrapolated | about {min(1, 1 / core):.0%} | {core:.0%} wanted | {memory:,.0f} MB | |"
