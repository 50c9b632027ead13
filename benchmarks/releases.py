"""Stops where the peers would not be their current releases. It runs before anything is installed."""

import sys

_LEAST_PYTHON = 3, 12  # for Pystra 2. On an older one pip picks 1.6, whose SORM is over ten times slower


def refuse_old_python(version: tuple[int, ...] = sys.version_info[:2]) -> None:
    if version < _LEAST_PYTHON:
        least, found = (".".join(map(str, parts)) for parts in (_LEAST_PYTHON, version))
        sys.exit(
            f"The benchmarks need Python {least} or later: on {found}, pip would pick an outdated Pystra. "
            f"Run  make bench PYTHON=python{least} VENV=.venv-bench"
        )


if __name__ == "__main__":
    refuse_old_python()
