"""Stores joined by `sorm merge` and by plain xarray, and what is made of the result."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from harness import ROOT, assert_same_bits, load, run_process
from solvers import PF, PROBLEM, runs, sorm_of, write_problem

import sormcore as sc
from pipeline import figures

GRID = "grid.trace=1", "methods=[exact,breitung,monte_carlo]", "options.monte_carlo.samples=65536"
SWEEP = "problem=tension_bar", "solve.sensitivities=false", "solve.target_error=0.1", "methods=exact"
MODELLED = "problem=p.yaml", "solve.verify=false", "methods=exact"


@pytest.fixture
def two(sorm):
    sorm("run", *GRID, "grid.n=5", "grid.beta=[0,1]", "store=a.zarr")
    sorm("run", *GRID, "grid.n=9", "grid.beta=[1,2]", "store=b.zarr")
    return load("a.zarr"), load("b.zarr")


def test_merged_cells_are_kept_and_the_missing_ones_can_be_computed(two, sorm, cli):
    assert "12 cells are pending" in cli("merge", "a.zarr", "b.zarr", "a.zarr", "--out", "c.zarr").err
    ds = load("c.zarr")
    for joined in (xr.concat(two, "n", join="outer"), xr.merge(two, join="outer", compat="no_conflicts")):
        for name in ("pf", "eigenvalues", "seconds"):
            np.testing.assert_array_equal(joined[name].transpose(*ds[name].dims), ds[name])
    assert (ds.status.sel(n=5, beta=2) == sc.Status.PENDING).all()
    assert [entry.get("store") for entry in ds.history] == ["a.zarr", "b.zarr", "a.zarr", None]

    whole = "run", *GRID, "grid.n=[5,9]", "grid.beta=[0,1,2]"
    sorm(*whole, "store=c.zarr")
    sorm(*whole, "store=d.zarr")
    assert load("c.zarr").history[-1]["cells_computed"] == 12
    xr.testing.assert_allclose(load("c.zarr").pf, load("d.zarr").pf, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("seed=1", "differ in: seed"),
        ("options.monte_carlo.samples=100", "differ in the options of monte_carlo"),
        ("spectra.uniform.low=0.5", "differ in the spectrum uniform"),
        ("grid.curvature=1", "grid.curvature"),
        ("grid.beta=1", "conflicts with a store before it, at spectrum=cubic, replicate=0, n=5, trace=1.0"),
    ],
)
def test_what_does_not_fit_is_refused(sorm, cli, change, message):
    sorm("run", *GRID, "grid.n=5", "store=a.zarr")
    sorm("rerun", "a.zarr", change, "store=b.zarr")
    zarr.open_array("b.zarr/log_pf", mode="r+")[0, 0, 0, 0, 0] = -1
    result = cli("merge", "a.zarr", "b.zarr", "--out", "c.zarr")
    assert (result.code, message in result.err) == (2, True), result.err
    assert not Path("c.zarr").exists()
    assert "exists already" in cli("merge", "a.zarr", "--out", "b.zarr").err


@pytest.mark.slow
def test_the_jobs_of_a_sweep_merge_into_the_whole_sweep(sorm, cli):
    sorm("run", "-m", *SWEEP, "sweep.load=3e4,5e4", "store=runs/${sweep.load}.zarr")
    assert cli("merge", *Path("runs").glob("*.zarr"), "--out", "a.zarr").code == 0
    sorm("run", *SWEEP, "sweep.load=[3e4,5e4]", "store=b.zarr")
    assert_same_bits("a.zarr", "b.zarr")
    assert "complete already" in sorm("run", *SWEEP, "sweep.load=[3e4,5e4]", "store=a.zarr").err
    assert figures.importance(load("a.zarr")).axes[0].get_xlabel() == "load"


def write_model(before="", on_error="stop"):
    """The model sees `extra`, so the points of a sweep of it share no calls. At 1.25, Pf is a half."""
    write_problem(before, PROBLEM.replace("12.5}", "12.5, extra: 0}") + f"on_error: {on_error}")
    Path("deck.inp").write_text("load {{ load + extra :.17g }}\n")


def journal_of(store):
    return Path(store, "model-calls/journal.jsonl")


@pytest.mark.slow
def test_a_merged_store_has_the_calls_of_all_its_sources_and_no_torn_one(sorm, cli):
    write_model()
    sorm("run", *MODELLED, "sweep.extra=0", "store=a.zarr")
    sorm("run", *MODELLED, "sweep.extra=1.25", "store=b.zarr")
    whole, made = journal_of("a.zarr").read_bytes(), len(runs())
    journal_of("a.zarr").write_bytes(whole + whole[:40])  # as a kill leaves it
    assert cli("merge", "a.zarr", "b.zarr", "--out", "c.zarr").code == 0
    assert journal_of("c.zarr").read_bytes() == whole + journal_of("b.zarr").read_bytes()

    sorm("rerun", "c.zarr", "problem=p.yaml", "methods=[exact,form]", "store=d.zarr")
    ds = load("d.zarr")
    assert (ds.history[0]["cells_copied"], len(runs())) == (0, made)
    assert ds.pf.sel(estimator="form").values == sorm_of([PF, 0.5])


@pytest.mark.slow
def test_an_outage_at_the_end_of_a_source_does_not_become_collapse(sorm, cli):
    write_model(f"test ! -e {Path('outage').absolute()} || exit 1", on_error="failure")
    sorm("run", *MODELLED, "sweep.extra=0", "store=a.zarr")
    Path("outage").touch()
    sorm("rerun", "a.zarr", "problem=p.yaml", "sweep.extra=1.25", "store=b.zarr", code=1)
    Path("outage").unlink()
    assert cli("merge", "b.zarr", "a.zarr", "--out", "c.zarr").code == 0
    sorm("run", *MODELLED, "sweep.extra=[0,1.25]", "store=c.zarr")
    assert load("c.zarr").pf.sel(estimator="exact").values == sorm_of([PF, 0.5])


@pytest.mark.slow
def test_a_merge_onto_s3_and_back(two, cli, bucket):
    def merge(*sources, out):
        return run_process("merge", *sources, "--out", out, env=bucket.env)

    onto = merge("a.zarr", "b.zarr", out="s3://results/c.zarr")
    assert (onto.code, "12 cells are pending" in onto.err) == (0, True), onto.err
    assert "<Key>c.zarr/.zmetadata</Key>" in bucket.listing()
    assert not Path("s3:").exists()
    assert "exists already" in merge("a.zarr", out="s3://results/c.zarr").err

    assert merge("s3://results/c.zarr", out="back.zarr").code == 0
    assert cli("merge", "a.zarr", "b.zarr", "--out", "local.zarr").code == 0
    assert_same_bits("back.zarr", "local.zarr")
    back = load("back.zarr")
    assert [entry.get("store") for entry in back.history] == ["a.zarr", "b.zarr", "s3://results/c.zarr", None]
    assert "dummy" not in str(back.attrs)


@pytest.mark.parametrize("name", ["format-1.zarr", "format-1-stopped.zarr", "format-1-sweep.zarr"])
def test_a_released_store_merges(cli, name):
    shutil.copytree(ROOT / "tests/data" / name, "a.zarr")
    assert cli("merge", "a.zarr", "--out", "b.zarr").code == 0
    xr.testing.assert_equal(load("a.zarr").log_pf, load("b.zarr").log_pf)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_report_on_what_xarray_saved(two, cli, zarr_format):
    def report(ds):
        ds.drop_encoding().to_zarr("c.zarr", mode="w", zarr_format=zarr_format)
        return cli("report", "c.zarr")

    assert report(xr.concat(two[::-1], "n", join="outer").sel(spectrum="cubic")).code == 0
    page = Path("c-report/report.html").read_text()
    assert all(text in page for text in ("6 cells are unfinished", "selected from, or joined", "<figure"))
    assert "xarray has saved it again" in cli("status", "c.zarr").err
    assert "lacks log_pf" in report(two[0][["pf"]]).err
    assert "a further dimension, run" in report(xr.concat([two[0]] * 2, "run")).err
    assert "no values of n" in report(two[0].sel(n=5, drop=True)).err


def test_figures_of_a_selection(two):
    ds = two[0].sel(spectrum="cubic", replicate=0, n=5)
    exact = figures.pf_against(ds).axes[0].get_lines()[0]
    assert 10 ** exact.get_ydata()[0] == pytest.approx(2 * ds.pf.sel(estimator="exact", beta=0).item())
    for draw in (figures.best_method, figures.sampling, figures.density, figures.accuracy_and_cost):
        assert draw(ds.sel(beta=1))._repr_png_().startswith(b"\x89PNG")
    for draw in (figures.dimension_and_curvature, figures.sensitivities):
        with pytest.raises(ValueError, match="this figure needs"):
            draw(ds)
