"""Job scripts, and the fleet against stand-ins that answer as each system's manual says."""

import math
import os
import shlex
from contextlib import closing
from pathlib import Path

import dask
import pytest
from harness import wait_for

from pipeline.cluster.batch import commands, fleet, states
from pipeline.cluster.batch.commands import JobId
from pipeline.cluster.batch.script import job_script, wall_seconds
from pipeline.cluster.pool import Worker
from pipeline.config.clusters import parse_cluster
from pipeline.messages.errors import RunError


def script(kind, **given):
    return job_script(
        parse_cluster({"kind": kind, **given}), "tls://127.0.0.1:1", "job1", None, Path("/my runs")
    )


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -p long", "#SBATCH -A lab", "--cpus-per-task=4", "--mem=8G", "-t 1-02:30:00"]),
        ("pbs", ["#PBS -q long", "#PBS -A lab", "ncpus=4", "walltime=26:30:00", "#PBS -V"]),
        ("sge", ["#$ -q long", "#$ -P lab", "h_rt=26:30:00", "#$ -V", "#$ -S /bin/bash"]),
        ("lsf", ["#BSUB -q long", '#BSUB -P "lab"', "#BSUB -n 4", "#BSUB -W 26:30\n"]),
    ],
)
def test_job_scripts(cli, kind, lines):
    given = {"queue": "long", "account": "lab", "cores": 4, "memory": "8GiB", "walltime": "1-02:30:00"}
    text = script(kind, prologue="module load python", **given)
    for line in [
        *lines,
        "\ncd '/my runs'\n",
        "\nmodule load python\n",
        " -P -m ",
        "--nworkers 4",
        "127.0.0.1:0",
    ]:
        assert line in text
    assert text.rpartition("--memory-limit ")[2].startswith("0")


@pytest.mark.parametrize(
    ("kind", "directive", "ours"),
    [
        ("slurm", "--mem-per-cpu=1G", "--mem="),
        ("pbs", "-l nodes=1:ppn=1", "select="),
        ("lsf", "-M 4GB", "-M 2"),
    ],
)
def test_a_directive_replaces_the_one_it_would_clash_with(cli, kind, directive, ours):
    assert ours in script(kind)
    assert ours not in script(kind, directives=[directive])


@pytest.mark.parametrize("kind", ["slurm", "pbs", "lsf"])
def test_a_users_jobqueue_file_does_not_shrink_the_request(cli, kind):
    usual = script(kind, cores=4, memory="8GB")
    small = {"job-cpu": 1, "job-mem": "100M", "resource-spec": "select=1:ncpus=1", "ncpus": 1, "mem": 10**8}
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in small.items()}):
        assert script(kind, cores=4, memory="8GB") == usual


def test_options_that_a_site_forbids_are_left_out(cli):
    given = {"cores": 4, "directives": ["--mem-bind=local"]}
    left_out = set(script("slurm", **given).split("\n")) - set(
        script("slurm", omit=["--mem", "cpus-per-task"], **given).split("\n")
    )
    assert left_out == {"#SBATCH --mem=2G", "#SBATCH --cpus-per-task=4"}
    assert (
        "omit: [--mem, --cpus-per-task]"
        in cli("run", "cluster=slurm", "cluster.omit=[--mem,--cpus-per-task]", "--cfg", "job").out
    )
    with pytest.raises(ValueError, match=r"no option 'memory'; it has .*--mem,"):
        script("slurm", omit="--memory")


@pytest.mark.parametrize(
    ("kind", "text", "seconds"),
    [
        *(
            ("slurm", "90", 5400),
            ("slurm", "1:30", 120),
            ("slurm", "2-12", 216_000),
            ("slurm", "0", math.inf),
        ),
        *(("pbs", "90", 90), ("pbs", "1:30", 90), ("sge", "1:00:05", 3605), ("lsf", "1:30", 5400)),
    ],
)
def test_a_wall_time_is_read_as_its_system_reads_it(kind, text, seconds):
    assert wall_seconds(parse_cluster({"kind": kind, "walltime": text})) == seconds


@pytest.fixture
def command(cli, monkeypatch):
    """Puts a command on the path. Gives a function that reads the arguments of its calls so far."""
    monkeypatch.setenv("PATH", f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}")
    for name in (
        "_TICK_SECONDS",
        "_SHORTEST_PAUSE",
        "_PAUSE_FOR_EACH_JOB",
        "_LONGEST_PAUSE",
        "_LONGEST_RETRY",
    ):
        monkeypatch.setattr(fleet, name, 0.02)

    def install(name, out="", err="", code=0, shell=""):
        Path(f"{name}.log").touch()
        printing = f"printf %s {shlex.quote(out)}; printf %s {shlex.quote(err)} >&2"
        Path("draft").write_text(f'#!/bin/sh\necho "$@" >> {name}.log\n{shell}\n{printing}\nexit {code}\n')
        Path("draft").chmod(0o755)
        Path("draft").replace(name)
        return lambda: Path(f"{name}.log").read_text().splitlines()

    return install


