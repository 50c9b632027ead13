from pathlib import Path

import pytest
from harness import assert_same_bits, load
from scipy.special import ndtr

from pipeline import analysis

PROBLEM = """
parameters: {level: 3, shift: 0}
variables: {x: {distribution: normal, mean: shift, std: 1}}
limit_state: {python: "model.py:g"}
"""
MODEL = """
def g(x, level):
    if level == 2:
        raise RuntimeError("mesh did not converge")
    return level - x
"""
QUICK = ["methods=[exact]", "solve.target_error=0.05"]


@pytest.mark.slow
def test_the_tension_bar_study(sorm):
    sorm("run", "study=tension_bar", "sweep.load=${linspace:5000,60000,12}", "store=a.zarr")
    ds = load("a.zarr")
    pf = ds.pf.sel(estimator="checked", load=[5000, 20000, 50000])
    assert pf.values == pytest.approx([4.96023e-11, 2.53383e-7, 3.19104e-3], rel=0.03, abs=0)
    at = ds.sel(load=50000, parameter="load", variable="d")
    assert abs(at.sensitivity / 5.738544e-7 - 1) < 3 * at.sensitivity_error < 0.03
    assert (at.beta, at.design_point, at.beta_sensitivity) == pytest.approx(
        (2.79366, 22.18, -6.016573e-5), rel=1e-4
    )
    assert ds.importance.sum("variable").values == pytest.approx(1)
    assert ds.config["problem"]["limit_state"] == "pi / 4 * d^2 * s - load"
    assert all(variable.attrs["long_name"] for variable in ds.variables.values())


@pytest.mark.slow
def test_a_rerun_copies_whole_points(sorm):
    sorm("run", "problem=tension_bar", "sweep.load=[3e4,5e4]", *QUICK, "store=a.zarr")
    assert (
        "Copied 5 cells from a.zarr and computed 5."
        in sorm("rerun", "a.zarr", "sweep.load=[4e4,5e4]", "store=b.zarr").out
    )
    sorm("run", "problem=tension_bar", "sweep.load=[4e4,5e4]", *QUICK, "store=c.zarr")
    assert_same_bits("b.zarr", "c.zarr")
    assert "Copied 0 cells" in sorm("rerun", "a.zarr", "solve.target_error=0.04").out


def test_only_a_checked_value_is_a_reference(sorm, cli):
    study = ["problem=tension_bar", "sweep.load=[4e4,5e4]", "solve.max_calls=150", "methods=[exact,form]"]
    result = sorm("run", *study, "solve.expensive=false", "store=a.zarr")
    named = (
        "No checked value at 2 of 2 points, which are left out of every comparison: load=40000; load=50000."
    )
    assert named in result.out
    assert "%" not in result.out
    assert "with load=40000: The budget of calls ran out" in result.err
    ds = load("a.zarr")
    assert ds.pf.sel(estimator="checked").notnull().all()
    assert analysis.relative_error(ds).isnull().all()
    assert analysis.relative_error(ds[["log_pf"]]).isnull().all()
    assert analysis.ranking(ds).within.isnull().all()
    assert analysis.relative_error(ds, "exact").sel(estimator="form").notnull().all()
    cli("report", "a.zarr")
    page = Path("a-report/report.html").read_text(encoding="utf-8")
    assert named in page
    assert "ranks first" not in page


def test_checked_points_are_compared_beside_those_that_are_not(sorm):
    Path("p.yaml").write_text(
        "parameters: {k: 0}\nvariables: {x: {distribution: norm}}\nlimit_state: where(k, 1 + x^2, 3 - x)"
    )
    out = sorm("run", "problem=p.yaml", "sweep.k=[0,1]", *QUICK, "store=a.zarr").out
    assert "No checked value at 1 of 2 points, which are left out of every comparison: k=1." in out
    assert analysis.relative_error(load("a.zarr")).sel(estimator="exact").notnull().values.tolist() == [
        True,
        False,
    ]


@pytest.mark.slow
def test_a_sweep_tells_and_keeps_its_warnings(sorm, cli):
    Path("p.yaml").write_text(
        "parameters: {k: 0}\nvariables: {x: {distribution: normal, mean: 1, cov: 10}}\n"
        "limit_state: 1 * (x > k)"
    )
    run = sorm(
        "run", "problem=p.yaml", "sweep.k=[0,1,2,3,4]", *QUICK, "solve.sensitivities=no", "store=a.zarr"
    )
    assert "The checked value is doubtful at 5 of 5 points" in run.out
    rerun = sorm("rerun", "a.zarr", "store=b.zarr")
    cli("report", "a.zarr")
    page = Path("a-report/report.html").read_text(encoding="utf-8")
    for text in (run.err, rerun.err, cli("status", "a.zarr").out, page):
        assert "cov is a fraction" in text
        assert text.count("0 counts as failure") == 3
        assert "more warnings like these" in text


@pytest.mark.slow
def test_a_python_model_travels_and_a_raising_point_fails_alone(sorm):
    # The shared workers run in another folder, and cannot see these files by their names.
    Path("p.yaml").write_text(PROBLEM)
    Path("model.py").write_text(MODEL)
    study = ["run", "problem=p.yaml", "sweep.level=[1,2,3]", "sweep.shift=[-1,0]", *QUICK, "store=a.zarr"]
    assert (
        "with level=2, shift=0: g raised RuntimeError: mesh did not converge at x=0"
        in sorm(*study, code=1).err
    )
    ds = load("a.zarr")
    assert (ds.status.sel(level=2) == 7).all()
    done = ds.sel(level=[1, 3], estimator="exact")
    assert done.pf.values == pytest.approx(ndtr([[-2, -1], [-4, -3]]))

    assert "never runs code" in sorm("rerun", "a.zarr", "sweep.level=3", code=2).err
    assert "Copied 10 cells" in sorm("rerun", "a.zarr", "sweep.level=3", "problem=p.yaml").out
    Path("model.py").write_text(MODEL + "# edited")
    assert "differs in: problem.limit_state.source" in sorm(*study, code=2).err


@pytest.mark.parametrize(
    ("name", "message"), [("beta", "its own 'beta'"), ("tolerance", "keyword"), ("estimator", "its own")]
)
def test_a_swept_name_that_would_clash(cli, name, message):
    Path("p.yaml").write_text(
        f"parameters: {{{name}: 1}}\nvariables: {{x: {{distribution: norm}}}}\nlimit_state: x + {name}"
    )
    assert message in cli("run", "problem=p.yaml", f"sweep.{name}=[1,2]").err


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sweep.slendernes=3", "did you mean 'slenderness'"),
        ("sweep.slenderness=[-1,40]", "with slenderness=-1"),
        ("grid.n=3", "`grid` has no effect"),
        ("solve.target_eror=1", "did you mean 'target_error'"),
    ],
)
def test_bad_sweeps_are_refused_before_anything_is_written(cli, override, message):
    assert message in cli("run", "study=column", override).err
    assert not list(Path().iterdir())
