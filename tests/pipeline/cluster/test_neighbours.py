"""A run on a Dask cluster that other clients share."""

import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster
from harness import SORM, running, wait_for

pytestmark = pytest.mark.slow
PROBLEM = """
parameters: {limit: 3}
variables: {x: {distribution: norm}}
model: {python: "m.py:run", outputs: [w]}
limit_state: limit - w
"""
# Its first call starts a process that would run on, and waits until the neighbour has started one too.
MODEL = """
import os, pathlib, subprocess, time
import helper

def run(x):
    folder = pathlib.Path({!r})
    if not (folder / "ours").exists():
        (folder / "draft").write_text(str(subprocess.Popen(["sleep", "300"]).pid))
        (folder / "draft").rename(folder / "ours")
        while not (folder / "go").exists():
            time.sleep(0.05)
    return x
"""


@pytest.fixture
def client(cli):
    options = {"n_workers": 1, "threads_per_worker": 3, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options) as cluster,
        Client(cluster, set_as_default=False) as own,
    ):
        yield own


def is_alive(pid):
    return psutil.pid_exists(pid) and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE


def test_the_end_of_a_run_spares_a_neighbours_process_and_leaves_the_worker_as_it_was(client):
    def state():
        living = [
            child.pid for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE
        ]
        return {
            "tags": os.environ.get("SORM_TAGS"),
            "daemon": multiprocessing.current_process().daemon,
            "start method": multiprocessing.get_start_method(allow_none=True),
            "path": list(sys.path),
            "modules": [name for name in sys.modules if name == "helper" or name.startswith("sorm_model")],
            "Popen": id(subprocess.Popen.__init__),
            "children": living,
        }

    Path("p.yaml").write_text(PROBLEM)
    Path("helper.py").touch()
    Path("m.py").write_text(MODEL.format(str(Path.cwd())))
    before = client.submit(state, pure=False).result()
    cluster = "--cluster", "scheduler", f"cluster.address={client.scheduler.address}"
    with running([*SORM, "solve", "p.yaml", "--no-verify", *cluster]) as run:
        wait_for(Path("ours").exists)
        theirs = client.submit(lambda: os.spawnlp(os.P_NOWAIT, "sleep", "sleep", "300")).result()
        try:
            Path("go").touch()
            assert run.wait(120) == 0, run.stderr.read()
            wait_for(lambda: not is_alive(int(Path("ours").read_text())))
            wait_for(lambda: client.submit(state, pure=False).result() == before | {"children": [theirs]}, 20)
        finally:
            os.kill(theirs, signal.SIGKILL)
