"""A queue whose jobs are Dask workers that sleep for the estimated time of their samples.

`python -m benchmarks.stand_ins FOLDER COMMAND ...` serves as sbatch, squeue and scancel. The workers are
real, with a TLS connection and heartbeats each, and share one process for each job.
"""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path


def install(folder: Path) -> dict[str, str]:
    """Gives the environment in which `cluster=slurm` finds this queue."""
    for name in ("sbatch", "squeue", "scancel"):
        (folder / name).write_text(
            f'#!/bin/sh\nexec "{sys.executable}" "{__file__}" "{folder}" {name} "$@"\n'
        )
        (folder / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


def jobs(folder: Path) -> list[int]:
    """A job's number is that of its process."""
    return [int(path.stem) for path in folder.glob("*.job")]


def cancel(folder: Path, numbers: list[int]) -> None:
    for number in set(numbers) & set(jobs(folder)):
        (folder / f"{number}.job").unlink()
        with suppress(ProcessLookupError):
            os.kill(number, signal.SIGKILL)


def _sleep_for_samples(log: Path) -> None:
    import numpy as np

    import sormcore as sc
    from pipeline.studies import surfaces
    from sormcore.internal import block_length, block_seconds

    file = log.open("a", buffering=1)

    def sample_blocks(spectrum, trace, beta, estimator, blocks, merged, last):
        length, samples = block_length(spectrum.n), estimator.options["samples"]
        counts = [min(length, samples - number * length) for number in blocks]
        tilted = bool(sc.METHODS[estimator.method].tilted)
        seconds = block_seconds(spectrum.n, beta, tilted) * sum(counts) / length
        file.write(f"{time.time()} {seconds}\n")
        time.sleep(seconds)
        counts = [sum(counts[:merged]), *counts[merged:]] if merged else counts
        sums = [np.tile([count, -10.0, count, 0.0], (beta.size, 1)) for count in counts]
        return sums, np.ones(beta.size) if last else None, seconds

    surfaces.sample_blocks = sample_blocks


def _work(folder: Path, command: str) -> None:
    import asyncio
    import resource

    import dask
    from distributed import Security, Worker

    options = dict(re.findall(r"--([\w-]+) ([^-\s]\S*)", command))
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    _sleep_for_samples(folder / f"{os.getpid()}.sleeps")
    # What each would do on a core of its own, and all together cannot do on two.
    idle = {
        "admin.system-monitor.interval": "1h",
        "admin.tick.interval": "1h",
        "worker.profile.enabled": False,
    }
    idle |= {"admin.system-monitor.gil.enabled": False, "worker.http.routes": []}
    dask.config.set({f"distributed.{key}": value for key, value in idle.items()})
    keys = {f"tls_worker_{name}": options[f"tls-{name}"] for name in ("cert", "key")}
    security = Security(require_encryption=True, tls_ca_file=options["tls-ca-file"], **keys)

    async def serve() -> None:
        workers = [
            await Worker(
                re.search(r"tls://\S+:\d+", command)[0],
                name=f"{options['name']}-{number}",
                nthreads=1,
                host="127.0.0.1",
                protocol="tls://",
                security=security,
                memory_limit=0,
                dashboard_address="127.0.0.1:0",
                local_directory=str(folder),
            )
            for number in range(int(options.get("nworkers", 1)))
        ]
        (folder / f"{os.getpid()}.ready").touch()
        await workers[0].finished()

    asyncio.run(serve())


def _main(folder: Path, command: str, arguments: list[str]) -> None:
    if command == "sbatch":
        line = Path(arguments[0]).read_text().splitlines()[-1]
        with (folder / "jobs.log").open("a") as log:
            job = subprocess.Popen(
                [sys.executable, "-P", __file__, folder, "work", line], stdout=log, stderr=log
            )
        (folder / f"{job.pid}.job").touch()
        print(f"Submitted batch job {job.pid}")
    elif command == "squeue":
        print(*(f"{number}|RUNNING|None" for number in jobs(folder)), sep="\n")
    elif command == "scancel":
        cancel(folder, [int(number) for number in arguments])
    else:
        _work(folder, arguments[0])


if __name__ == "__main__":
    _main(Path(sys.argv[1]), sys.argv[2], sys.argv[3:])
