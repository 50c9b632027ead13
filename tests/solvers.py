"""Stand-ins for a finite-element program, and the real one."""

import os
import shutil
from pathlib import Path

import psutil
import pytest
from scipy.special import ndtr

PF = float(ndtr(-2.5))  # of `PROBLEM`
SORM_TOLERANCE = 1e-4  # of a plane that a surrogate has learnt
PROBLEM = """\
parameters: {limit: 12.5}
variables:
  load: {distribution: normal, mean: 5, std: 0.5}
model:
  command: ./solver.sh
  templates: [deck.inp]
  outputs:
    w: {file: result.dat, pattern: 'w = *(\\S+)'}
limit_state: limit - w
"""
SOLVE = """awk '/^load/ {printf "w = 0\\nw = %.15e\\n", 2 * $2}' deck.inp > result.dat"""

needs_calculix = pytest.mark.skipif(
    not (shutil.which("ccx") or os.environ.get("SORM_REQUIRE_TOOLS")),
    reason="needs CalculiX's ccx on the PATH; Debian's package is calculix-ccx",
)


def sorm_of(pf):
    return pytest.approx(pf, rel=SORM_TOLERANCE)


def plane(x):
    """A g that another process can import."""
    return 3 - x


def write_problem(before="", problem=PROBLEM, solve=SOLVE):
    """A solver that doubles the load, after the shell lines `before`. It notes each start in runs.log."""
    Path("p.yaml").write_text(problem, encoding="utf-8")
    Path("deck.inp").write_text("load {{ load :.17g }}\n")
    Path("solver.sh").write_text(
        f"#!/bin/sh\ncat deck.inp >> {Path('runs.log').absolute()}\n{before}\n{solve}\n"
    )
    Path("solver.sh").chmod(0o755)


def runs():
    return Path("runs.log").read_text().splitlines() if Path("runs.log").exists() else []


def note_pid(command):
    """Shell lines that start a command in the background, and note its process in pids.log."""
    return f"{command} &\necho $! >> {Path('pids.log').absolute()}"


def survivors():
    """The noted processes that are still running."""
    alive = []
    for pid in map(int, Path("pids.log").read_text().split()):
        try:
            alive += [pid] * (psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            continue
    return alive
