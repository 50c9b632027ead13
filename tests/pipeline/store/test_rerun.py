import json
from pathlib import Path

import pytest
import xarray as xr
from harness import assert_same_bits, load, snapshot

from pipeline.studies.grid import SurfaceGrid

BLOCK = 2**15  # samples, at n = 201
BASE = [
    "grid.n=201",
    "grid.trace=1",
    "grid.beta=[0,3]",
    "methods=[exact,power_series,monte_carlo]",
    f"options.monte_carlo.samples={2 * BLOCK + 100}",
]


@pytest.mark.parametrize(
    "block_cells", [2**17, pytest.param(2, marks=pytest.mark.slow)], ids=["one chunk", "many chunks"]
)
@pytest.mark.parametrize(
    ("overrides", "copied", "computed", "samples"),
    [
        (["name=other"], 12, 0, 0),
        (["grid.beta=[1,3]", "grid.spectrum=cubic"], 3, 3, 2 * BLOCK + 100),
        (["methods=[form,ten,exact]", "options.ten.method=power_series"], 8, 4, 0),
        (["options.power_series.terms=3"], 8, 4, 0),
        (["seed=1"], 4, 8, 2 * (2 * BLOCK + 100)),
        (["grid.curvature=0.01", "methods=exact"], 0, 4, 0),
        ([f"options.monte_carlo.samples={5 * BLOCK}"], 8, 4, 2 * 3 * BLOCK),
        ([f"options.monte_carlo.samples={BLOCK}"], 8, 4, 2 * BLOCK),
    ],
    ids=str,
)
def test_only_what_changed_is_computed(sorm, monkeypatch, block_cells, overrides, copied, computed, samples):
    monkeypatch.setattr(SurfaceGrid, "block_cells", property(lambda _: block_cells, lambda *_: None))
    sorm("run", *BASE, "store=old.zarr")
    before = snapshot("old.zarr")
    result = sorm("rerun", "old.zarr", *overrides, "store=new.zarr")
    assert f"Copied {copied} cells from old.zarr and computed {computed}." in result.out
    assert load("new.zarr").history[0]["samples_drawn"] == samples
    assert snapshot("old.zarr") == before
    base = [item for item in BASE if not (item == "grid.trace=1" and "curvature" in overrides[0])]
    sorm("run", *base, *overrides, "store=fresh.zarr")
    fresh, new = (load(f"{name}.zarr").drop_vars("seconds") for name in ("fresh", "new"))
    xr.testing.assert_allclose(new, fresh, rtol=1e-13, atol=0)


@pytest.mark.slow
def test_samples_can_be_raised_again_and_again(sorm):
    sorm("run", *BASE, "store=a.zarr")
    sorm("rerun", "a.zarr", "grid.beta=[0,1,3]", "store=b.zarr")
    sorm("rerun", "b.zarr", f"options.monte_carlo.samples={3 * BLOCK}", "store=c.zarr")
    assert load("c.zarr").history[0]["samples_drawn"] == 2 * BLOCK
    sorm("run", *BASE, "grid.beta=[0,1,3]", f"options.monte_carlo.samples={3 * BLOCK}", "store=fresh.zarr")
    assert_same_bits("c.zarr", "fresh.zarr")


def edit_attributes(store, change):
    path = Path(store, ".zattrs")
    attrs = json.loads(path.read_text())
    change(attrs)
    path.write_text(json.dumps(attrs))


def test_a_stored_config_is_only_data(sorm, cli, monkeypatch):
    monkeypatch.setenv("PRIVATE", "hunter2")
    sorm("run", *BASE, "store=old.zarr")
    planted = {"name": "${oc.env:PRIVATE}", "cluster": {"kind": "slurm", "prologue": ["touch ran"]}}
    edit_attributes("old.zarr", lambda attrs: attrs["config"].update(planted))
    assert cli("rerun", "old.zarr", "store=new.zarr").code == 0
    config = load("new.zarr").config
    assert (config["name"], config["cluster"]["kind"]) == ("${oc.env:PRIVATE}", "local")


def test_rerun_never_writes_to_its_source(sorm):
    sorm("run", *BASE, "store=a.zarr")
    assert "itself" in sorm("rerun", "a.zarr", "seed=1", "store=./a.zarr", code=2).err
