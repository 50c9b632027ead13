"""The `cluster` settings, which say where a study runs. None of them changes a result."""

import re
import shutil
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from pipeline.config.shipped import SHIPPED
from pipeline.config.values import count, known_keys, listed, local_path, mapping, number, text
from pipeline.config.yamlfile import read_yaml
from pipeline.messages.errors import UserError, require
from sormcore.internal import choice, positive_number

QUEUES = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}  # each system's submit command


@dataclass(frozen=True)
class Local:
    workers: int | None
    dashboard: int | None


@dataclass(frozen=True)
class Scheduler:
    address: str
    tls_ca_file: str | None
    tls_cert: str | None
    tls_key: str | None
    timeout: float


@dataclass(frozen=True)
class BatchQueue:
    kind: str
    jobs: int
    cores: int
    memory: str
    walltime: str
    queue: str | None
    account: str | None
    interface: str | None
    prologue: tuple[str, ...]
    directives: tuple[str, ...]
    omit: tuple[str, ...]
    directory: Path
    dashboard: int | None


@dataclass(frozen=True)
class OwnClient:
    """A Dask client that the caller passed to `pipeline.run` or `pipeline.rerun`."""

    client: Any

    @classmethod
    def of(cls, client: Any) -> "OwnClient":
        from distributed import Client

        if not isinstance(client, Client):
            raise UserError(f"client must be a distributed.Client, not {type(client).__name__}")
        if client.asynchronous or client.status != "running":
            raise UserError("client must be running, and not asynchronous")
        return cls(client)


ClusterSettings = Local | Scheduler | BatchQueue | OwnClient
DASK_LOGGERS = ("distributed", "dask_jobqueue", "tornado", "asyncio", "bokeh")  # which our clusters silence
CLUSTER_KEYS = tuple(dict.fromkeys(f.name for kind in (Local, Scheduler, BatchQueue) for f in fields(kind)))
# What a store may record. The other keys are free text or key files, and could hold credentials.
RECORDED_KEYS = ("kind", "workers", "jobs", "cores", "memory", "walltime", "queue")


def parse_cluster(value: Any) -> ClusterSettings:
    given = mapping("cluster", value)
    kind = choice("cluster.kind", given.get("kind", "local"), ("local", "scheduler", *QUEUES))
    defaults = read_yaml(SHIPPED / "cluster" / f"{'slurm' if kind in QUEUES else kind}.yaml").data
    settings = defaults | known_keys(f"cluster={kind}", given, defaults)
    if kind == "scheduler":
        return _scheduler(settings)
    if kind == "local":
        workers = settings["workers"]
        return Local(None if workers is None else count("cluster.workers", workers, 1, 1024), _port(settings))
    require("dask_jobqueue", "slurm", f"cluster={kind}")
    if settings["memory"] is None:
        raise UserError(
            "cluster.memory needs a size. To leave it out of the script, use cluster.omit=[--mem]"
        )
    return BatchQueue(
        kind=kind,
        jobs=count("cluster.jobs", settings["jobs"], 1, 10_000),
        cores=count("cluster.cores", settings["cores"], 1, 1024),
        memory=_word(settings, "memory", r"[1-9][\d.]* ?[MGTmgt]i?[Bb]?", "a size such as 4GB"),
        walltime=_word(settings, "walltime", r"(\d+-)?\d+(:\d\d){0,2}", "a time such as 01:30:00"),
        queue=_name(settings, "queue"),
        account=_name(settings, "account"),
        interface=_name(settings, "interface"),
        prologue=_lines(settings, "prologue"),
        directives=_lines(settings, "directives"),
        omit=_lines(settings, "omit"),
        directory=local_path("cluster.directory", settings["directory"]).absolute(),
        dashboard=_port(settings),
    )


def check_usable(settings: ClusterSettings) -> None:
    """Check that this machine can submit jobs. This is not done on parsing, so a config prints anywhere."""
    if not isinstance(settings, BatchQueue):
        return
    if shutil.which(QUEUES[settings.kind]) is None:
        raise UserError(f"cluster={settings.kind} needs `{QUEUES[settings.kind]}`, which is not on the PATH")
    if not re.fullmatch(r"[\w./+@,=-]+", str(settings.directory)):
        raise UserError(
            f"job scripts cannot hold the path {str(settings.directory)!r}; set cluster.directory"
        )


def _scheduler(settings: dict[str, Any]) -> Scheduler:
    if settings["address"] is None:
        raise UserError("cluster=scheduler needs cluster.address, such as tls://host:8786")
    address = _word(settings, "address", r"((tcp|tls)://)?[^/\s]+:\d+", "of the form tls://host:8786")
    files = {}
    for key in ("tls_ca_file", "tls_cert", "tls_key"):
        if settings[key] is not None:
            files[key] = str(Path(str(settings[key])).expanduser())
            # The value is not shown: someone may have pasted the key itself.
            if "\n" in files[key] or len(files[key]) > 255 or not Path(files[key]).is_file():
                raise UserError(f"cluster.{key} does not name a file")
    if files and not ({"tls_ca_file", "tls_cert"} <= files.keys() and not address.startswith("tcp://")):
        raise UserError("TLS needs cluster.tls_ca_file, cluster.tls_cert and a tls:// address")
    if "://" not in address:
        address = f"{'tls' if files else 'tcp'}://{address}"
    timeout = positive_number("cluster.timeout", number("cluster.timeout", settings["timeout"]))
    return Scheduler(address, files.get("tls_ca_file"), files.get("tls_cert"), files.get("tls_key"), timeout)


def _word(settings: dict[str, Any], key: str, pattern: str, expected: str) -> str:
    """Text that goes into a job script, held to a pattern so that it stays one word there."""
    word = text(f"cluster.{key}", settings[key])
    if not re.fullmatch(pattern, word):
        raise UserError(f"cluster.{key} must be {expected}, not {word!r}")
    return word


def _name(settings: dict[str, Any], key: str) -> str | None:
    return None if settings[key] is None else _word(settings, key, r"\w[\w.,@:+/-]*", "a plain name")


def _lines(settings: dict[str, Any], key: str) -> tuple[str, ...]:
    return tuple(str(line) for line in listed(key, settings[key])) if settings[key] else ()


def _port(settings: dict[str, Any]) -> int | None:
    port = settings["dashboard"]
    if port is None or port is False:
        return None
    require("bokeh", "dashboard", "cluster.dashboard")
    return 8787 if port is True else count("cluster.dashboard", port, 0, 65535)
