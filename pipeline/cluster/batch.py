"""Workers as jobs of Slurm, PBS, SGE or LSF, replaced as they end.

dask-jobqueue writes, submits and cancels the jobs. They are tracked here, because its `scale` does not
replace a job that was cancelled or ran out of time.
"""

import logging
import re
import shlex
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client, Security

from pipeline.cluster.pool import LOOPBACK, MALLOC, Pool, announce_dashboard, close_quietly, dashboard_options
from pipeline.config.clusters import BatchQueue
from pipeline.messages.errors import RunError, tell

_POLL_SECONDS = 15.0  # between questions to the queue, which the whole site shares
_FALSE_STARTS = 3  # for each job wanted, in a row, before giving up


@dataclass(frozen=True)
class _System:
    cluster: str  # the class in dask-jobqueue
    account: str  # its name for the account
    ask: tuple[str, ...]  # with the job's id added, prints its state
    gone: str  # what that prints of a job that has ended


_SYSTEMS = {
    "slurm": _System(
        "SLURMCluster", "account", ("squeue", "-h", "-o", "%T", "-j"), r"\A\s*\Z|Invalid job id"
    ),
    "pbs": _System("PBSCluster", "account", ("qstat",), r"Unknown Job|has finished| [CF] "),
    "sge": _System("SGECluster", "project", ("qstat", "-j"), r"do not exist"),
    "lsf": _System("LSFCluster", "project", ("bjobs",), r"not found| DONE | EXIT "),
}


def job_options(settings: BatchQueue) -> dict[str, Any]:
    """The arguments of dask-jobqueue's job class."""
    options = {
        "cores": settings.cores,
        "processes": settings.cores,
        "memory": settings.memory,
        "walltime": settings.walltime,
        "queue": settings.queue,
        _SYSTEMS[settings.kind].account: settings.account,
        "interface": settings.interface,
        "job_name": "sorm-worker",
        "job_script_prologue": [
            *(f"export {name}={value}" for name, value in MALLOC.items()),
            *settings.prologue,
        ],
        "job_extra_directives": list(settings.directives),
        "log_directory": str(settings.directory),
        "python": shlex.quote(sys.executable),
        "death_timeout": 60,
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"],
    }
    if settings.kind == "lsf":
        options["use_stdin"] = True
        options["walltime"] = re.sub(r"^(\d+:\d\d):\d\d$", r"\1", settings.walltime)  # LSF takes no seconds
    return options


@contextmanager
def batch_pool(settings: BatchQueue) -> Iterator[Pool]:
    import dask_jobqueue

    kind = getattr(dask_jobqueue, _SYSTEMS[settings.kind].cluster)
    # Left to itself, Dask would find its address by probing toward a public host.
    address = {"interface": settings.interface} if settings.interface else {"host": socket.gethostname()}
    with ExitStack() as stack:
        try:
            settings.directory.mkdir(parents=True, exist_ok=True)
            keys = stack.enter_context(tempfile.TemporaryDirectory(prefix=".keys-", dir=settings.directory))
            cluster = kind(
                **job_options(settings),
                security=_throw_away_keys(Path(keys)),
                scheduler_options=address | dashboard_options(settings.dashboard),
                silence_logs=logging.CRITICAL,
            )
            stack.callback(close_quietly, cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        except (OSError, RuntimeError, ValueError) as error:
            raise RunError(f"cannot start the scheduler: {error.__cause__ or error}") from None
        announce_dashboard(settings.dashboard, cluster)
        fleet = _Fleet(settings, cluster, client)
        stack.callback(fleet.cancel_all)
        yield Pool(client, fleet.maintain)


def _throw_away_keys(folder: Path) -> Security:
    """New keys as files in a folder that only this user can enter."""
    fresh = Security.temporary()
    files: dict[str, str] = {}
    for name, content in (("cert", fresh.tls_ca_file), ("key", fresh.tls_worker_key)):
        (folder / name).touch(mode=0o600)
        (folder / name).write_text(content)
        files |= {f"tls_{role}_{name}": str(folder / name) for role in ("client", "scheduler", "worker")}
    return Security(require_encryption=True, tls_ca_file=str(folder / "cert"), **files)


@dataclass
class _Job:
    handle: Any
    checked: float
    worked: bool = False


class _Fleet:
    def __init__(self, settings: BatchQueue, cluster: Any, client: Client) -> None:
        self.settings, self.cluster, self.client = settings, cluster, client
        self.jobs: dict[str, _Job] = {}
        self.submitted = self.false_starts = 0

    def maintain(self) -> None:
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        connected = {str(worker["name"]).split("-")[0] for worker in workers}
        now = time.monotonic()
        for name, job in list(self.jobs.items()):
            if name in connected:
                # Should its workers vanish, ask the queue at once.
                job.worked, job.checked, self.false_starts = True, now - _POLL_SECONDS, 0
            elif now - job.checked >= _POLL_SECONDS:
                job.checked = now - (_POLL_SECONDS - 2 if job.worked else 0)
                if self._ended(job):
                    del self.jobs[name]
                    self.false_starts += not job.worked
                    tell(f"Job {job.handle.job_id} has ended; submitting another.")
        if self.false_starts >= _FALSE_STARTS * self.settings.jobs:
            raise RunError(
                f"{self.false_starts} jobs ended before their workers connected; see the logs in "
                f"{self.settings.directory}, and check cluster.interface and cluster.prologue"
            )
        for _ in range(min(10, self.settings.jobs - len(self.jobs))):  # a few at a time, so that results flow
            self._submit()

    def _ended(self, job: _Job) -> bool:
        system = _SYSTEMS[self.settings.kind]
        try:
            answer = subprocess.run(
                [*system.ask, job.handle.job_id], capture_output=True, text=True, timeout=20
            )
        except (OSError, subprocess.TimeoutExpired):
            return False
        return answer.returncode >= 0 and bool(re.search(system.gone, answer.stdout + answer.stderr))

    def _submit(self) -> None:
        self.submitted += 1
        name = f"job{self.submitted}"
        handle = self.cluster.job_cls(
            self.cluster.scheduler_address, name=name, **self.cluster.new_spec["options"]
        )
        try:
            self.cluster.sync(handle.start)
        except (OSError, RuntimeError, ValueError) as error:
            reason = " ".join(str(error).split("stderr:")[-1].split())
            raise RunError(f"{self.settings.kind} refused the job: {reason}") from None
        self.jobs[name] = _Job(handle, time.monotonic())

    def cancel_all(self) -> None:
        for job in self.jobs.values():
            self.cluster.sync(job.handle.close)
