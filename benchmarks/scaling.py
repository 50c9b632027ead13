"""Cost at ten times the size, and where the driver would become the limit."""

import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import sormcore as sc
from benchmarks.library import pf
from benchmarks.measure import Usage, at_most, race, row, seconds, sorm
from benchmarks.studies import closed_form_study, sampling_study
from pipeline.config.shipped import SHIPPED

_LINEAR = 12  # ten times the size may take this many times as long


def table_rows() -> Iterator[str]:
    """The shipped design situations, repeated with other load factors so that no two cases are alike."""
    situations, usage = pd.read_csv(SHIPPED / "problem/member_cases.csv"), []
    with tempfile.TemporaryDirectory() as folder:
        for size in (1000, 10_000):
            cases = situations.iloc[np.arange(size) % len(situations)].assign(
                gamma_Q=np.linspace(1.4, 1.8, size)
            )
            cases.to_csv(table := f"{folder}/{size}.csv", index=False)
            study = "study=eurocode", f"cases={table}", "solve.target_error=0.01"
            usage.append(sorm("run", *study, f"store={folder}/{size}.zarr"))
    small, large = usage
    yield at_most("a table of 10,000 cases", large.wall, "1,000", small.wall, _LINEAR)
    yield _memory_row(large, "1,000", small)


def _memory_row(large: Usage, against: str, small: Usage) -> str:
    memory, growth = (
        (f"{large.memory:.0f} MB", against, f"{small.memory:.0f} MB"),
        large.memory / small.memory,
    )
    return row("its driver's peak memory", *memory, f"{growth:.2f}×", "≤ 1.2×", growth <= 1.2)


def rows() -> Iterator[str]:
    yield from table_rows()
    for method, options in (("exact", {}), ("breitung", {}), ("monte_carlo", {"samples": 1024})):
        runs = (
            partial(pf, np.linspace(0, 6, 25), sc.spectrum("cubic", n, 2), method, **options)
            for n in (10**4, 10**5)
        )
        small, large = race(*runs, rounds=3)
        yield at_most(f"`{method}`, n = 1e5", large, "n = 1e4", small, _LINEAR)

    with tempfile.TemporaryDirectory() as folder:
        for kind, sizes, studies in (
            ("cells", ("3e6", "3e7"), (closed_form_study(30), closed_form_study(300))),
            ("samples", ("1e8", "1e9"), (sampling_study(1e8), sampling_study(1e9))),
        ):
            stores = [f"{folder}/{size}.zarr" for size in sizes]
            small, large = (
                sorm("run", *study, f"store={store}") for study, store in zip(studies, stores, strict=True)
            )
            yield at_most(f"a study of {sizes[1]} {kind}", large.wall, sizes[0], small.wall, _LINEAR)
            yield _memory_row(large, sizes[0], small)
            if kind == "samples":
                continue  # `fleet` has what those cost the driver
            # The difference of two sizes leaves out start-up. A driver has one core to schedule and write.
            work = [float(xr.open_zarr(store).seconds.sum()) for store in stores]
            driver, workers = large.cpu - small.cpu, work[1] - work[0]
            limit = f"driver-bound at about {workers / driver:.0f} workers"
            yield row(
                f"the driver's processor time for the added {kind}",
                seconds(driver),
                "the workers'",
                seconds(workers),
                limit,
            )
