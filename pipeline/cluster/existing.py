"""A scheduler that someone else started. It is left running."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Client, Security

import sormcore
from pipeline.cluster.pool import Pool, Worker, briefly
from pipeline.config.clusters import Scheduler
from pipeline.messages.errors import RunError

# The version is looked up through `pipeline`, to detect a pipeline.py in a worker's folder that hides ours.
_VERSION = "pipeline.cluster.pool:sormcore.__version__"


@contextmanager
def existing_pool(settings: Scheduler) -> Iterator[Pool]:
    security = None
    if settings.tls_cert:
        security = Security(
            require_encryption=True,
            tls_ca_file=settings.tls_ca_file,
            tls_client_cert=settings.tls_cert,
            tls_client_key=settings.tls_key,
        )
    try:
        client = Client(settings.address, security=security, timeout=settings.timeout, set_as_default=False)
    except Exception as error:  # Dask reports missing keys as TypeError, and a wrong peer in many ways
        raise RunError(
            f"cannot reach a Dask scheduler at {settings.address} ({type(error).__name__}); check that it is "
            "running, and check cluster.address, cluster.tls_ca_file, cluster.tls_cert and cluster.tls_key"
        ) from None
    with client:
        yield checked_pool(client)


def checked_pool(client: Client) -> Pool:
    """A pool that checks that the scheduler, and each worker that joins, has our version of the package."""
    asked: set[str] = set()
    versions: dict[str, object] = {}

    def check_new(workers: list[Worker]) -> list[Worker]:
        if new := [worker.address for worker in workers if worker.address not in asked]:
            asked.update(new)
            # A function of the standard library, since ours may not be there.
            briefly(
                lambda: versions.update(
                    client.run(pkgutil.resolve_name, _VERSION, workers=new, on_error="return")
                )
            )
        while versions:
            address, version = versions.popitem()
            _check(f"the worker at {address}", version)
        return workers

    pool = Pool(client, check_new, is_shared=True)
    pool.workers()
    try:
        version = client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
    except (ImportError, AttributeError) as error:
        version = error
    _check("the scheduler, which unpacks each task,", version)
    return pool


def _check(who: str, version: object) -> None:
    if isinstance(version, OSError):
        return  # it left while it was being asked
    if isinstance(version, BaseException):
        raise RunError(
            f"{who} lacks sorm-pipeline {sormcore.__version__} ({version}); install it there, and start Dask "
            "in a folder that has no pipeline.py"
        )
    if version != sormcore.__version__:
        raise RunError(
            f"{who} has sorm-pipeline {version}, but this is {sormcore.__version__}; they must match"
        )
