"""Stand-ins for a finite-element program, and the real one."""

import importlib.util
import json
import os
import shutil
import tempfile
from pathlib import Path

import psutil
import pytest
from scipy.special import ndtr

from pipeline.problems.models.outputs import Output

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
SOLVE = """awk '/^load/ {printf "w = %.15e\\n", 2 * $2}' deck.inp > result.dat"""

needs_calculix = pytest.mark.skipif(
    not (shutil.which("ccx") or os.environ.get("SORM_REQUIRE_TOOLS")),
    reason="needs CalculiX's ccx on the PATH; Debian's package is calculix-ccx",
)


needs_opensees = pytest.mark.skipif(
    not (importlib.util.find_spec("openseespy") or os.environ.get("SORM_REQUIRE_TOOLS")),
    reason="needs OpenSeesPy, which the dev extra installs on Linux",
)


def solved(cli, *arguments, problem="p.yaml"):
    result = cli("solve", problem, "--json", *arguments)
    return json.loads(result.out), result


def assert_right(answer, pf):
    assert abs(answer["pf"] / pf - 1) < 4 * answer["error"]


def read(content, **keys):
    """What an output with those keys makes of a file with that content."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "out")).write_bytes(content.encode() if isinstance(content, str) else content)
        return Output.stated({"file": "out", **keys}).read(path)[0]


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
