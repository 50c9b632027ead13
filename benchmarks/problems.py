"""`solve` against Pystra's SORM and OpenTURNS' subset simulation."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import openturns as ot
import pystra
from scipy import stats

import sormcore as sc
from benchmarks.cases import cases
from benchmarks.measure import faster, race, row
from sormcore.limit_state.problem import space_of

_PYSTRA = {"norm": pystra.Normal, "lognorm": pystra.Lognormal, "gumbel_r": pystra.Gumbel}


def rows() -> Iterator[str]:
    yield _black_box()
    problems = {case.name: (case.problem, case.pf) for case in cases("problems")}
    yield from _calls(problems)
    yield _subset(problems)


def _pystra_sorm(problem: sc.Problem) -> tuple[float, int]:
    """Pystra's β, and the points at which it called g."""
    space, model, points = space_of(problem), pystra.StochasticModel(), []
    for index, marginal in enumerate(space.marginals):
        if marginal.kind in _PYSTRA:
            model.add_variable(_PYSTRA[marginal.kind](f"v{index}", *marginal.moments))
        else:
            frozen = marginal.family(*marginal.shapes, loc=marginal.loc, scale=marginal.scale)
            model.add_variable(pystra.ScipyDist(f"v{index}", frozen))
    for link in space.links:
        matrix = np.eye(space.n)
        for pair, rho in link.pearson.items():
            i, j = map(space.labels.index, pair)
            matrix[i, j] = matrix[j, i] = rho
        model.set_correlation(pystra.CorrelationMatrix(matrix))

    def g(**values: Any) -> Any:
        x = np.array(list(values.values()))
        points.append(x.shape[1])
        return problem.limit_state(**space.named(x))

    return pystra.SORM(model, pystra.LimitState(g)).run().form.beta, sum(points)


def _black_box() -> str:
    a = sc.spectrum("cubic", 251, 1.5)
    problem = sc.Problem(lambda y: 3 - y[-1] + a @ y[:-1] ** 2, {"y": [stats.norm()] * 251})
    truth = sc.failure_probability(sc.Paraboloid(3, a)).pf

    def ours() -> None:
        assert abs(sc.solve(problem, verify=False).pf / truth - 1) < 1e-5

    def theirs() -> None:
        assert abs(_pystra_sorm(problem)[0] - 3) < 1e-2

    mine, other = race(ours, theirs, rounds=3)
    return faster("`solve(verify=False)`, black-box paraboloid, n = 251", mine, "Pystra's SORM", other, 10)


def _calls(problems: dict[str, tuple[sc.Problem, float]]) -> Iterator[str]:
    """Every call on both sides, where there is one design point."""
    for name, (problem, _) in problems.items():
        result = sc.solve(problem, verify=False)
        if len(result.design_points) != 1:
            continue
        try:
            with np.errstate(all="ignore"), contextlib.redirect_stdout(None):
                beta, calls = _pystra_sorm(problem)
        except Exception:  # Pystra's failures are of many types
            beta = np.nan
        sides = f"calls of `solve(verify=False)`: {name}", f"{result.calls:,}", "Pystra's SORM"
        if abs(abs(beta) - abs(result.design_points[0].beta)) < 0.01:
            yield row(*sides, f"{calls:,}", f"{result.calls / calls:.1f}×", "≤ 1×", result.calls <= calls)
        else:
            yield row(*sides, "no answer", "")


def _subset(problems: dict[str, tuple[sc.Problem, float]]) -> str:
    ot.RandomGenerator.SetSeed(0)
    calls, errors = np.empty((2, 2, len(problems)))
    for index, (problem, truth) in enumerate(problems.values()):
        result = sc.solve(problem, target_error=0.03)
        assert abs(result.pf / truth - 1) < 4 * result.error <= 0.12

        def g(u: Any, problem: sc.Problem = problem) -> Any:
            return problem.limit_state(
                **space_of(problem).named(space_of(problem).to_physical(np.array(u).T))
            )[:, None]

        function = ot.PythonFunction(space_of(problem).n, 1, func_sample=g)
        vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(space_of(problem).n)))
        algorithm = ot.SubsetSampling(ot.ThresholdEvent(vector, ot.LessOrEqual(), 0.0))
        algorithm.run()
        calls[:, index] = result.calls, function.getEvaluationCallsNumber()
        errors[:, index] = np.abs(
            np.array([result.pf, algorithm.getResult().getProbabilityEstimate()]) / truth - 1
        )
    ours, theirs = (
        f"{c:,.0f} calls, {e:.1%} off" for c, e in zip(np.median(calls, 1), np.median(errors, 1), strict=True)
    )
    ratio = np.median(calls[0]) / np.median(calls[1])
    work = f"`solve` to 3% on {len(problems)} problems, in the median"
    return row(work, ours, "OpenTURNS' subset simulation", theirs, f"{ratio:.2f}×", "≤ ⅓", ratio <= 1 / 3)
