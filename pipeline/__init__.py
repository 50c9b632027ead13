"""Problem files and parameter studies: read a config, compute on Dask, store in zarr, and report.

The functions here, `pipeline.analysis` and `pipeline.figures` are public. Each is imported at its first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline import analysis, figures
    from pipeline.api import calibrate, load_problem, merge, rerun, run

__all__ = ["analysis", "calibrate", "figures", "load_problem", "merge", "rerun", "run"]


def __getattr__(name: str) -> Any:
    if name in ("analysis", "figures"):
        return importlib.import_module(f"pipeline.{name}")
    if name in __all__:
        return getattr(importlib.import_module("pipeline.api"), name)
    raise AttributeError(f"module 'pipeline' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
