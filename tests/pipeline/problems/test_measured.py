"""Measured data and tables in problem files."""

import re
from pathlib import Path

import numpy as np
import pytest
from harness import ROOT, load
from scipy import stats
from solvers import solved

import pipeline
from pipeline.problems.expression import parse

VALUES = [31.2, 35.8, 29.4, 38.1, 33.0]
PROBLEM = """
parameters: {load: 25, cores: [31.2, 35.8, 29.4, 38.1, 33.0]}
variables: {fc: {distribution: normal, data: DATA}}
limit_state: fc - load + 0 * cores[0]
"""
TABLE = (
    "Cores of 2026;;\nsite;depth;fc [MPa]\na;1;31,2\nb;2;35,8\n;;\nc;3;29,4\nd;4;38,1\ne;5;33\nmean;3;33,5\n"
)


@pytest.mark.parametrize(
    ("name", "pf", "error"),
    [
        pytest.param("dike", 1.221e-3, 0.005, marks=pytest.mark.slow),
        ("levee", 1.4145e-4, 0),
        ("measured", 1.213e-3, 0),
        ("two-loads", 6.30e-6, 0.001),
    ],
)
def test_problems_with_known_answers(cli, name, pf, error):
    answer, _ = solved(cli, problem=ROOT / f"tests/data/measured/{name}.yaml")
    assert answer["status"] == "ok"
    assert abs(answer["pf"] / pf - 1) < 5 * np.hypot(answer["error"], error)


@pytest.mark.parametrize(
    ("data", "content", "blank"),
    [
        (str(VALUES), "", False),
        ("cores", "", False),
        ("c.csv", "fc\n31.2\n35.8\n\n29.4\n38.1\n33.0\n\n", True),
        ("c.csv", "1;31,2\r\n2;35,8\r\n3;29,4\r\n4;38,1\r\n5;33\r\n", False),
        ("{file: c.csv, column: fc}", TABLE, True),
        ("{File: c.csv, Column: 3}", TABLE, True),
    ],
)
def test_every_way_of_giving_the_values(cli, data, content, blank):
    Path("in").mkdir()
    Path("in/c.csv").write_bytes(content.encode("utf-16"))
    Path("in/p.yaml").write_text(PROBLEM.replace("DATA", data))
    result = cli("solve", "in/p.yaml", "--no-verify")
    assert f"fc comes from 5 measured values: normal, with mean 33.5, std {np.std(VALUES):.6g}." in result.out
    assert ("c.csv: skipped 1 blank row between" in result.err) == blank
    assert "fc is fitted to 5 values" in result.err


@pytest.mark.parametrize(
    ("data", "content", "message"),
    [
        *(
            ("c.csv", f"fc\n31\n{cell}\n29\n30\n", f"c.csv, line 3: {cell!r} is not")
            for cell in ("n/a", "broke")
        ),
        ("c.csv", "fc\nn/a\n31\n29\n30\n", "line 2: 'n/a' is not"),
        *(
            ("{file: c.csv, column: fc}", f"id,fc\n1,31\n2,{cell}\n3,29\n4,30\n", "line 3")
            for cell in ("n/a", "broke", "")
        ),
        ("{file: c.csv, column: fc}", "id,fc\n1,31\n3,29\n4,30\n5,broke\n", "'broke' in line 5"),
        ("c.csv", "depth,fc\n1.5,31\n2.5,29\n4.5,30\n", "column: NAME"),
        ("{file: c.csv, column: fy}", "depth,fc\n1.5,31\n", "no column 'fy'"),
        ("missing.csv", "", "cannot read missing.csv"),
        ("load", "", "must then be a list"),
    ],
)
def test_what_is_no_value_is_named_with_its_row(cli, data, content, message):
    Path("c.csv").write_text(content)
    Path("p.yaml").write_text(PROBLEM.replace("DATA", data))
    result = cli("solve", "p.yaml")
    assert result.code == 2
    assert "p.yaml, line 3: variables.fc" in result.err
    assert message in result.err


@pytest.mark.parametrize("data", ["c.csv", "{file: c.csv, column: fc}"])
def test_text_in_the_place_of_the_first_value_is_named(cli, data):
    Path("c.csv").write_text("fc\nbroke\n31\n29\n30\n")
    Path("p.yaml").write_text(PROBLEM.replace("DATA", data))
    assert "c.csv, line 2: 'broke' was not taken for a value" in cli("solve", "p.yaml", "--no-verify").err


