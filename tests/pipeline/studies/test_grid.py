import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from harness import TINY, assert_same_bits, load, run_process, snapshot
from reference import DATA, cases

import sormcore as sc
from pipeline.report.summary import summarise
from pipeline.store.location import Location
from pipeline.store.store import Store
from pipeline.studies.grid import SurfaceGrid

MAIN_JOB = [
    "grid.n=[11,51]",
    "grid.trace=[5,10]",
    "grid.beta=[0,3,5]",
    "grid.spectrum=cubic",
    "methods=[exact,breitung,monte_carlo]",
]


@pytest.mark.slow
def test_the_main_job_on_one_worker_and_on_two(tmp_path):
    for workers in (1, 2):
        result = run_process(
            "run", *MAIN_JOB, f"store={workers}.zarr", f"cluster.workers={workers}", cwd=tmp_path
        )
        assert result.code == 0
        assert f"Store: {workers}.zarr" in result.out
        assert result.out.split()[:5] == ["estimator", "median", "error", "worst", "error"]
        assert all("cells" in line for line in result.err.splitlines()), result.err
    pf = load(tmp_path / "1.zarr").pf.sel(n=51, trace=5, beta=3, estimator="exact")
    assert pf.item() == pytest.approx(5.64629e-9, rel=1e-6, abs=0)
    assert_same_bits(tmp_path / "1.zarr", tmp_path / "2.zarr")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["1.zarr", "2.zarr"]


def test_the_dataset_format(sorm):
    sorm("run", *TINY, "methods=all", "grid.replicates=2", "grid.trace=[-1,0,2]", "store=a.zarr")
    ds = load("a.zarr")
    dims = ("spectrum", "replicate", "n", "trace", "estimator", "beta")
    assert {name: variable.dims for name, variable in ds.data_vars.items()} == {
        **dict.fromkeys(["pf", "log_pf", "error", "status"], dims),
        "seconds": dims[:-1],
        "eigenvalues": (*dims[:3], "mode"),
    }
    assert all(variable.attrs["long_name"] for variable in ds.variables.values())
    assert ds.status.dtype == np.int8
    assert ds.status.flag_meanings.split()[:3] == ["pending", "ok", "doubtful"]
    assert (ds.status > 0).all()
    assert (ds.pf.isnull() == (ds.status > 2)).all()
    assert (ds.seconds > 0).all()
    assert json.loads(json.dumps(ds.attrs, allow_nan=False))["format_version"] == 1
    assert ds.history[0]["command"].startswith("sorm run 'grid.n=[5,12]'")

    a = ds.eigenvalues.sel(spectrum="uniform", n=5)
    assert a.count("mode").values.tolist() == [4, 4]
    assert a[0, 0] != a[1, 0]
    expected = sc.failure_probability(sc.Paraboloid(ds.beta, 2 * a[1].dropna("mode")), "tvedt").log_pf
    stored = ds.log_pf.sel(spectrum="uniform", replicate=1, n=5, trace=2, estimator="tvedt")
    np.testing.assert_array_equal(stored, expected)

    for row in summarise(Store(Location.parse("a.zarr"))):
        error = abs(np.expm1(ds.log_pf.sel(estimator=row.estimator) - ds.log_pf.sel(estimator="exact")))
        assert row.median_error == pytest.approx(error.median().item(), rel=2e-3)
        assert row.worst_error == error.max().item()


def test_curvature_names_its_dimension(sorm):
    sorm(
        "run",
        "grid.curvature=0.2",
        "grid.n=2",
        "grid.beta=3",
        "grid.spectrum=equal",
        "methods=exact",
        "store=a.zarr",
    )
    case = next(case for case in cases("exact") if case["eigenvalues"] == [[0.1, 1]] and case["beta"] == 3)
    assert load("a.zarr").log_pf.sel(curvature=0.2).item() == pytest.approx(case["log_pf"])


def test_a_value_depends_on_neither_the_chunks_nor_the_rest_of_the_grid(sorm, monkeypatch):
    sorm("run", *TINY, "store=small.zarr")
    monkeypatch.setattr(SurfaceGrid, "block_cells", property(lambda _: 200, lambda *_: None))
    sorm(
        "run",
        *TINY,
        "grid.n=[3,5,12]",
        "grid.trace=[0.5,1,2]",
        "grid.beta=${linspace:-1,6,15}",
        "store=large.zarr",
    )
    small, large = load("small.zarr"), load("large.zarr")
    assert xr.open_zarr("large.zarr").pf.data.npartitions > 4
    xr.testing.assert_allclose(large.log_pf.sel(small.log_pf.coords), small.log_pf, rtol=1e-13)


def test_a_sampling_run_split_over_workers_is_unbiased(sorm):
    one_cell = [
        "grid.n=51",
        "grid.trace=1",
        "grid.beta=1",
        "grid.spectrum=cubic",
        "methods=[exact,monte_carlo]",
    ]
    sorm("run", *one_cell, "options.monte_carlo.samples=1e7", "store=a.zarr")
    exact, sampled = (load("a.zarr").sel(estimator=name) for name in ("exact", "monte_carlo"))
    assert abs(sampled.pf / exact.pf - 1).item() < 4 * sampled.error.item() < 1e-3


def test_a_sweep_gives_one_store_for_each_job(sorm):
    sorm("run", "-m", *TINY, "methods=[exact]", "grid.n=[5,6],7", "seed=1,2")
    configs = [load(store).config for store in Path("outputs").glob("*.zarr")]
    assert sorted((c["grid"]["n"], c["seed"]) for c in configs) == [
        ([5, 6], 1),
        ([5, 6], 2),
        ([7], 1),
        ([7], 2),
    ]


def test_a_complete_store_needs_no_cluster_and_another_config_is_refused(sorm, cli):
    sorm("run", *TINY, "store=my results/a.zarr")
    before = snapshot(".")
    again = cli(
        "run", *TINY, "store=file://my%20results/a.zarr", "cluster=scheduler", "cluster.address=127.0.0.1:1"
    )
    assert again.code == 0
    other = cli("run", *TINY, "grid.n=7", "options.monte_carlo.samples=10", "store=my results/a.zarr")
    assert other.code == 2
    assert "differs in: grid.n, options.monte_carlo.samples." in other.err
    assert snapshot(".") == before


@pytest.mark.parametrize("content", ["notes.txt", ".zattrs", None])
def test_what_is_not_our_store_is_never_touched(cli, content):
    path = Path("a.zarr", content or "")
    path.parent.mkdir(exist_ok=True)
    path.write_text('{"format_version": 1}')
    before = snapshot(".")
    for arguments in (["run", "store=a.zarr"], ["status", "a.zarr"], ["rerun", "a.zarr"]):
        assert "is not a sorm store" in cli(*arguments).err
    assert snapshot(".") == before


def test_a_newer_format_is_refused(cli):
    shutil.copytree(DATA / "format-1.zarr", "a.zarr")
    path = Path("a.zarr/.zattrs")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    assert "format_version 99" in cli("status", "a.zarr").err


def test_methods_lists_assumptions_options_and_sources(cli):
    out = cli("methods").out
    assert all(f"  {name} " in out for name in sc.METHODS)
    assert out.count("assumes:") == out.count("source:") == 29
    assert "options: terms=100, length=15.708" in out