def fleet_of(kind, jobs):
    Path("job.sh").write_text("the script")
    return closing(fleet.Fleet(parse_cluster({"kind": kind, "jobs": jobs}), lambda _: Path("job.sh")))


PBS = """Job Id: 1.head.example.org
    job_state = Q
    comment = Not Running: Insufficient amount of resource: ncpus (R: 4 A: 0 T:
\t 64)

Job Id: 2.head.example.org
    job_state = R

Job Id: 3.head.example.org
    job_state = S

Job Id: 5.head.example.org
    job_state = Q
    comment = Can Never Run: Insufficient amount of resource: mem
"""
SGE = """job-ID  prior   name       user         state submit/start at     queue        slots ja-task-ID
-----------------------------------------------------------------------------------------------
      1 0.00000 sorm-worke me           qw    12/20/2026 10:00:00                  1
      2 0.55500 sorm-worke me           r     12/20/2026 10:00:05 all.q@node1      1
      3 0.55500 sorm-worke me           S     12/20/2026 10:00:05 all.q@node2      1
      5 0.55500 sorm-worke me           Eqw   12/20/2026 10:00:05                  1
error reason    1:          can't chdir to /gone
"""
LSF = "1|PEND|Job slot limit;\n2|RUN|-\n3|SSUSP|-\n5|PEND|Dependency invalid or never satisfied;\n"
SLURM = (
    "CLUSTER: far\n1|PENDING|Resources\n2|RUNNING|None\n3|SUSPENDED|None\n5|PENDING|QOSMaxCpuPerJobLimit\n"
)


@pytest.mark.parametrize(
    ("kind", "answer", "suffix", "waiting", "fifth"),
    [
        ("slurm", ("squeue", SLURM), "", "Resources", ("HOPELESS", "QOSMaxCpu")),
        (
            "pbs",
            ("qstat", PBS, "qstat: 4.head Job has finished, use -x", 35),
            ".head",
            "T: 64)",
            ("HOPELESS", "mem"),
        ),
        ("sge", ("qstat", SGE), "", "queued", ("ENDED", "can't chdir")),
        ("lsf", ("bjobs", LSF, "Job <4> is not found", 255), "", "slot limit", ("HOPELESS", "Dependency")),
    ],
)
def test_states_are_read_and_silence_ends_no_job(command, kind, answer, suffix, waiting, fifth):
    asked, settings = command(*answer), parse_cluster({"kind": kind})
    jobs = [JobId(f"{number}{suffix}") for number in range(1, 6)]
    reports = states.ask(settings, jobs)
    assert [reports[job].state.name for job in jobs] == ["PENDING", "RUNNING", "SUSPENDED", "ENDED", fifth[0]]
    assert waiting in reports[jobs[0]].reason
    assert fifth[1] in reports[jobs[4]].reason
    assert len(asked()) == 1 + (kind == "sge")  # which has the reason for an error apart
    command(answer[0], err="cannot connect to server", code=1)
    with pytest.raises(states.Unanswered, match="cannot connect"):
        states.ask(settings, jobs)


@pytest.mark.parametrize(
    ("kind", "name", "out", "expected"),
    [
        (
            "slurm",
            "sbatch",
            "You have 12 hours left\nSubmitted batch job 7 on cluster far\n",
            JobId("7", "far"),
        ),
        ("slurm", "sbatch", "7\n", JobId("7")),
        ("slurm", "sbatch", "You have used\n12\n7;far\n", JobId("7", "far")),
        ("pbs", "qsub", "7.head.example.org\n", JobId("7.head.example.org")),
        ("sge", "qsub", 'Your job 7 ("sorm-worker") has been submitted\n', JobId("7")),
        ("lsf", "bsub", "Limit set to 2000 MB\nJob <7> is submitted to queue <long>.\n", JobId("7")),
    ],
)
def test_the_number_of_a_job(command, kind, name, out, expected):
    command(name, out, shell="cat $1 > seen")
    Path("job.sh").write_text("the script")
    assert commands.submit(parse_cluster({"kind": kind}), Path("job.sh")) == expected
    assert Path("seen").read_text() == "the script"


def test_an_lsf_refusal_shows_its_reason(command):
    command("bsub", err="nowhere: No such queue. Job not submitted.", code=255)
    with (
        fleet_of("lsf", 1) as jobs,
        pytest.raises(RunError, match="lsf refused a job: nowhere: No such queue"),
    ):
        wait_for(lambda: jobs.attend([]))