@pytest.mark.slow
def test_a_study_hashes_and_keeps_the_values_and_its_report_draws_them(sorm, cli):
    Path("p.yaml").write_text(PROBLEM.replace("DATA", "c.csv, predictive: yes"))
    study = "run", "problem=p.yaml", "sweep.load=[20,25]", "methods=form", "solve.verify=false"
    stores = []
    for values in (VALUES[:-1], VALUES):
        Path("c.csv").write_text("\n".join(map(str, values)))
        stores += re.findall("Store: (.*)", sorm(*study).out)
    assert len(set(stores)) == 2
    Path("c.csv").unlink()
    sorm("rerun", stores[1], "sweep.load=15", "store=b.zarr")
    expected = stats.t.cdf(15, 4, np.mean(VALUES), np.std(VALUES, ddof=1) * np.sqrt(1.2))
    assert load("b.zarr").pf.sel(estimator="form").item() == pytest.approx(expected, rel=1e-3)
    cli("report", "b.zarr")
    assert Path("b-report/figures/data-1.png").exists()
    assert "is complete already" in sorm("run", "b-report/reproduce.yaml", "store=b.zarr").err


def test_the_page_of_a_solve_has_probability_paper(cli):
    Path("p.yaml").write_text(PROBLEM.replace("DATA", "cores"))
    assert cli("solve", "p.yaml", "--no-verify", "--report", "page").code == 0
    assert "The measured values of fc" in Path("page/report.html").read_text(encoding="utf-8")


def test_interp_and_linspace_are_numpys():
    x = np.array([-5, 1, 1.5, 4, 9, np.nan])
    xs, ys = np.array([1.0, 2, 4]), np.array([3.0, -1, 7])
    values = {
        "x": x,
        "xs": xs[:, None],
        "ys": ys[:, None],
        "sx": xs[::-1, None],
        "sy": ys[::-1, None],
        "n": 4.0,
    }

    def of(text):
        return parse(text, values).evaluate(values)

    for text in ("interp(x, xs, ys)", "interp(x, sx, sy)", "interp(x + x, xs + x, ys * x) / x"):
        np.testing.assert_allclose(of(text), np.interp(x, xs, ys))
    grid = np.linspace(0, x, 4)
    np.testing.assert_allclose(of("interp(linspace(0, x, n), xs, ys)"), np.interp(grid, xs, ys))
    assert of("sum(linspace(1, 2, 3)^2)") == pytest.approx(7.25)
    for text, message in (
        ("interp(x, ys, xs)", "must rise"),
        ("interp(xs, ys, x)", "after the value x"),
        ("interp(x, xs, ys[0:2])", "of one length"),
        ("interp(x, [1, 2], ys)", "a name under `parameters`"),
        ("linspace(0, 1, 2.5)", "one whole number"),
        ("linspace(0, 1, 1e9)", "from 2 to 10,000"),
    ):
        with pytest.raises(ValueError, match=message):
            of(text)


def test_interp_reads_a_curve_that_a_model_returns(cli):
    Path("m.py").write_text("def curve(k):\n    return {'u': [0, 1, 2], 'force': [0, k, 3 * k], 'w': k}")
    Path("p.yaml").write_text(
        "parameters: {xs: [0, 20], ys: [0, 20]}\nvariables: {k: {distribution: normal, mean: 10, std: 1}}\n"
        "model: {python: 'm.py:curve', outputs: [u, force, w]}\n"
        "limit_state: interp(1.5, u, force) + interp(w, xs, ys) - 21"
    )
    assert solved(cli, "--no-verify")[0]["pf"] == pytest.approx(stats.norm.sf(3), rel=1e-3)


def test_an_interval_is_pointed_to_a_sweep():
    problem = {
        "variables": {"r": {"distribution": "normal", "mean": [11, 13], "std": 1}},
        "limit_state": "r - 8",
    }
    with pytest.raises(ValueError, match=r"If an interval is meant.*'sweep.mean_r=\[11,13\]'"):
        pipeline.load_problem(problem)
