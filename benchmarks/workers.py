"""Eight workers against one, on a g that sleeps as if a solver ran elsewhere."""

import math
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from scipy import stats

import sormcore as sc
from benchmarks.measure import at_most, sorm

_WORKERS, _TARGET = 8, 1 / 3
_PROBLEM = """
variables:
  d: {distribution: normal, mean: 29, std: 3}
  s: {distribution: normal, mean: 170, std: 25}
model:
  command: sh -c 'sleep 0.4; echo {{ pi / 4 * d^2 * s :.17g }}'
  outputs: {capacity: {pattern: '\\S+'}}
limit_state: capacity - 50000
"""


def rows() -> Iterator[str]:
    for n in (2, 5, 20):
        yield _library(f"`verify=False`, n = {n}", n, verify=False)
    yield _library("checked to 5%, n = 5", 5, target_error=0.05)
    yield _command()


def _library(work: str, n: int, **effort: object) -> str:
    def g(loads: list[float]) -> float:
        time.sleep(0.005)
        return 0.6 * n + 5 * math.sqrt(n) - math.fsum(loads)

    problem, seconds, answers = sc.Problem(g, {"loads": [stats.gumbel_r()] * n}, vectorized=False), [], set()
    sc.solve(problem, verify=False, max_calls=400)  # compiled code is loaded once, for both
    for workers in (_WORKERS, 1):
        start = time.perf_counter()
        with ThreadPoolExecutor(workers) as executor:
            result = sc.solve(problem, executor=executor, **effort)
        seconds.append(time.perf_counter() - start)
        answers.add(result.pf)
    assert len(answers) == 1
    assert result.pf
    work = f"`solve`, {work}: {result.calls:,} calls of 5 ms on {_WORKERS} threads"
    return at_most(work, seconds[0], "one thread", seconds[1], round(_TARGET, 2))


def _command() -> str:
    with tempfile.TemporaryDirectory() as folder:
        (problem := Path(folder, "bar.yaml")).write_text(_PROBLEM)
        many, one = (
            sorm("solve", str(problem), "--no-verify", f"--workers={n}", f"--journal={folder}/{n}.jsonl").wall
            for n in (_WORKERS, 1)
        )
    work = f"`sorm solve --no-verify --workers {_WORKERS}`, n = 2, calls of 0.4 s, with start-up"
    return at_most(work, many, "`--workers 1`", one, round(_TARGET, 2))
