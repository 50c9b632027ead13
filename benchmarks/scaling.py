"""Cost at ten times the size, and where the driver would become the limit."""

import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

import sormcore as sc
from benchmarks.library import pf
from benchmarks.measure import at_most, race, row, seconds, sorm
from benchmarks.studies import closed_form_study, sampling_study

_LINEAR = 12  # ten times the size may take this many times as long


def rows() -> Iterator[str]:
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
            growth = large.memory / small.memory
            memory = f"{large.memory:.0f} MB", sizes[0], f"{small.memory:.0f} MB"
            yield row("its driver's peak memory", *memory, f"{growth:.2f}×", "≤ 1.2×", growth <= 1.2)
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
