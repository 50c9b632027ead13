"""python -m benchmarks [GROUP ...] prints Markdown tables. Every answer is checked as it is timed."""

import importlib
import os
import platform
import sys
from importlib.metadata import version

GROUPS = ("library", "problems", "workers", "studies", "scaling")


def main() -> None:
    # One thread for every contestant. It must be set before NumPy is imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    packages = ("numpy", "scipy", "numba", "distributed", "zarr", "gx2", "pystra", "openturns")
    print(
        f"{os.cpu_count()} cores, Python {platform.python_version()},",
        ", ".join(f"{p} {version(p)}" for p in packages),
    )
    for group in sys.argv[1:] or GROUPS:
        print(f"\n{group}\n\n| work | ours | against | theirs | ratio | target | met |\n|{' --- |' * 7}")
        for row in importlib.import_module(f"benchmarks.{group}").rows():
            print(row, flush=True)


if __name__ == "__main__":
    main()
