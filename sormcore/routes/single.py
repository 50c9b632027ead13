"""The routes for one g."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sormcore.base.estimate import Status
from sormcore.base.normal import log_tail
from sormcore.design_points.screen import hints
from sormcore.design_points.second_order import SecondOrder, combine, unsearched
from sormcore.design_points.starts import explore, follow, from_origin
from sormcore.design_points.survey import Survey
from sormcore.diagnostics.checks import cautions, frugal_cautions
from sormcore.diagnostics.verdict import Verdict, checked, frugal, given_up, unchecked, without_values
from sormcore.effort import MAX_BATCH, Effort
from sormcore.estimators.active_learning.estimate import by_surrogate
from sormcore.estimators.active_learning.learning import Learner
from sormcore.estimators.answer import Answer
from sormcore.estimators.faults import probe_faults
from sormcore.estimators.importance_sampling.pilot import run_pilot
from sormcore.estimators.importance_sampling.setting import Setting
from sormcore.estimators.importance_sampling.verify import check_by_sampling
from sormcore.estimators.line_sampling.estimate import by_lines
from sormcore.estimators.result import Check, Verification
from sormcore.limit_state.budget import Ending
from sormcore.limit_state.model import Model
from sormcore.limit_state.outcomes import GivenUp
from sormcore.surrogates.experimental_design import Memory
from sormcore.surrogates.problem import StandIn
from sormcore.systems.results import SystemFindings

_LARGE_LOG_PF = math.log(0.05)  # before the further searches, Pf may still turn out to be as large as this
_SEARCH_SHARE = 0.5  # of the budget, when sampling is to follow
FEW_VARIABLES = 20  # with more, a surrogate needs more calls than lines do
_WORTH_SAMPLING = 500  # calls left, where lines have no slope to follow


@dataclass(frozen=True, eq=False)
class Evidence:
    verdict: Verdict
    second: SecondOrder
    check: Check | None = None  # the samples of the true g that the answer rests on
    stand_in: StandIn | None = None  # what the design points are those of, if not of g
    system: SystemFindings | None = None


def by_sampling(
    model: Model, effort: Effort, searching: np.random.Generator, sampling: np.random.Generator
) -> Evidence:
    second, check = unsearched(model.n), None
    try:
        second = combine(_search(model, effort, searching))
        verdict = without_values(model)
        if verdict is None and effort.verify:
            verification = verified(model, second, effort.target_error, sampling)
            second = combine(verification.survey, second)  # sampling may have found further design points
            verdict = checked(model, second, verification, effort.target_error)
            check = verification.check if verdict.error else None
        verdict = verdict or unchecked(model, second)
    except GivenUp as reason:
        verdict = given_up(model, str(reason))
    return with_cautions(model, effort, Evidence(verdict, second, check))


def with_cautions(model: Model, effort: Effort, found: Evidence) -> Evidence:
    if (verdict := found.verdict).status == Status.FAILED:
        return found
    model.announce("last checks", verdict.log_pf, verdict.error)
    doubts = cautions(model, found.second.survey, found.check, verdict.log_pf, effort.target_error)
    return replace(found, verdict=verdict.with_cautions(doubts))


def frugally(
    model: Model,
    effort: Effort,
    memory: Memory | None,
    searching: np.random.Generator,
    sampling: np.random.Generator,
) -> Evidence:
    settings = effort.target_error, effort.batch or 1, effort.verify, sampling
    try:
        few = model.n <= FEW_VARIABLES
        answer = by_surrogate(Learner(model, *settings, memory)) if few else by_lines(model, *settings)
    except GivenUp as reason:
        return Evidence(given_up(model, str(reason)), unsearched(model.n))
    # So few samples would miss a discrete variable's rare value, and not know it.
    can_sample = effort.verify and model.left >= _WORTH_SAMPLING and not model.space.discrete
    if not few and answer.log_pf is None and can_sample:
        return by_sampling(model, effort, searching, sampling)
    return concluded(model, effort, answer, combine(answer.survey))


def concluded(model: Model, effort: Effort, answer: Answer, second: SecondOrder) -> Evidence:
    verdict = without_values(model) or frugal(model, second, answer, verify=effort.verify)
    if verdict.status != Status.FAILED:
        model.announce("last checks", verdict.log_pf, verdict.error)
        found = frugal_cautions(model, second.survey, answer.zeros, verdict.log_pf, effort.target_error)
        verdict = verdict.with_cautions(found)
    return Evidence(verdict, second, stand_in=answer.stand_in)


def _search(model: Model, effort: Effort, rng: np.random.Generator) -> Survey:
    calls = model.calls + model.left * (_SEARCH_SHARE if effort.verify else 1)
    model.announce("first search")
    survey = from_origin(model, calls - model.calls)
    if effort.verify and model.has_values:
        probe_faults(model, _LARGE_LOG_PF, effort.target_error)
    model.announce("further searches", float(log_tail(survey.nearest_radius(math.inf))))
    beyond = np.empty((model.n, 0)) if effort.verify else hints(model, survey, rng.spawn(1)[0])
    if beyond is None:
        return replace(survey, ending=Ending.SETTLED)
    survey = explore(model, survey, calls - model.calls, effort.batch or MAX_BATCH, rng)
    return follow(model, survey, beyond, model.left) if beyond.size else survey


def verified(model: Model, second: SecondOrder, target: float, rng: np.random.Generator) -> Verification:
    model.announce("pilot sampling", second.log_pf)
    # Pf is likely no larger than SORM says, or than a half-space at the nearest point that has failed.
    seen = (u for u in (model.nearest.get(True), model.nearest_fault) if u is not None)
    nearest = min((float(np.linalg.norm(u)) for u in seen), default=0.0)
    probe_faults(model, float(np.fmax(second.log_pf, log_tail(nearest))), target)
    setting = Setting.of(model, target, rng)
    findings = run_pilot(setting, second)
    model.announce("sampling", findings.log_pf if findings.found_failure else None)
    return check_by_sampling(setting, findings)
