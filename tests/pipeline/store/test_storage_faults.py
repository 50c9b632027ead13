"""File systems and readers as sites have them."""

import errno
import json
import os
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import fsspec
import pandas as pd
import pytest
import xarray as xr
import zarr
from harness import TINY, load, running

from pipeline.messages.errors import RunError
from pipeline.processes import locks
from pipeline.store.create import consolidate
from pipeline.store.location import Location
from pipeline.store.store import Store
from pipeline.studies.grid import SurfaceGrid

STUDY = ["run", *TINY, "methods=[exact,form]", "store=a.zarr"]
HOLDER = """
import fcntl, os, socket, sys, time
from pathlib import Path
from pipeline.processes import locks

def flock(*_):
    raise OSError({number}, os.strerror({number}))

fcntl.flock, locks.LEASE_SECONDS = flock, 1.0
socket.gethostname = lambda name=socket.gethostname(): {host!r} or name
with locks.exclusive(Path(".a.zarr.lock").absolute(), print):
    print("held", flush=True)
    time.sleep(100)
"""


def without_flock(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "host", "flock_here"),
    [(524, "", False), (errno.ENOLCK, "", False), (errno.ENOSYS, "node7", False), (524, "node7", True)],
)
def test_without_flock_a_lock_holds_and_dies_with_its_holder(sorm, monkeypatch, number, host, flock_here):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.0)
    if not flock_here:
        without_flock(monkeypatch, number)
    with running([sys.executable, "-c", HOLDER.format(number=number, host=host)]) as holder:
        assert holder.stdout.readline() == "held\n"
        assert "another run is writing" in sorm(*STUDY, code=2).err
        holder.kill()
        holder.wait()
    assert ("A run on node7" in sorm(*STUDY).err) == bool(host)
    assert [path.name for path in Path().iterdir()] == ["a.zarr"]


