"""The one function that runs on a worker."""

from collections.abc import Callable
from typing import Any

import sormcore
from pipeline.studies.base import Failure


def run_task(version: str, steps: list[Callable[[], Any]]) -> list[Any]:
    """The result of each step, or its `Failure`: one step's error must not cost the others their cells."""
    if version != sormcore.__version__:
        raise RuntimeError(f"a worker has sorm-pipeline {sormcore.__version__}, but the driver has {version}")
    results = []
    for step in steps:
        try:
            results.append(step())
        except (Exception, SystemExit) as error:
            results.append(Failure(f"{type(error).__name__}: {error}"[:500]))
    return results
