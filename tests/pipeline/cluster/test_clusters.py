import importlib.util
import resource
import urllib.request
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Client, Security
from harness import (
    SORM,
    TINY,
    assert_same_bits,
    dask_cluster,
    free_port,
    load,
    run_process,
    running,
    wait_for,
)


@pytest.mark.slow
def test_a_local_cluster_is_on_loopback_and_refuses_a_client_without_the_keys(cli):
    dashboard = free_port()
    long = ["options.monte_carlo.samples=1e11", "cluster.workers=1", f"cluster.dashboard={dashboard}"]
    with running([*SORM, "run", *TINY, *long, "store=a.zarr"]) as driver:
        wait_for(lambda: Path("a.zarr").exists() and load("a.zarr").status.any())
        family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children()]
        ports = [c.laddr for member in family for c in member.net_connections() if c.status == "LISTEN"]
        assert {port.ip for port in ports} == {"127.0.0.1"}
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{dashboard}/status") as page:
            assert b"Dask" in page.read()
        # The worker is connected to the scheduler's port, and to the nanny's at times.
        used = {c.raddr.port for c in family[-1].net_connections() if c.raddr} & {port.port for port in ports}
        assert used
        for port in used:
            for protocol, security in (("tcp", None), ("tls", Security.temporary())):
                with pytest.raises((OSError, RuntimeError)):
                    Client(f"{protocol}://127.0.0.1:{port}", security=security, timeout=0.5)


@pytest.mark.slow
def test_an_existing_scheduler_with_tls_and_a_worker_of_another_version(cli, tmp_path):
    keys = Security.temporary()
    Path("cert.pem").write_text(keys.tls_ca_file)
    Path("key.pem").write_text(keys.tls_worker_key)
    cert, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    with dask_cluster(tls=["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]) as address:
        bare = ["run", *TINY, "methods=form", "cluster=scheduler", f"cluster.address={address}"]
        assert "cannot reach a Dask scheduler" in cli(*bare).err
        command = [*bare, f"cluster.tls_ca_file={cert}", f"cluster.tls_cert={cert}", f"cluster.tls_key={key}"]
        assert cli(*command, "store=a.zarr").code == 0
        assert "key.pem" not in str(load("a.zarr").attrs)
        with Client(address, security=keys, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)  # one that joined later would escape the changes
            client.run(exec, "import sormcore; sormcore.__version__ = '0.0.1'")
            assert "has sorm-pipeline 0.0.1" in cli(*command).err
            client.run(exec, "import sys; sys.modules['pipeline.cluster.pool'] = None")
            assert "lacks sorm-pipeline" in cli(*command).err


def test_an_unreachable_scheduler(cli):
    result = cli(
        "run", *TINY, "cluster=scheduler", f"cluster.address=127.0.0.1:{free_port()}", "cluster.timeout=0.3"
    )
    assert result.code == 1
    assert "cannot reach a Dask scheduler at tcp://127.0.0.1" in result.err


@pytest.mark.slow
def test_the_limit_on_open_files_is_raised_or_the_workers_are_refused(cli):
    def limited(soft, hard):
        command = "run", *TINY, "methods=form", "cluster.workers=3"
        return run_process(
            *command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
        )

    assert "use at most 1 workers" in limited(40, 80).err
    assert limited(32, 1000).code == 0


POOLED = """
import multiprocessing

def double(x):
    return 2 * x

def g(x, limit):
    if not done:
        with multiprocessing.get_context({!r}).Pool(1) as pool:
            done.extend(pool.map_async(double, [1.0]).get(60))
    return limit - done[0] * x

def run(x):
    return -g(x, 0)

done = []
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "g"),
    [
        (None, "limit_state: {python: m.py:g}"),
        ("spawn", "model: {python: m.py:run, outputs: [w]}\nlimit_state: limit - w"),
    ],
)
def test_a_model_may_use_multiprocessing(sorm, method, g):
    Path("m.py").write_text(POOLED.format(method))
    Path("p.yaml").write_text(f"parameters: {{limit: 6}}\nvariables: {{x: {{distribution: norm}}}}\n{g}")
    sorm("run", "problem=p.yaml", "sweep.limit=[4,6]", "solve.verify=false", "store=a.zarr")
    assert load("a.zarr").beta.values == pytest.approx([2, 3], abs=1e-3)


def test_a_missing_batch_system_is_named_before_anything_is_written(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "needs `sbatch`" in cli("run", "cluster=slurm").err
    assert not list(Path().iterdir())


def test_a_queue_name_cannot_carry_a_command(cli):
    assert "must be a plain name" in cli("run", "cluster=slurm", "cluster.queue='a; touch b'").err


@pytest.mark.parametrize(
    ("override", "extra"),
    [("cluster=pbs", "slurm"), ("store=s3://b/a.zarr", "s3"), ("cluster.dashboard=8787", "dashboard")],
)
def test_a_missing_extra_names_its_install_command(cli, monkeypatch, override, extra):
    find = importlib.util.find_spec
    absent = ("dask_jobqueue", "s3fs", "bokeh")
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *a: None if name in absent else find(name, *a)
    )
    assert f"pip install '.[{extra}]'" in cli("run", override).err


@pytest.mark.slow
def test_s3(sorm, scheduler, bucket):
    shared, env = ["cluster=scheduler", f"cluster.address={scheduler}"], bucket.env
    results = [
        run_process("run", *TINY, *shared, "store=s3://results/a.zarr", env=env),
        run_process("status", "s3://results/a.zarr", env=env),
        run_process("export", "s3://results/a.zarr", "s3://results/a.csv", env=env),
        run_process("report", "s3://results/a.zarr", "--out", "s3://results/page", env=env),
        run_process("rerun", "s3://results/a.zarr", "store=copy.zarr", env=env),
    ]
    assert [result.code for result in results] == [0] * 5, results
    assert all(f"<Key>{key}</Key>" in bucket.listing() for key in ("a.csv", "page/report.html"))
    assert not Path("s3:").exists()
    assert "computed 0." in results[-1].out
    assert "dummy" not in str(results) + str(xr.open_zarr("copy.zarr").attrs)
    sorm("run", *TINY, "store=local.zarr")
    assert_same_bits("copy.zarr", "local.zarr")
