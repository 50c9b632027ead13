"""Submitting and cancelling jobs, by the commands of Slurm, PBS, SGE and LSF."""

import os
import re
import subprocess
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from pipeline.config.clusters import QUEUES, BatchQueue

_COMMAND_SECONDS = 60
_CANCEL = {"slurm": "scancel", "pbs": "qdel", "sge": "qdel", "lsf": "bkill"}
# A site's own filter may print lines before these. With --parsable or -terse, the number stands alone.
_ACCEPTED = {
    "slurm": r"(?:Submitted batch job |^(?=\d+(?:;\S+)?$))(?P<number>\d+)"
    r"(?:(?: on cluster |;)(?P<cluster>\S+))?",
    "pbs": r"^(?P<number>\d+(?:\.\S+)?)$",
    "sge": r"(?:Your job |^(?=\d+$))(?P<number>\d+)",
    "lsf": r"Job <(?P<number>\d+)>",
}
# Refusals that end by themselves: a limit on the number of jobs, a closed queue, a server that is busy.
_PASSING = re.compile(
    r"MaxSubmit|drain|inactive|temporarily|try again|timed out|unable to contact|cannot connect|"
    r"not responding|is down|not enabled|closed|threshold|too many [\w ]*jobs|maximum number of jobs|"
    r"would exceed|jobs are allowed|\A[^\n]*job submit limit",
    re.I,
)
# The environment overrides a script's directives, and filters what squeue lists and scancel cancels.
_OVERRIDING = re.compile(
    r"SQUEUE_|SCANCEL_|LSB_BJOBS_|SBATCH_(TIMELIMIT|MEM_PER_|JOB_NAME|OUTPUT|ERROR|WAIT$|ARRAY_INX)"
)
# Variables that are set when the driver is itself a batch job. They are not passed on, since a model's `srun`
# or `mpirun` would take them to describe the worker's job.
_OF_OUR_JOB = re.compile(
    r"SLURMD?_(?!CONF|CLUSTERS|JWT)|PBS_(JOB|NODE|O_|TASK|QUEUE|ENVIRONMENT|MOM)|NSLOTS$|PE_"
)


@dataclass(frozen=True)
class JobId:
    number: str
    cluster: str | None = None  # set if Slurm's --clusters sent the job to another cluster


@dataclass(frozen=True)
class Answer:
    ok: bool
    out: str
    err: str

    @property
    def complaint(self) -> str:
        return " ".join((self.err.strip() or self.out).split())[:500] or "it gave no reason"


class Refused(Exception):
    def __init__(self, answer: Answer) -> None:
        super().__init__(answer.complaint)
        self.is_passing = bool(_PASSING.search(answer.err + answer.out))
        # A busy server may have accepted the job even though its answer timed out; and with --quiet, Slurm
        # accepts one without a word.
        self.may_be_queued = answer.ok or "timed out" in answer.err.lower()


def run(settings: BatchQueue, *command: str, stdin: str = "") -> Answer:
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            env=_environment(settings),
            start_new_session=True,  # Ctrl-C must not cost us the number of a job that was just accepted
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return Answer(False, "", str(error))
    return Answer(done.returncode == 0, done.stdout, done.stderr)


def _environment(settings: BatchQueue) -> dict[str, str]:
    given = {"SBATCH_PARTITION": settings.queue, "SBATCH_ACCOUNT": settings.account}
    kept = {
        name: value
        for name, value in os.environ.items()
        if not (_OVERRIDING.match(name) or _OF_OUR_JOB.match(name) or given.get(name))
        # PBS and SGE garble a value of several lines, such as a shell's function.
        and not ("\n" in value and settings.kind in ("pbs", "sge"))
    }
    return kept | {"LSB_NTRIES": "1"} if settings.kind == "lsf" else kept  # or bsub tries for ever


def submit(settings: BatchQueue, script: Path) -> JobId:
    if settings.kind == "lsf":  # it reads directives only from its standard input
        answer = run(settings, QUEUES["lsf"], stdin=script.read_text())
    else:
        answer = run(settings, QUEUES[settings.kind], str(script))
    if accepted := list(re.finditer(_ACCEPTED[settings.kind], answer.out, re.M)):
        return JobId(**accepted[-1].groupdict())
    raise Refused(answer)


def cancel(settings: BatchQueue, jobs: Collection[JobId]) -> list[Answer]:
    return [
        run(settings, _CANCEL[settings.kind], *naming(cluster), *numbers)
        for cluster, numbers in by_cluster(jobs)
    ]


def by_cluster(jobs: Collection[JobId]) -> Iterator[tuple[str | None, list[str]]]:
    """Group the jobs' numbers by the cluster that they were sent to."""
    for cluster in {job.cluster for job in jobs}:
        yield cluster, [job.number for job in jobs if job.cluster == cluster]


def naming(cluster: str | None) -> list[str]:
    """The options that address a Slurm command to `cluster`."""
    return [f"--clusters={cluster}"] if cluster else []
