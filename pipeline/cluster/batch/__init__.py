"""Workers as jobs of Slurm, PBS, SGE or LSF, replaced as they end.

dask-jobqueue only writes the scripts. Its clusters do not replace a job that ran out of time, lose the
reason for a refusal, and cancel jobs one by one.
"""

import logging
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client, Scheduler, Security, SpecCluster
from distributed.utils import get_ip_interface

from pipeline.cluster.batch.fleet import Fleet
from pipeline.cluster.batch.script import job_script
from pipeline.cluster.descriptors import allow_for
from pipeline.cluster.pool import Pool, announce_dashboard, close_quietly, dashboard_options
from pipeline.config.clusters import BatchQueue
from pipeline.messages.errors import RunError, tell

_FILES_FOR_EACH_WORKER = 4  # its stream, its heartbeat, its nanny, and the fetching of its results


@contextmanager
def batch_pool(settings: BatchQueue) -> Iterator[Pool]:
    allow_for(settings.jobs * settings.cores, _FILES_FOR_EACH_WORKER)
    if (
        settings.kind == "sge"
        and settings.cores > 1
        and not any("-pe" in line for line in settings.directives)
    ):
        tell(f"warning: SGE gives a job one slot unless cluster.directives has '-pe NAME {settings.cores}'.")
    with ExitStack() as stack:
        try:
            settings.directory.mkdir(parents=True, exist_ok=True)
            private = Path(
                stack.enter_context(
                    tempfile.TemporaryDirectory(
                        prefix=".keys-", dir=settings.directory, ignore_cleanup_errors=True
                    )
                )
            )
            security = _throw_away_keys(private)
            # Left to itself, Dask would find its address by probing toward a public host.
            host = get_ip_interface(settings.interface) if settings.interface else socket.gethostname()
            options = {"host": host, "port": 0, "protocol": "tls://", "security": security}
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": options | dashboard_options(settings.dashboard)},
                security=security,
                silence_logs=logging.CRITICAL,
            )
            stack.callback(close_quietly, cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        except (OSError, RuntimeError, ValueError) as error:
            raise RunError(f"cannot start the scheduler: {error.__cause__ or error}") from None
        announce_dashboard(settings.dashboard, cluster)

        def script(name: str) -> Path:
            (path := private.absolute() / f"{name}.sh").write_text(
                job_script(settings, cluster.scheduler_address, name, security, folder)
            )
            return path

        folder = Path.cwd()  # now, since a model may change it
        script("trial").unlink()  # a mistake in the settings shows here, before any job is submitted
        fleet = Fleet(settings, script)
        stack.callback(fleet.close)
        yield Pool(client, fleet.attend)


def _throw_away_keys(folder: Path) -> Security:
    """New keys as files in a folder that only this user can enter."""
    fresh = Security.temporary()
    files: dict[str, str] = {}
    for name, content in (("cert", fresh.tls_ca_file), ("key", fresh.tls_worker_key)):
        (folder / name).touch(mode=0o600)
        (folder / name).write_text(content)
        files |= {f"tls_{role}_{name}": str(folder / name) for role in ("client", "scheduler", "worker")}
    return Security(require_encryption=True, tls_ca_file=str(folder / "cert"), **files)
