"""python -m benchmarks [GROUP ...] prints Markdown tables. Every answer is checked as it is timed."""

import importlib
import os
import platform
import sys
from importlib.metadata import version

from benchmarks.releases import refuse_old_python

GROUPS = (
    "library",
    "problems",
    "few_calls",
    "many_variables",
    "peers",
    "design_cases",
    "workers",
    "start_up",
    "studies",
    "scaling",
    "fleet",
)
HEADER = ("work", "ours", "against", "theirs", "ratio", "target", "met")


def main() -> None:
    refuse_old_python()
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"There is no group {min(unknown)!r}; choose from {', '.join(GROUPS)}")
    # One thread for every contestant. It must be set before NumPy is imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    packages = ("numpy", "scipy", "numba", "distributed", "zarr", "gx2", "pystra", "openturns")
    print(
        f"{os.cpu_count()} cores, Python {platform.python_version()},",
        ", ".join(f"{p} {version(p)}" for p in packages),
    )
    for group in sys.argv[1:] or GROUPS:
        module = importlib.import_module(f"benchmarks.{group}")
        header = getattr(module, "HEADER", HEADER)
        print(f"\n{group}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
        for row in module.rows():
            print(row, flush=True)


if __name__ == "__main__":
    main()
