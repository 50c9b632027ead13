"""The paraboloid methods against gx2, NumPy and OpenTURNS."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gx2
import numpy as np
import openturns as ot
from scipy.special import ndtr

import sormcore as sc
from benchmarks.measure import at_most, faster, race
from sormcore.base.checks import Floats


def pf(beta: Any, a: Floats, method: str = "exact", **options: Any) -> sc.Estimate:
    return sc.failure_probability(sc.Paraboloid(beta, a), method, rng=0, **options)


def rows() -> Iterator[str]:
    yield from _deterministic()
    yield from _sampling()


def _deterministic() -> Iterator[str]:
    a = sc.spectrum("cubic", 101, 1.5)
    peer = partial(gx2.cdf, 0.0, a, np.ones(100), np.zeros(100), 1.0, 3.0)
    assert abs(peer() / pf(3.0, a).pf - 1) < 1e-4
    ours, theirs = race(lambda: pf(3.0, a).pf, peer)
    yield faster("one `exact` value, n = 101", ours, "gx2's default cdf", theirs, 100)

    beta, a = np.linspace(0, 6, 1000), sc.spectrum("cubic", 501, 2)
    # The faster form overflows at large n, but it is what one would write first.
    expressions = {
        "Breitung in NumPy, by `prod`": lambda: (
            ndtr(-beta) / np.sqrt(np.prod(1 + 2 * beta[:, None] * a, axis=1))
        ),
        "Breitung in NumPy, by `log1p`": lambda: (
            ndtr(-beta) * np.exp(-0.5 * np.log1p(2 * beta[:, None] * a).sum(axis=1))
        ),
    }
    truth = pf(beta, a).pf
    assert np.allclose(pf(beta, a, "fourier_sine").pf, truth, rtol=1e-6, atol=0)
    assert all(np.allclose(f(), pf(beta, a, "breitung").pf, rtol=1e-12, atol=0) for f in expressions.values())
    names = [name for name, method in sc.METHODS.items() if not method.samples]
    times = race(*expressions.values(), *(lambda name=name: pf(beta, a, name).pf for name in names), rounds=5)
    methods = dict(zip(names, times[2:], strict=True))
    for against, theirs in zip(expressions, times, strict=False):
        yield faster("`exact` at 1,000 β, n = 501", methods["exact"], against, theirs, 10)
        slowest, over = (
            max(names, key=methods.__getitem__),
            sum(time > 10 * theirs for time in methods.values()),
        )
        yield at_most(
            f"the slowest method there, `{slowest}`; {over} of {len(names)} miss",
            methods[slowest],
            against,
            theirs,
            10,
        )


def _sampling() -> Iterator[str]:
    a, samples = sc.spectrum("cubic", 101, 1.5), 500_000
    truth, rng = pf(1.0, a).pf, np.random.default_rng(0)

    def with_numpy() -> None:
        u = np.concatenate([rng.standard_normal((1000, 100)) ** 2 @ a for _ in range(samples // 1000)])
        assert abs(ndtr(-1 - u).mean() / truth - 1) < 0.01

    names = [f"y{j}" for j in range(101)]
    g = ot.SymbolicFunction(
        names, ["1 - y100 + " + " + ".join(f"{value!r}*y{j}^2" for j, value in enumerate(a.tolist()))]
    )
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(g, ot.RandomVector(ot.Normal(101))), ot.LessOrEqual(), 0.0
    )
    ot.TBB.SetThreadsNumber(1)

    def with_openturns() -> None:
        algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
        algorithm.setBlockSize(1000)
        algorithm.setMaximumOuterSampling(samples // 1000)
        algorithm.setMaximumCoefficientOfVariation(0.0)
        algorithm.run()
        result = algorithm.getResult()
        assert abs(result.getProbabilityEstimate() - truth) < 5 * result.getStandardDeviation()

    def ours(beta: Any) -> None:
        estimate = pf(beta, a, "monte_carlo", samples=samples)
        assert (np.abs(estimate.pf / pf(beta, a).pf - 1) < 5 * estimate.error).all()

    one, many, numpy, openturns = race(
        partial(ours, 1.0), partial(ours, np.linspace(0, 6, 61)), with_numpy, with_openturns, rounds=9
    )
    work = "`monte_carlo`, n = 101, 500,000 samples"
    yield faster(work, one, "NumPy's `standard_normal` in blocks", numpy, 4)
    yield faster(work, one, "OpenTURNS on the symbolic g", openturns, 10)
    yield at_most("the same at 61 β", many, "itself at one β", one, 1.5)

    a = sc.spectrum("cubic", 51, 5)
    needed = round(10**6 * (pf(5.0, a, "importance_sampling", samples=10**6).error / 1e-3) ** 2)
    tilted = partial(pf, 5.0, a, "importance_sampling", samples=needed)
    assert abs(tilted().pf / pf(5.0, a).pf - 1) < 5 * tilted().error < 5.5e-3
    variance = (pf(5.0, a, "monte_carlo", samples=10**8).error) ** 2 * 10**8
    quick, million = race(tilted, partial(pf, 5.0, a, "monte_carlo", samples=10**6))
    against = f"`monte_carlo`, from its variance of {variance:,.0f}"
    yield faster("`importance_sampling` to 0.1%, n = 51, β = 5", quick, against, million * variance, 100_000)
