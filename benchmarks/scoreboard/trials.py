"""Solving the cases with one version of the code, in other processes. A run keeps its results and resumes."""

import hashlib
import io
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
_KEPT = ROOT / "outputs/scoreboard"
_CODE = ("sormcore", "pipeline", "conf")
_CATALOGUE = ("benchmarks/scoreboard/cases.py", "tests/catalogue", "tests/data/*.json")


class Task(NamedTuple):
    name: str  # of the case
    way: str
    seed: int


@dataclass(frozen=True)
class Trial:
    task: Task
    catalogue: str
    true_pf: float
    true_error: float
    pf: float | None
    error: float | None
    status: str  # or "raised", if `solve` did
    calls: int
    seconds: float  # of the processor, with those of g


def run_trials(commit: str | None, tasks: Sequence[Task], workers: int) -> list[Trial]:
    """With the code of a commit, or of the working tree if that is None."""
    folder = _copy_of(commit)
    record = folder / f"trials-{_digest(_CATALOGUE)}.jsonl"
    lines = record.read_text(encoding="utf-8").splitlines() if record.exists() else []
    known = {(task := Task(*line["task"])): Trial(**line | {"task": task}) for line in map(json.loads, lines)}
    todo = [task for task in tasks if task not in known]
    # One thread each, or the times would depend on the number of workers. A spawned process inherits this.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _use_code, (folder,))
    try:
        for count, done in enumerate(as_completed([pool.submit(_trial, task) for task in todo]), 1):
            trial = done.result()
            known[trial.task] = trial
            with record.open("a", encoding="utf-8") as file:
                print(json.dumps(asdict(trial)), file=file)
            if sys.stderr.isatty():
                print(f"{commit or 'working tree'}: {count} of {len(todo)} solves", end="\r", file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)
    return [known[task] for task in tasks]


def _copy_of(commit: str | None) -> Path:
    """The working tree is copied too, so that it can be edited while the trials run."""
    name = (
        _git("rev-parse", "--short=12", f"{commit}^{{commit}}").decode().strip() if commit else _digest(_CODE)
    )
    if not (folder := _KEPT / name).exists():
        shutil.rmtree(draft := folder.with_suffix(".draft"), ignore_errors=True)
        if commit:
            with tarfile.open(fileobj=io.BytesIO(_git("archive", name, *_CODE))) as archive:
                archive.extractall(draft, filter="data")
        else:
            for part in _CODE:
                shutil.copytree(ROOT / part, draft / part)
        draft.rename(folder)
    return folder


def _git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=False)
    if done.returncode:
        sys.exit(done.stderr.decode(errors="replace").strip())
    return done.stdout


def _digest(patterns: Sequence[str]) -> str:
    paths = (path for pattern in patterns for top in ROOT.glob(pattern) for path in (top, *top.rglob("*")))
    files = sorted(path for path in paths if path.suffix in (".py", ".json"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]


def _use_code(folder: Path) -> None:
    sys.path.insert(0, str(folder))
    import sormcore as sc

    if not Path(sc.__file__).is_relative_to(folder):
        raise RuntimeError(f"the trials would run {sc.__file__}, and not the copy in {folder}")
    sc.solve(_cases()["RP22"].build())  # this compiles the kernels, which no trial should pay for


@cache
def _cases():
    from benchmarks.scoreboard.cases import cases

    return {case.name: case for case in cases()}


def _trial(task: Task) -> Trial:
    import sormcore as sc
    from benchmarks.scoreboard.cases import WAYS

    case = _cases()[task.name]
    problem, start = case.build(), time.process_time()
    try:
        found = sc.solve(problem, rng=case.seed(task.seed), **WAYS[task.way])
        answer = found.pf, found.error, str(found.status), found.calls
    except Exception as error:  # one crash is a result, and must not end an hour's run
        print(f"{task} raised {error!r}", file=sys.stderr)
        answer = None, None, "raised", 0
    return Trial(task, case.catalogue, case.pf, case.error, *answer, time.process_time() - start)
