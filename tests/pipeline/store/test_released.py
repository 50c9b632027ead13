"""Stores and store names of released versions, which every later one must keep."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
import xarray as xr
import zarr
from harness import assert_opens_reports_and_exports, checkpointed, load, snapshot
from reference import DATA, cases

GRID, STOPPED, SWEEP = "format-1.zarr", "format-1-stopped.zarr", "format-1-sweep.zarr"
SAMPLES = 6_000_000  # of the stopped grid
UNDISTURBED = [0.02395525435236879, 3.779818397131735e-05]  # its Monte Carlo cells, as 0.1.0 finishes them
STORE_NAMES = {
    "study=adhikari2004_case1": "adhikari2004_case1-6e60eb2841",
    "study=adhikari2004_case2": "adhikari2004_case2-e1c38bd3b4",
    "study=adhikari2004_large_n": "adhikari2004_large_n-609db475cd",
    "study=adhikari2005_case1": "adhikari2005_case1-41673991a5",
    "study=adhikari2005_case2": "adhikari2005_case2-2e06c5ade8",
    "study=adhikari2005_case3": "adhikari2005_case3-446ac0ab7a",
    "study=adhikari2005_convergence": "adhikari2005_convergence-5d744b617a",
    "study=atlas": "atlas-3c812429da",
    "study=column": "column-5d7743cd14",
    "study=demo": "demo-9f46bca7c0",
    "study=fiessler1979": "fiessler1979-9dd664f79d",
    "study=large_monte_carlo": "large_monte_carlo-a10ab999e6",
    "study=tension_bar": "tension_bar-c904de949e",
    "seed=0": "demo-9f46bca7c0",
    "problem=tension_bar": "tension_bar-cf17f68e43",
    "problem=column": "column-a1ae061c65",
    "problem=cable": "cable-8b59bd4f45",
}


def copied(name):
    """The fixture, in the current folder. Gives the arguments of the command that wrote it."""
    shutil.copytree(DATA / name, name)
    return shlex.split(load(name).history[0]["command"])[1:]


@pytest.mark.parametrize("override", STORE_NAMES)
def test_default_store_names(cli, override):
    shown = cli("run", override, "--cfg", "job", "--resolve").out
    assert f"store: outputs/{STORE_NAMES[override]}.zarr" in shown


@pytest.mark.parametrize(("name", "done", "cells"), [(GRID, 24, 24), (STOPPED, 4, 6), (SWEEP, 12, 12)])
@pytest.mark.slow
def test_it_opens_reports_and_exports(cli, name, done, cells):
    copied(name)
    assert_opens_reports_and_exports(cli, name, f"{done} of {cells} cells done")


def test_the_values_are_whole():
    case = next(case for case in cases("methods") if (case["n"], case["trace"], case["beta"]) == (11, 10, 3))
    pf = load(DATA / GRID).pf.sel(spectrum="cubic", n=11, trace=10, beta=3)
    assert pf.sel(estimator="breitung").item() == pytest.approx(case["pf"]["breitung"], rel=1e-9)
    assert load(DATA / SWEEP).beta.values == pytest.approx([5.16877, 2.79366], abs=6e-6)


@pytest.mark.parametrize("name", [GRID, SWEEP])
def test_its_command_finds_it_complete(cli, name):
    command, before = copied(name), snapshot(name)
    result = cli(*command)
    assert (result.code, snapshot(name)) == (0, before)
    assert "complete already" in result.err
    assert ("corrected" in result.err) == (name == SWEEP)


@pytest.mark.slow
def test_a_resumed_sweep_can_name_every_method(cli):
    command = copied(SWEEP)
    zarr.open_array(f"{SWEEP}/status", mode="r+")[0] = 0
    before = load(SWEEP).checked_by.flag_meanings
    assert cli(*command).code == 0
    after = load(SWEEP).checked_by.flag_meanings
    assert after.startswith(before)
    assert "surrogate" in after.removeprefix(before)


@pytest.mark.unshifted
def test_its_command_resumes_within_a_cell(cli):
    command, kept = copied(STOPPED), checkpointed(STOPPED)
    result = cli(*command)
    assert result.code == 0
    assert "corrected" not in result.err
    ds = load(STOPPED)
    assert 0 < ds.history[-1]["samples_drawn"] == SAMPLES - kept < SAMPLES
    # Samples are drawn in single precision, whose last digit depends on the processor.
    assert ds.pf.sel(estimator="monte_carlo").values.ravel() == pytest.approx(UNDISTURBED, rel=1e-6)


def test_a_rerun_copies_a_grid(sorm):
    assert "Copied 24 cells" in sorm("rerun", DATA / GRID, "store=new.zarr").out
    xr.testing.assert_equal(load("new.zarr").pf, load(DATA / GRID).pf)


@pytest.mark.slow
def test_a_rerun_goes_on_from_a_checkpoint(sorm):
    assert "Copied 4 cells" in sorm("rerun", DATA / STOPPED, "store=new.zarr").out
    assert load("new.zarr").history[0]["samples_drawn"] == SAMPLES - checkpointed(DATA / STOPPED)


def test_a_rerun_solves_a_sweep_again_since_its_results_were_corrected(sorm):
    result = sorm("rerun", DATA / SWEEP, "store=new.zarr")
    assert "Copied 0 cells" in result.out
    assert "0.1.0" in result.err
    assert "Copied 12 cells" in sorm("rerun", "new.zarr", "store=newer.zarr").out


@pytest.mark.parametrize(("method", "cells", "samples"), [("tvedt", 18, 0), ("monte_carlo", 18, 600_000)])
def test_only_a_corrected_method_is_computed_again(sorm, monkeypatch, method, cells, samples):
    monkeypatch.setattr("sormcore.revisions.METHODS_REVISED", {method: "0.2.0"})
    result = sorm("rerun", DATA / GRID, "store=new.zarr")
    assert f"Copied {cells} cells" in result.out
    assert method in result.err
    assert load("new.zarr").history[0]["samples_drawn"] == samples


@pytest.mark.parametrize("version", ["0.0.1", "99.0", "unknown"])
def test_nothing_is_copied_from_a_version_that_is_not_known(sorm, version):
    copied(GRID)
    path = Path(GRID, ".zattrs")
    attrs = json.loads(path.read_text())
    attrs["history"][0]["versions"]["sorm-pipeline"] = version
    path.write_text(json.dumps(attrs))
    result = sorm("rerun", GRID)
    assert "Copied 0 cells" in result.out
    assert version in result.err
