"""OpenSees, CalculiX and a fixed-width deck: each file as first written, and with the key that it needs."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from reference import DATA
from solvers import assert_right, needs_calculix, needs_opensees, solved

slow = pytest.mark.slow
# name -> the file to edit, the edit, Pf, and words that name the cause without the edit.
CASES = {
    # The response is linear in pga, and the spring collapses where P > Fy, so quadrature gives these two.
    "history": ("history.yaml", "'}", "', take: max_abs}", 1.161e-3, "400 rows in disp.out and no `take`"),
    "diverged": (
        "diverged.yaml",
        "  outputs:",
        "  diverged: analyze failed\n  outputs:",
        5.342e-3,
        "`diverged`",
    ),
    # The deflection has a closed form.
    "narrow": ("narrow.bdf", "8.6f", "8.2e", 4.68e-4, "the format rounds I away"),
    # About this, from one bisection of the load, scaled to other strengths and depths.
    "plastic": ("plastic.yaml", "$'}", "$', take: max}", 2.5e-3, "256 rows in plastic.dat and no `take`"),
    # There is no independent value. This is what version 0.2.0 gives behind a script that hides the status.
    "collapse": ("collapse.yaml", "  outputs:", "  exit_codes: [0, 201]\n  outputs:", 4.6e-4, "`exit_codes"),
}


@pytest.mark.parametrize(
    "name",
    [
        "narrow",
        pytest.param("history", marks=[needs_opensees, slow]),
        pytest.param("diverged", marks=[needs_opensees, slow]),
        pytest.param("plastic", marks=[needs_calculix, slow]),
        pytest.param("collapse", marks=[needs_calculix, slow]),
    ],
)
def test_it_names_the_missing_key_and_is_right_with_it(cli, monkeypatch, name):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    shutil.copytree(DATA / "solvers", ".", dirs_exist_ok=True)
    file, old, new, pf, cause = CASES[name]
    result = cli("solve", f"{name}.yaml", "--json")
    assert cause in result.err
    assert '"status": "ok"' not in result.out.partition('"warnings"')[0]

    Path(file).write_text(Path(file).read_text().replace(old, new))
    answer = solved(cli, problem=f"{name}.yaml")[0]
    assert_right(answer, pf)
    assert answer["error"] < 0.1


@needs_calculix
def test_the_cantilever_on_calculix(cli):
    assert_right(solved(cli, problem="cantilever")[0], 7.8417e-4)