@pytest.mark.parametrize("flock", ["missing", "local to each node"])
def test_without_flock_writers_of_a_journal_take_turns(tmp_path, monkeypatch, flock):
    if flock == "missing":
        without_flock(monkeypatch, 524)
    else:
        # Each thread stands for a node, and is never kept out.
        monkeypatch.setattr("fcntl.flock", lambda *_: None)
    (counter := tmp_path / "count").write_text("0")

    def add():
        for _ in range(10):
            with locks.turn(tmp_path / ".lock"):
                count = int(counter.read_text())
                time.sleep(0.001)
                counter.write_text(str(count + 1))

    threads = [threading.Thread(target=add) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert counter.read_text() == "30"


def test_without_flock_a_model_is_solved(cli, monkeypatch):
    without_flock(monkeypatch, 524)
    Path("m.py").write_text("def run(x):\n    return x\n")
    Path("p.yaml").write_text(
        "variables: {x: {distribution: normal, mean: 0, std: 1}}\n"
        "model: {python: 'm.py:run', outputs: [w]}\nlimit_state: 3 - w\n"
    )
    assert cli("solve", "p.yaml", "--no-verify").code == 0
    assert "The model ran 0 times" in cli("solve", "p.yaml", "--no-verify").err


def test_a_run_that_has_lost_its_lock_writes_no_more(sorm):
    sorm(*STUDY)
    with pytest.raises(RunError, match="lost its lock"):
        Store(Location.parse("a.zarr"), lambda: False).save_history()


@pytest.mark.parametrize("name", ["pf", "seconds"])
def test_a_failed_read_is_reported_as_that(sorm, name):
    sorm(*STUDY)
    zarr.open_array("a.zarr/status", mode="r+")[...] = 0
    chunk = next(Path("a.zarr", name).glob("0.*"))
    chunk.write_bytes(chunk.read_bytes()[:10])
    assert sorm(*STUDY, code=1).err.splitlines()[-1].startswith("error: cannot read the store a.zarr")


def test_every_chunk_of_integers_is_written(sorm, cli, monkeypatch):
    """Format 2 leaves an unwritten one undefined. `.ci/run` also reads such a store with zarr 2."""

    def chunks():
        return len(list(Path("a.zarr/status").glob("[0-9]*")))

    monkeypatch.setattr(SurfaceGrid, "block_cells", property(lambda _: 6, lambda *_: None))
    stopped = [*STUDY, "cluster=scheduler", "cluster.address=127.0.0.1:1", "cluster.timeout=0.1"]
    assert cli(*stopped).code == 1
    assert chunks() == load("a.zarr").status.size / 6 == 8
    for path in Path("a.zarr/status").glob("[0-9]*"):
        path.unlink()  # as 0.1.0 left them
    assert cli(*stopped).code == 1
    assert chunks() == 8
    assert not load("a.zarr").status.any()


@pytest.mark.slow
def test_export_and_report_write_to_a_url(sorm, cli):
    sorm(*STUDY)
    memory, root = fsspec.filesystem("memory"), f"memory://{Path.cwd().name}"
    assert f"{root}/a.csv" in cli("export", "a.zarr", f"{root}/a.csv").out
    assert cli("export", "a.zarr", f"{root}/a.nc").code == 0
    assert f"{root}/page/report.html" in cli("report", "a.zarr", "--out", f"{root}/page").out
    assert len(pd.read_csv(f"{root}/a.csv")) == load("a.zarr").pf.size
    with memory.open(f"{root}/a.nc") as file:
        xr.testing.assert_equal(xr.load_dataset(file, engine="h5netcdf").pf, load("a.zarr").pf)
    assert memory.glob(f"{root}/page/figures/*.pdf")
    memory.pipe_file(f"{root}/mine/report.html", b"mine")
    assert "not from one of our reports" in cli("report", "a.zarr", "--out", f"{root}/mine").err
    assert "cannot use the file" in cli("export", "a.zarr", "nonsense://b/a.csv").err
    assert [path.name for path in Path().iterdir()] == ["a.zarr"]


@pytest.mark.parametrize(
    "command",
    [
        ["solve", "cantilever", "--journal", "s3://b/j.jsonl"],
        ["run", "cluster=slurm", "cluster.directory=s3://b/j"],
    ],
)
def test_a_url_is_not_taken_for_a_folder(cli, command):
    assert "not a URL" in cli(*command).err
    assert not list(Path().iterdir())


KERNEL = """
from sormcore.base.jit import compiled

@compiled
def answer():
    return {}

print(answer())
"""


@pytest.mark.slow
def test_a_full_disk_or_a_damaged_file_under_the_cache_of_kernels(tmp_path):
    def answer(limit="unlimited"):
        command = f'ulimit -f {limit}; exec "$0" -B kernel.py'
        env = os.environ | {"NUMBA_CACHE_DIR": "cache"}
        return int(subprocess.check_output(["bash", "-c", command, sys.executable], cwd=tmp_path, env=env))

    (tmp_path / "kernel.py").write_text(KERNEL.format(1))
    assert answer() == 1
    (tmp_path / "kernel.py").write_text(KERNEL.format(22))
    assert answer(limit=3) == 22  # kilobytes: room for the index, and not for the code
    assert answer() == 22
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    assert answer() == 22


@pytest.mark.slow
def test_a_cached_kernel_follows_a_change_in_one_that_it_calls(tmp_path):
    (tmp_path / "outer.py").write_text("from inner import answer as inner\n" + KERNEL.format("inner() + 1"))
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(KERNEL.format(value))
        env = os.environ | {"NUMBA_CACHE_DIR": "cache"}
        printed = subprocess.check_output([sys.executable, "-B", "outer.py"], cwd=tmp_path, env=env)
        assert printed.split() == [b"%d" % value, b"%d" % (value + 1)]


def test_files_that_zarr_does_not_know_need_no_filter_of_warnings(sorm, monkeypatch):
    sorm("run", *TINY, "methods=form", "store=a.zarr")
    before = Path("a.zarr/.zmetadata").read_text()
    for name in (".DS_Store", "notes.txt"):
        Path("a.zarr", name).touch()
    Path("a.zarr/.zmetadata").unlink()
    monkeypatch.setattr(warnings, "filterwarnings", lambda *_, **__: None)  # as if a thread had undone it
    consolidate(zarr.open_group("a.zarr", mode="r+", zarr_format=2, use_consolidated=False))
    assert json.loads(Path("a.zarr/.zmetadata").read_text()) == json.loads(before)
