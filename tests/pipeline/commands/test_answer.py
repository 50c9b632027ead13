"""What `sorm solve` and a sweep show first."""

import json
from pathlib import Path

import pytest
from harness import load, run_process
from scipy.stats import norm

import sormcore as sc

SYSTEM = """
variables: {a: {distribution: norm}, b: {distribution: norm}, c: {distribution: norm}}
modes: {one: 3 - a, two: 3 - b, three: 3.5 - c}
"""


@pytest.mark.parametrize("problem", ["tension_bar", "column", "cable", "system.yaml"])
def test_a_small_problem_fits_one_screen(cli, problem):
    Path("system.yaml").write_text(SYSTEM)
    result = cli("solve", problem, "--no-verify")
    lines = result.out.splitlines()
    assert len(lines) + sum(-(-len(line) // 80) for line in result.err.splitlines()) <= 30
    assert max(map(len, lines)) <= 80
    assert lines[0].startswith("Pf = ")
    assert [line.split()[0] for line in lines if line.split()[:1] and line.split()[0] in sc.METHODS] == [
        "form",
        "breitung",
        "exact",
    ]


def test_a_flag_and_the_json_have_the_rest_of_the_same_answer(cli):
    solve = "solve", "tension_bar", "load=5000", "--target-error", "5%"
    brief, whole, data = cli(*solve).out, cli(*solve, "--all").out, json.loads(cli(*solve, "--json").out)
    assert brief.splitlines()[:3] == whole.splitlines()[:3]
    assert f"Pf = {data['pf']:.4g} " in brief
    assert "Further design points: beta = 7.50629" in brief
    assert "Design point 2: beta = 7.50629" in whole
    assert all(f"\n{name} " in whole and name in data["estimates"] for name in (*sc.METHODS, "laplace"))


@pytest.mark.slow
def test_a_sweep_leads_with_its_answers(sorm, cli):
    Path("p.yaml").write_text("parameters: {k: 3}\nvariables: {x: {distribution: norm}}\nlimit_state: k - x")
    quick = "solve.verify=false", "solve.sensitivities=false", "methods=form"
    out = sorm("run", "problem=p.yaml", "sweep.k=[2,3.5]", *quick, "store=a.zarr").out
    rows = [line.split() for line in out.splitlines()]
    assert rows[0] == ["k", "Pf", "error", "index", "status"]
    assert rows[2:4] == [
        [f"{k:g}", f"{norm.sf(k):.4g}", "unchecked", f"{k:.3f}", "doubtful"] for k in (2, 3.5)
    ]


@pytest.mark.slow
def test_a_long_sweep_shows_its_worst_point(sorm):
    Path("p.yaml").write_text(
        "parameters: {k: 3}\nvariables: {x: {distribution: norm}}\nlimit_state: 2 + abs(k - 3) / 10 - x"
    )
    quick = "solve.verify=false", "solve.sensitivities=false", "methods=form"
    out = sorm("run", "problem=p.yaml", "sweep.k=${linspace:0,46,47}", *quick, "store=a.zarr").out
    assert "25 of 47 points" in out
    assert ["3", f"{norm.sf(2):.4g}"] in [line.split()[:2] for line in out.splitlines()]


def test_the_help_of_run_shows_a_sweep(cli, capsys):
    with pytest.raises(SystemExit):
        cli("run", "--help")
    assert "problem=tension_bar 'sweep.load=" in capsys.readouterr().out


@pytest.mark.slow
def test_only_a_first_use_says_that_it_compiles(tmp_path):
    first, second = (
        run_process("solve", "tension_bar", env={"NUMBA_CACHE_DIR": str(tmp_path)}) for _ in "12"
    )
    assert (first.err.count("Compiling"), second.err) == (1, "")
    assert first.out == second.out
    assert not list(tmp_path.rglob("bent.*"))  # which only the other methods need


@pytest.mark.parametrize(
    "arguments",
    [
        ("design", "column", "--vary", "b", "--vary", "h", "--index", "3"),
        (
            "design",
            "tension_bar",
            "--vary",
            "load",
            "--index",
            "3",
            "--between",
            "1",
            "2",
            "--between",
            "3",
            "4",
        ),
        ("solve", "tension_bar", "--seed", "0", "load=2e4", "--seed=1"),
        ("report", "a.zarr", "--out", "a", "--out", "b"),
    ],
)
def test_a_repeated_flag_is_refused(cli, arguments):
    result = cli(*arguments)
    assert (result.code, "is given twice" in result.err) == (2, True)


@pytest.mark.slow
def test_a_method_by_name_and_the_diagnostics(cli, sorm):
    answer = json.loads(cli("solve", "tension_bar", "--method", "monte_carlo", "--m", "2e4", "--json").out)
    assert (answer["method"], answer["calls"]) == ("monte_carlo", 20_000)
    assert [(own["code"], own["severity"]) for own in answer["diagnostics"]][:1] == [
        ("short_of_target", "doubt")
    ]
    assert [own["message"] for own in answer["diagnostics"]] == answer["warnings"]
    assert "choose from importance_sampling" in cli("solve", "tension_bar", "--method", "form").err

    sorm(
        "run",
        "problem=tension_bar",
        "methods=form",
        "solve.method=subset_simulation",
        "solve.target_error=0.1",
        "store=a.zarr",
    )
    checked_by = load("a.zarr").checked_by
    assert checked_by.flag_meanings.split()[checked_by.item()] == "subset_simulation"
