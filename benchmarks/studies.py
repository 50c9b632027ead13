"""The command on two workers against a bare loop over the library."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

import sormcore as sc
from benchmarks.measure import at_most, race, row, seconds, sorm

CLOSED_FORMS = ("form", "breitung", "hohenbichler_rackwitz", "strict_asymptotic", "weak_asymptotic")
SIZES = (11, 51, 101, 201)


def closed_form_study(traces: int) -> list[str]:
    """100,000 cells for each trace."""
    return [
        "grid.spectrum=cubic",
        f"grid.n={list(SIZES)}",
        f"grid.trace=${{linspace:0.1,5,{traces}}}",
        "grid.beta=${linspace:0,6,5000}",
        f"methods=[{','.join(CLOSED_FORMS)}]",
        "cluster.workers=2",
    ]


def sampling_study(samples: float) -> list[str]:
    surface = ["grid.spectrum=cubic", "grid.n=101", "grid.trace=1.5"]
    return [
        *surface,
        "methods=[exact,monte_carlo]",
        f"options.monte_carlo.samples={samples:.0f}",
        "cluster.workers=2",
    ]


def rows() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _closed_forms(folder)
        yield from _sampling(folder)


def _sampling(folder: str) -> Iterator[str]:
    surface = sc.Paraboloid(np.linspace(0, 6, 25), sc.spectrum("cubic", 101, 1.5))
    run = partial(sc.failure_probability, surface, "monte_carlo", rng=0)
    samples = round(2 * 60 / race(partial(run, samples=10**6))[0]) * 10**6  # a minute on two workers
    start = time.perf_counter()
    run(samples=samples)
    bare = time.perf_counter() - start
    ours = sorm("run", *sampling_study(samples), f"store={folder}/sampled.zarr").wall
    stored = xr.open_zarr(f"{folder}/sampled.zarr").sel(estimator="monte_carlo").squeeze()
    assert (abs(stored.pf / sc.failure_probability(surface).pf - 1) < 5 * stored.error).all()
    yield at_most(
        f"a Monte Carlo study of {samples:.1e} samples", ours, "a bare loop in one process", bare, 0.6
    )
    computing = float(stored.seconds) / 2
    yield row(
        "of which each worker computed for", seconds(computing), "", "", f"{computing / ours:.0%} of the time"
    )


def _closed_forms(folder: str) -> Iterator[str]:
    beta = np.linspace(0, 6, 5000)

    def loop() -> list[sc.Estimate]:
        surfaces = (
            sc.Paraboloid(beta, sc.spectrum("cubic", n, t)) for n in SIZES for t in np.linspace(0.1, 5, 100)
        )
        return [sc.failure_probability(surface, method).pf for surface in surfaces for method in CLOSED_FORMS]

    (bare,) = race(loop, rounds=2)
    start_up = min(
        sorm("run", *closed_form_study(1), "grid.beta=3", f"store={folder}/{k}.zarr").wall for k in range(2)
    )
    usage = sorm("run", *closed_form_study(100), f"store={folder}/closed.zarr")
    assert np.allclose(
        xr.open_zarr(f"{folder}/closed.zarr").pf.values.ravel(), np.ravel(loop()), rtol=1e-9, atol=0
    )
    yield row("start-up: a study of 20 cells", seconds(start_up), "", "", "")
    yield at_most(
        "1e7 closed-form cells, stored, less start-up",
        usage.wall - start_up,
        "a bare loop in one process",
        bare,
        2,
    )
