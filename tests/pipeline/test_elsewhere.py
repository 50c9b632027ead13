"""Simulations of another operating system, and of a later Numba."""

import json
import os
from pathlib import Path

import pytest
from harness import load, run_process
from solvers import PF, PROBLEM, sorm_of, write_problem

from pipeline.problems.models.program import split_command

pytestmark = pytest.mark.slow
# In every Python process of the run, workers and guardian too, our own modules lose what Windows lacks. The
# standard library and the dependencies go on as on POSIX.
WITHOUT_POSIX = """
import os, signal, sys

class Without:
    def __init__(self, module, names):
        self.__dict__.update({k: v for k, v in vars(module).items() if k not in names.split()})

STAND_INS = {
    "os": Without(os, "killpg getpgid setsid getuid fork uname sysconf getppid"),
    "signal": Without(signal, "SIGKILL SIGHUP SIGXCPU SIGXFSZ SIGALRM SIGSTOP SIGPIPE pthread_sigmask"),
}

def importing(name, globals=None, locals=None, fromlist=(), level=0, usual=__import__):
    spec = (globals or {}).get("__spec__")
    if spec and spec.name.partition(".")[0] in ("pipeline", "sormcore"):
        if name == "fcntl":
            raise ImportError(name)
        if name in STAND_INS:
            return STAND_INS[name]
    return usual(name, globals, locals, fromlist, level)

import builtins
builtins.__import__ = importing
"""


def customised(code):
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(code)
    return {"PYTHONPATH": os.pathsep.join([str(Path("site").absolute()), os.environ.get("PYTHONPATH", "")])}


def test_formulas_studies_and_programs_need_nothing_that_windows_lacks(cli):
    env = customised(WITHOUT_POSIX)
    formula = run_process("solve", "tension_bar", "--no-verify", "--json", env=env)
    assert json.loads(formula.out)["pf"] == pytest.approx(3.1889e-3, rel=1e-3), formula.err

    write_problem()
    study = run_process(
        "run", "problem=p.yaml", "solve.verify=false", "cluster.workers=1", "store=a.zarr", env=env
    )
    assert study.code == 0, study.err
    assert load("a.zarr").pf.sel(estimator="checked").item() == sorm_of(PF)

    write_problem("exec sleep 100", PROBLEM.replace("  outputs", "  timeout: 0.2\n  outputs"))
    assert "took longer than its timeout" in run_process("solve", "p.yaml", env=env).err


def test_on_windows_a_backslash_is_part_of_a_path(monkeypatch):
    monkeypatch.delattr(os, "killpg")
    assert split_command(r'"C:\Program Files\ccx.exe" -i decks\job') == [
        r"C:\Program Files\ccx.exe",
        "-i",
        r"decks\job",
    ]


@pytest.mark.parametrize(
    "change",
    [
        "Cache._load = Cache._load_overload\ndel Cache._load_overload",
        "import numba.core.ccallback\ndel caching.FunctionCache",
    ],
)
def test_a_numba_that_has_renamed_a_private_part_only_compiles_again(cli, change):
    env = customised(f"import numba\nfrom numba.core import caching\nCache = caching.Cache\n{change}")
    result = run_process("solve", "tension_bar", "--no-verify", env=env | {"NUMBA_CACHE_DIR": "cache"})
    assert result.code == 0, result.err
    assert result.out.startswith("Pf = 0.003189")
