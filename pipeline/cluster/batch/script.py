"""The script of a worker job. dask-jobqueue writes it, and this adds what each system leaves out."""

import math
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue

from pipeline.cluster.pool import LOOPBACK, MALLOC
from pipeline.config.clusters import BatchQueue
from pipeline.messages.errors import UserError

JOB_NAME = "sorm-worker"
_ORPHAN_SECONDS = 60  # a worker that finds no scheduler in this time exits, which frees its job
# For each system: a pattern for a user's directive, and the start of our directive that it replaces.
_REPLACED = {
    "slurm": (r"--mem-per-", "--mem="),
    "pbs": (r"\b(select|nodes)=", "-l select="),
    "lsf": (r"-M\s*\d", "-M "),
}
# Keys of a user's jobqueue.yaml that would win over `cluster.cores` and `cluster.memory`.
_OVERRULING = ("slurm.job-cpu", "slurm.job-mem", "pbs.resource-spec", "lsf.ncpus", "lsf.mem")
# Slurm and LSF hand the driver's environment on by themselves. SGE may ignore a script's first line.
_DIRECTIVES = {"pbs": ["-V", "-S /bin/bash"], "sge": ["-V", "-S /bin/bash"]}


def job_script(settings: BatchQueue, scheduler: str, name: str, security: Any, folder: Path) -> str:
    options = {
        "cores": settings.cores,
        "processes": settings.cores,
        "memory": settings.memory,
        "walltime": _walltime(settings),
        "queue": settings.queue,
        "project" if settings.kind in ("sge", "lsf") else "account": settings.account,
        "interface": settings.interface,
        "protocol": "tls://",
        "job_name": JOB_NAME,
        "job_script_prologue": [
            f"cd {shlex.quote(str(folder))}",  # PBS starts in the home folder
            *(f"export {variable}={value}" for variable, value in MALLOC.items()),
            *settings.prologue,
        ],
        "job_extra_directives": [*_DIRECTIVES.get(settings.kind, ()), *settings.directives],
        "job_directives_skip": _replaced(settings),
        "log_directory": str(settings.directory),
        # Without -P, a user's pipeline.py or numpy.py in the working folder would be imported.
        "python": f"{shlex.quote(sys.executable)} -P",
        "death_timeout": _ORPHAN_SECONDS,
        "worker_extra_args": [
            *("--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"),
            # Dask pauses a worker at 80% of its limit, until results are spilled. Ours leave at once, so it
            # would pause for ever. The queue enforces the job's memory.
            *("--memory-limit", "0"),
        ],
    }
    job = getattr(dask_jobqueue, f"{settings.kind.upper()}Cluster").job_cls
    with dask.config.set({f"jobqueue.{key}": None for key in _OVERRULING}):
        script = str(job(scheduler, name=name, security=security, **options).job_script())
    return _without(settings, script)


def _without(settings: BatchQueue, script: str) -> str:
    """Leave out those of our own directives that `cluster.omit` names by their option, such as --mem."""
    lines, ours = script.split("\n"), dict[str, str]()
    for line in lines:
        if (found := re.fullmatch(r"#\S+ ((-+[\w-]+).*)", line)) and found[1] not in settings.directives:
            ours[line] = found[2]
    omitted = {option.strip(" -=") for option in settings.omit}
    for option in omitted - {own.lstrip("-") for own in ours.values()}:
        known = ", ".join(dict.fromkeys(ours.values()))
        raise UserError(f"cluster.omit: the job script has no option {option!r}; it has {known}")
    return "\n".join(line for line in lines if ours.get(line, "-").lstrip("-") not in omitted - {""})


def _replaced(settings: BatchQueue) -> list[str]:
    if settings.kind not in _REPLACED:
        return []
    theirs, ours = _REPLACED[settings.kind]
    return [ours] if any(re.search(theirs, line) for line in settings.directives) else []


def wall_seconds(settings: BatchQueue) -> float:
    """`cluster.walltime`, read as that system reads it. Zero means no limit."""
    days, _, clock = settings.walltime.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    if days or len(parts) == 3 or (settings.kind == "lsf" and len(parts) == 2):
        first = 3600
    else:
        first = 1 if len(parts) == 1 and settings.kind in ("pbs", "sge") else 60
    seconds = 86400 * int(days or 0) + sum(part * first / 60**place for place, part in enumerate(parts))
    # Slurm and LSF count whole minutes.
    return (60 * math.ceil(seconds / 60) if settings.kind in ("slurm", "lsf") else seconds) or math.inf


def _walltime(settings: BatchQueue) -> str:
    """`cluster.walltime` in the system's own format: only Slurm takes days, and LSF takes no seconds."""
    if settings.kind == "slurm" or math.isinf(seconds := wall_seconds(settings)):
        return settings.walltime
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + f":{second:02}" * (settings.kind != "lsf")


def last_words(settings: BatchQueue, number: str, name: str) -> str:
    """The last line of a job's error log that names an exception, or else the log's last line."""
    short = number.partition(".")[0]
    patterns = {
        "slurm": f"{JOB_NAME}-{short}.*err",
        "pbs": f"{short}.*ER",
        "sge": f"{JOB_NAME}.o{short}",
        "lsf": f"{name}-{short}.err",
    }
    for path in settings.directory.glob(patterns[settings.kind]):
        lines = [line.strip() for line in path.read_text(errors="replace").splitlines() if line.strip()]
        errors = [line for line in lines if re.match(r"[\w.]*(Error|Exception)\b", line)]
        return (errors or lines or [""])[-1][:300]
    return ""
