"""How long the command takes to say something, against imports that any such tool would make."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.measure import at_most, race, row, seconds

_MISTAKES = ("run grid.betta=3", "run methods=[brietung]", "run study=atlas grid.n=1")
_SOLVES = ("solve tension_bar", "solve tension_bar --json")


def _python(*arguments: str, code: int = 0, **environment: str) -> None:
    # As for any user, Python keeps its bytecode.
    settings = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    assert subprocess.run([sys.executable, *arguments], capture_output=True, env=settings).returncode == code


def _sorm(command: str, code: int = 0, **environment: str) -> None:
    _python("-m", "pipeline", *command.split(), code=code, **environment)


def _first_use(command: str) -> None:
    with tempfile.TemporaryDirectory() as empty:
        _sorm(command, NUMBA_CACHE_DIR=empty)


def rows() -> Iterator[str]:
    commands = {"--help": 0} | dict.fromkeys(_MISTAKES, 2)
    runs = [partial(_sorm, *pair) for pair in commands.items()]
    baseline, *times = race(partial(_python, "-c", "import xarray"), *runs, rounds=5)
    for command, ours in zip(commands, times, strict=True):
        yield at_most(f"`sorm {command}`", ours, "`import xarray`", baseline, 1)

    runs = [partial(how, command) for how in (_sorm, _first_use) for command in _SOLVES]
    baseline, *times = race(partial(_python, "-c", "import scipy.stats"), *runs, rounds=4)
    for command, ours in zip(_SOLVES, times, strict=False):
        yield at_most(f"`sorm {command}`", ours, "`import scipy.stats`", baseline, 1.5)
    for command, ours in zip(_SOLVES, times[len(_SOLVES) :], strict=True):
        ratio = f"{ours / baseline:.1f}× the time"
        yield row(
            f"`sorm {command}`, first use", seconds(ours), "`import scipy.stats`", seconds(baseline), ratio
        )
