"""A formula of one's own as an estimator of a grid study."""

from pathlib import Path

import numpy as np
import pytest
from harness import load

import sormcore as sc

STUDY = """\
grid: {beta: [1, 3], n: [11], trace: [1, -20], spectrum: [uniform]}
methods: [exact, breitung]
options: {mine: {python: "formulas.py:mine"}}
"""
BREITUNG = """\
import numpy as np
from scipy.special import ndtr

def mine(beta, eigenvalues):
    return ndtr(-beta) * np.prod((1 + 2 * np.outer(beta, eigenvalues)) ** -0.5, axis=1)
"""


@pytest.fixture(autouse=True)
def _files(cli):
    Path("study").mkdir()
    Path("study/s.yaml").write_text(STUDY)
    Path("study/formulas.py").write_text(BREITUNG)


@pytest.mark.slow
def test_it_joins_the_study_and_a_store_never_runs_it(sorm, cli):
    sorm("run", "study/s.yaml", "store=a.zarr")
    ds = load("a.zarr")
    np.testing.assert_allclose(ds.pf.sel(estimator="mine"), ds.pf.sel(estimator="breitung"), rtol=1e-12)
    assert (ds.status.sel(estimator="mine", trace=-20) == sc.Status.NOT_APPLICABLE).all()
    assert cli("report", "a.zarr").code == cli("export", "a.zarr", "a.csv").code == 0

    Path("formulas.py").write_text("raise SystemExit('it ran')")
    assert "a store never runs code" in sorm("rerun", "a.zarr", "store=b.zarr", code=2).err
    assert (
        "Copied 12 cells"
        in sorm("rerun", "a.zarr", "options.mine.python=study/formulas.py:mine", "store=b.zarr").out
    )
    assert "Copied 4 cells" in sorm("rerun", "a.zarr", "methods=[exact]", "store=c.zarr").out


def test_its_text_is_part_of_the_stores_name(cli):
    before = cli("run", "study/s.yaml", "--cfg", "job", "--resolve").out
    Path("study/formulas.py").write_text(BREITUNG.replace("-0.5", "-0.4"))
    after = cli("run", "study/s.yaml", "--cfg", "job", "--resolve").out
    assert before.partition("store:")[2] != after.partition("store:")[2]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("options.mine.python=study/formulas.py:mien", "did you mean 'mine'"),
        ("options.mine.python=formulae.py:mine", "formulae.py does not exist"),
        ("options.exact.python=study/formulas.py:mine", "cannot be the label of your own formula"),
        ("problem=tension_bar", "only a grid"),
    ],
)
def test_a_mistake_shows_before_any_work(cli, override, message):
    result = cli("run", "study/s.yaml", override)
    assert (result.code, message in result.err) == (2, True), result.err