COUNTING = 'n=$(wc -l < sbatch.log); [ $n -le {} ] && echo "Submitted batch job $n on cluster far" && exit'


def test_many_jobs_on_another_cluster_are_asked_for_and_cancelled_at_once(command):
    submitted = command("sbatch", shell=COUNTING.format(99))
    asked = command("squeue", "".join(f"{number}|PENDING|Priority\n" for number in range(1, 21)))
    cancelled = command("scancel")
    with fleet_of("slurm", 20) as jobs:
        jobs.attend([])
        wait_for(lambda: len(submitted()) == 20)
        # sbatch logs a job before the fleet has its number, which it does have by its next question.
        so_far = len(asked())
        wait_for(lambda: len(asked()) > so_far)
    assert len(submitted()) == 20
    assert all("--clusters=far" in line for line in asked())
    assert sorted(" ".join(cancelled()).split()) == sorted(["--clusters=far", *map(str, range(1, 21))])


@pytest.mark.parametrize(
    ("accepted", "reason"), [(0, "QOSMaxSubmitJobPerUserLimit"), (1, "a site's own words")]
)
def test_a_refusal_is_told_once_and_tried_again(command, capsys, accepted, reason):
    submitted = command("sbatch", err=f"sbatch: error: {reason}", code=1, shell=COUNTING.format(accepted))
    command("squeue", "1|RUNNING|None\n")
    cancelled = command("scancel")
    with fleet_of("slurm", 2) as jobs:
        wait_for(lambda: jobs.attend([]) or len(submitted()) > 15)
        assert cancelled() == []
    assert capsys.readouterr().err.count(reason) == 1


def test_one_more_job_is_submitted_while_all_are_suspended(command):
    submitted = command("sbatch", shell=COUNTING.format(99))
    asked = command("squeue", "1|SUSPENDED|None\n2|SUSPENDED|None\n")
    command("scancel")
    with fleet_of("slurm", 1) as jobs:
        jobs.attend([])
        wait_for(lambda: len(asked()) > 5)
        assert jobs.attend([Worker("a", "job1-0", 1, 0.0)])[0].term.suspended
    assert len(submitted()) == 2


@pytest.mark.parametrize(
    ("err", "code"), [("sbatch: error: Socket timed out on send/recv operation", 1), ("", 0)]
)
def test_a_job_whose_submission_timed_out_or_was_quiet_is_found_and_cancelled(command, capsys, err, code):
    submitted = command("sbatch", err=err, code=code)
    asked = command("squeue", "7|PENDING|Priority\n", shell='case "$*" in *%o) echo "7|job.sh"; exit;; esac')
    cancelled = command("scancel")
    with fleet_of("slurm", 1) as jobs:
        wait_for(lambda: jobs.attend([]) or len(asked()) > 5)
    assert (len(submitted()), cancelled()) == (1, ["7"])
    assert "may be left" not in capsys.readouterr().err


def test_the_wall_time_is_the_one_that_the_queue_granted(command):
    command("sbatch", "Submitted batch job 1")
    asked = command("squeue", "1|RUNNING|None|2:00\n")
    command("scancel")
    with fleet_of("slurm", 1) as jobs:
        wait_for(lambda: jobs.attend([]) or len(asked()) > 1)
        term = jobs.attend([Worker("a", "job1-0", 1, 0.0)])[0].term
    assert 60 < term.ends - term.joined < 120


def test_jobs_that_fail_beside_a_healthy_one_have_their_error_shown(command, capsys):
    submitted = command("sbatch", shell=COUNTING.format(99))
    command("squeue", "1|RUNNING|None\n", shell='[ -e joined ] || echo "2|PENDING|None"')
    command("scancel")
    (logs := parse_cluster({"kind": "slurm"}).directory).mkdir(parents=True)
    for number in range(2, 99):
        (logs / f"sorm-worker-{number}.err").write_text("ImportError: no numpy")
    healthy = [Worker("a", "job1-0", 1, 0.0)]
    with fleet_of("slurm", 2) as jobs:
        # Until the fleet has seen that worker in its job, the failures would end the run.
        wait_for(lambda: math.isfinite(jobs.attend(healthy)[0].term.joined))
        Path("joined").touch()
        wait_for(lambda: jobs.attend(healthy) and len(submitted()) > 12)
    assert capsys.readouterr().err.count("ImportError: no numpy") == 1


def test_only_lasting_refusals_count_toward_giving_up(command):
    drained = '[ $(wc -l < bsub.log) -le 4 ] && echo "Queue is closed" && exit 1'
    submitted = command("bsub", err="Too many tasks requested. Job not submitted.", code=255, shell=drained)
    with fleet_of("lsf", 1) as jobs, pytest.raises(RunError, match="Too many tasks"):
        wait_for(lambda: jobs.attend([]))
    assert len(submitted()) == 4 + 3
