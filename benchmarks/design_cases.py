"""One design case of the Eurocodes' calibration study, beside OpenTURNS.

Each side pays for everything that it does for one case. Ours is what a sweep does for one point, from the
problem's definition to the values that are stored. OpenTURNS builds its distributions and its function.
"""

import csv
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import openturns as ot
import yaml
from scipy.special import ndtri

from benchmarks.measure import at_most
from pipeline.config.estimators import Estimator, parse_estimators
from pipeline.problems.definition import read_definition
from pipeline.studies.points import Point, solve_point
from sormcore.internal import Effort

_CONF = Path(__file__).parents[1] / "conf"
_MEMBER = read_definition(_CONF / "problem/member.yaml")
_DEFAULTS = yaml.safe_load((_CONF / "config.yaml").read_text(encoding="utf-8"))
# The default `methods` include two that sample the paraboloid a million times. OpenTURNS does nothing alike.
_DEFAULT_METHODS = parse_estimators(_DEFAULTS["methods"], _DEFAULTS["options"])
_FORMULAS = tuple(method for method in _DEFAULT_METHODS if not method.samples)
_EVERY = 13  # of the 810 rows. It shares no factor with the table's periods, so every kind of case is met
_ROUNDS = 3
_TARGET_ERROR = 0.01
_BLOCK = 1000  # samples between OpenTURNS' tests of its error. From 100 to 10,000, its time is the same
_SAME_INDEX = 0.03  # the most by which any two answers may differ. SORM's own error is most of it
_Case = Mapping[str, float]


def design_cases() -> list[_Case]:
    """Each row's values of the parameters."""
    with (_CONF / "problem/member_cases.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [{name: float(row[name]) for name in row if name in _MEMBER.data["parameters"]} for row in rows]


def _ours(effort: Effort, methods: tuple[Estimator, ...], case: _Case) -> float:
    return solve_point(_MEMBER, Point(case, {}), effort, methods, 0).values["pf"][0]


def _event(case: _Case) -> tuple[ot.ThresholdEvent, ot.AbdoRackwitz]:
    """The problem of member.yaml, and a search that starts at the means."""
    p = _MEMBER.data["parameters"] | case

    def lognormal(mean: float, cov: float) -> ot.Distribution:
        return ot.LogNormalMuSigma(mean, cov * mean).getDistribution()

    variables = {
        "r_model": lognormal(p["r_bias"], p["r_model_cov"]),
        "R": lognormal(1, p["r_cov"]),
        "e_model": lognormal(1, 0.1),
        "G": ot.Normal(1, p["g_cov"]),
        "P": ot.Normal(1, 0.1),
        "q_model": lognormal(p["q_bias"], p["q_model_cov"]),
        "Q": ot.GumbelMuSigma(1, p["q_cov"]).getDistribution(),
    }
    a_g, a_q = p["a_G"], p["a_Q"]
    load = (1 - a_q) * p["gamma_G"] * (a_g * p["g_k"] + 1 - a_g) + a_q * p["gamma_Q"] * p["q_k"]
    size = load * p["gamma_M"] / p["r_k"]
    effect = f"{1 - a_q} * ({a_g} * G + {1 - a_g} * P) + {a_q} * q_model * Q"
    g = ot.SymbolicFunction(list(variables), [f"{size} * r_model * R - e_model * ({effect})"])
    joint = ot.JointDistribution(list(variables.values()))
    search = ot.AbdoRackwitz()
    search.setStartingPoint(joint.getMean())
    return ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(joint)), ot.LessOrEqual(), 0), search


def _their_sorm(case: _Case) -> float:
    event, search = _event(case)
    (analysis := ot.SORM(search, event)).run()
    return analysis.getResult().getEventProbabilityTvedt()


def _their_sampling(case: _Case) -> float:
    event, search = _event(case)
    (analysis := ot.FORM(search, event)).run()
    sampler = ot.PostAnalyticalImportanceSampling(analysis.getResult())
    sampler.setMaximumCoefficientOfVariation(_TARGET_ERROR)
    sampler.setMaximumOuterSampling(2000)
    sampler.setBlockSize(_BLOCK)
    sampler.run()
    assert sampler.getResult().getCoefficientOfVariation() <= _TARGET_ERROR
    return sampler.getResult().getProbabilityEstimate()


def mean_seconds(contestants: Mapping[str, Callable[[_Case], float]], cases: list[_Case]) -> dict[str, float]:
    """Each one's processor time for a case: the mean over the cases, in the median round.

    They take turns at each case, so that a busy moment hurts them alike.
    """
    for contestant in contestants.values():
        contestant(design_cases()[1])  # this loads the modules and the compiled kernels
    seconds = np.zeros((_ROUNDS, len(contestants)))
    for own in seconds:
        for case in cases:
            indices = []
            for position, contestant in enumerate(contestants.values()):
                start = time.process_time()
                pf = contestant(case)
                own[position] += (time.process_time() - start) / len(cases)
                indices.append(-ndtri(pf))
            assert np.ptp(indices) < _SAME_INDEX, (case, indices)
    return dict(zip(contestants, np.median(seconds, axis=0).tolist(), strict=True))


def rows() -> Iterator[str]:
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.SetThreadsNumber(1)
    sampling, sorm = "OpenTURNS' FORM and importance sampling", "OpenTURNS' SORM"
    theirs = {sampling: _their_sampling, sorm: _their_sorm}
    works = [
        (f"{work}{suffix}", partial(_ours, effort, methods), against, target)
        for suffix, methods in (("", _FORMULAS), (", with the default `methods`", _DEFAULT_METHODS))
        for work, effort, against, target in (
            ("checked to 1%", Effort(), sampling, 0.5),
            ("checked, and all 29 sensitivities", Effort(sensitivities=True), sampling, 1),
            ("SORM alone", Effort(verify=False), sorm, 1),
        )
    ]
    seconds = mean_seconds(theirs | {work: solve for work, solve, _, _ in works}, design_cases()[::_EVERY])
    for work, _, against, target in works:
        yield at_most(work, seconds[work], against, seconds[against], target)
