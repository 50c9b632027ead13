"""Stores that were sent as zip archives."""

import gc
import shutil
import tempfile
import zipfile
from pathlib import Path

import pytest
from harness import ROOT, assert_same_bits, load

STORE = ROOT / "tests/data/format-1.zarr"


@pytest.mark.parametrize("folder", ["", "results/a.zarr/", "a.zarr\\"])
def test_a_zipped_store_is_read_and_left_as_it_is(cli, monkeypatch, folder):
    Path("tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("tmp").absolute()))
    with zipfile.ZipFile("a.zarr.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._.zattrs", "")
        for file in filter(Path.is_file, STORE.rglob("*")):
            archive.write(file, folder + file.relative_to(STORE).as_posix())
    before = Path("a.zarr.zip").read_bytes()
    assert cli("status", "a.zarr.zip").out == cli("status", STORE).out.replace(str(STORE), "a.zarr.zip")
    assert cli("export", "a.zarr.zip", "a.csv").code == cli("export", STORE, "b.csv").code == 0
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    assert "is an archive, which can only be read" in cli("run", "store=a.zarr.zip").err
    gc.collect()
    assert (Path("a.zarr.zip").read_bytes(), [*Path("tmp").iterdir()]) == (before, [])


@pytest.mark.slow
def test_a_zipped_store_is_reported_merged_and_run_again(sorm, cli):
    sorm("run", "grid.n=5", "methods=[exact,form]", "store=a.zarr")
    shutil.make_archive("sent", "zip", base_dir="a.zarr")
    assert cli("report", "sent.zip").out == "Report: sent-report/report.html\n"
    assert cli("merge", "sent.zip", "--out", "b.zarr").code == 0
    assert_same_bits("a.zarr", "b.zarr")
    assert (
        f"Copied {load('a.zarr').status.size} cells from sent.zip"
        in sorm("rerun", "sent.zip", "grid.n=[5,6]").out
    )


def test_an_archive_without_a_store(cli):
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("a.zarr/pf/0", "")
    assert "holds no store" in cli("status", "a.zip").err
