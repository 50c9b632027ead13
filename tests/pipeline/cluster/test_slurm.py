"""A real one-node Slurm on loopback."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest
from harness import ROOT, SORM, TINY, assert_same_bits, checkpointed, load, run_process, running, wait_for
from solvers import needs_calculix

pytestmark = [pytest.mark.xdist_group("slurm"), pytest.mark.slow]
STUDY = [
    "run",
    *TINY,
    "grid.n=301",
    "grid.trace=1",
    "grid.spectrum=cubic",
    "options.monte_carlo.samples=3e6",
]
SLURM = ["cluster=slurm", "cluster.queue=debug", "cluster.jobs=1", "cluster.interface=lo", "store=a.zarr"]


@pytest.fixture(scope="module")
def slurm():
    if os.geteuid() != 0 or not all(map(shutil.which, ("slurmctld", "slurmd", "munged", "sbatch"))):
        reason = "needs root, and the packages slurm-wlm and munge"
        (pytest.fail if os.environ.get("SORM_REQUIRE_TOOLS") else pytest.skip)(reason)
    script = ["bash", ROOT / "tests/local-slurm.sh"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*script, "start", folder], check=True, stdout=subprocess.DEVNULL)
        try:
            yield {"SLURM_CONF": f"{folder}/slurm.conf"}
        finally:
            subprocess.run([*script, "stop", folder], check=True)


def ask(slurm, *command):
    return subprocess.run(
        command, env=os.environ | slurm, capture_output=True, text=True, check=True
    ).stdout.split()


def test_a_cancelled_job_is_replaced_and_a_stopped_run_leaves_none(slurm, sorm):
    def jobs():
        return ask(slurm, "squeue", "-h", "-o", "%i", "-t", "PENDING,RUNNING")

    with running([*SORM, *STUDY, *SLURM], env=slurm) as driver:
        wait_for(lambda: checkpointed("a.zarr"))
        (first,) = jobs()
        ask(slurm, "scancel", first)
        wait_for(lambda: set(jobs()) - {first})
        before = checkpointed("a.zarr")
        wait_for(lambda: checkpointed("a.zarr") > before)
        driver.send_signal(signal.SIGTERM)
        err = driver.communicate(timeout=60)[1]
    assert driver.returncode == 128 + signal.SIGTERM, err
    assert jobs() == []
    assert (load("a.zarr").status == 0).any()

    result = run_process(*STUDY, *SLURM, "cluster.cores=2", env=slurm)
    assert result.code == 0, result.err
    assert jobs() == []
    assert not list(Path("outputs/jobs").glob(".keys*"))
    assert "tls://127.0.0.1" in next(Path("outputs/jobs").glob("*.err")).read_text()
    sorm(*STUDY, "store=b.zarr")
    assert_same_bits("a.zarr", "b.zarr")


@needs_calculix
def test_calculix_goes_on_when_its_job_is_lost(slurm, cli):
    def calls():
        return Path("calls.jsonl").read_bytes().count(b"\n") if Path("calls.jsonl").exists() else 0

    cluster = ["--cluster", "slurm", *SLURM[1:-1], "cluster.cores=2"]
    command = [*SORM, "solve", "cantilever", "--json", "--journal", "calls.jsonl", *cluster]
    with running(command, env=slurm) as driver:
        wait_for(lambda: calls() > 5)
        ask(slurm, "scancel", *ask(slurm, "squeue", "-h", "-o", "%i"))
        out, err = driver.communicate(timeout=300)
    assert "submitting another" in err
    answer = json.loads(out)
    assert abs(answer["pf"] / 7.8417e-4 - 1) < 4 * answer["error"] < 0.2
    assert b"call.error" not in Path("calls.jsonl").read_bytes()
    assert ask(slurm, "squeue", "-h", "-t", "PENDING,RUNNING") == []


def test_a_refused_job_says_why(slurm, cli):
    result = run_process(*STUDY, *SLURM, "cluster.queue=nowhere", env=slurm)
    assert result.code == 1
    assert "invalid partition" in result.err.splitlines()[-1].lower()
