"""Timing, and the rows of the tables."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import psutil


def race(*contestants: Callable[[], Any], rounds: int = 7, batch: float = 0.05) -> list[float]:
    """The best seconds a call of each, warm. They take turns, so that a busy moment hurts them alike."""
    for contestant in contestants:
        contestant()
    best = [float("inf")] * len(contestants)
    for _ in range(rounds):
        for index, contestant in enumerate(contestants):
            calls, start = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - start) < batch or not calls:
                contestant()
                calls += 1
            best[index] = min(best[index], elapsed / calls)
    return best


def seconds(value: float) -> str:
    unit, name = next((unit, name) for unit, name in ((1, "s"), (1e-3, "ms"), (0, "µs")) if value >= unit)
    return f"{value / (unit or 1e-6):.3g} {name}"


def row(
    work: str, ours: str, against: str, theirs: str, ratio: str, target: str = "", met: bool | None = None
) -> str:
    verdict = "" if met is None else "yes" if met else "**no**"
    return f"| {work} | {ours} | {against} | {theirs} | {ratio} | {target} | {verdict} |"


def faster(work: str, ours: float, against: str, theirs: float, target: float) -> str:
    ratio = theirs / ours
    shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
    return row(
        work, seconds(ours), against, seconds(theirs), f"{shown}× faster", f"{target:,.0f}×", ratio >= target
    )


def at_most(work: str, ours: float, against: str, theirs: float, target: float) -> str:
    ratio = ours / theirs
    return row(
        work,
        seconds(ours),
        against,
        seconds(theirs),
        f"{ratio:.2f}× the time",
        f"≤ {target:g}×",
        ratio <= target,
    )


@dataclass(frozen=True)
class Usage:
    wall: float
    cpu: float  # of the driver alone
    memory: float  # the driver's peak resident megabytes


def sorm(*arguments: str) -> Usage:
    """Run the command, and watch the driver's own process."""
    start, cpu, memory = time.perf_counter(), 0.0, 0
    with tempfile.TemporaryFile("w+") as log:
        with psutil.Popen(
            [sys.executable, "-m", "pipeline", *arguments], stdout=subprocess.DEVNULL, stderr=log
        ) as driver:
            while driver.poll() is None:
                try:
                    cpu, memory = sum(driver.cpu_times()[:2]), max(memory, driver.memory_info().rss)
                except psutil.NoSuchProcess:
                    break
                time.sleep(0.05)
        log.seek(0)
        assert driver.returncode == 0, log.read()
    return Usage(time.perf_counter() - start, cpu, memory / 2**20)
