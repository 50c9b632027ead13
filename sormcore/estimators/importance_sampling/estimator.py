"""The steps of adaptive importance sampling, and when it hands over to another estimator."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sormcore.base.normal import log_tail
from sormcore.design_points.second_order import SecondOrder
from sormcore.design_points.survey import missed_point
from sormcore.estimators.answer import UNRELIABLE, Answer
from sormcore.estimators.importance_sampling.discovery import discover
from sormcore.estimators.importance_sampling.final_run import sample_to_target
from sormcore.estimators.importance_sampling.findings import Findings
from sormcore.estimators.importance_sampling.learning import learn, refit, with_unexplained
from sormcore.estimators.importance_sampling.tuning import Plan, Tuning
from sormcore.estimators.monte_carlo import MonteCarlo
from sormcore.estimators.setting import Setting
from sormcore.limit_state.budget import Steps


@dataclass(frozen=True)
class ImportanceSampling:
    # Whether it may hand over: to Monte Carlo where failure is common, and to subset simulation where no
    # density fits.
    may_switch: bool
    tuning: Tuning = Tuning()  # noqa: RUF009  (it is frozen)

    def __call__(self, setting: Setting, second: SecondOrder) -> Answer:
        plan = Plan.of(setting, self.tuning, may_switch=self.may_switch)
        model, survey = plan.model, second.survey
        nearest = survey.nearest_radius(self.tuning.blind_indices[0])
        guess = float(log_tail(nearest)) if math.isnan(second.log_pf) else second.log_pf

        # 1. Look for further failure regions, and fit the density. Until that ends, it counts as cut short.
        findings = Findings(survey.cut_short(), guess, unexplained=np.empty((model.n, 0)))
        findings = model.as_far_as(
            self.tuning.pilot_share * model.left, findings, _prepare(plan, findings, second)
        )
        if not findings.found_failure:
            return Answer(findings.survey)
        model.announce("sampling", findings.log_pf)

        # 2. Hand over, if another estimator is cheaper or safer.
        if self.may_switch and findings.is_common(plan):
            return MonteCarlo()(plan, replace(second, survey=findings.survey))
        if self.may_switch and findings.subset and not findings.validated:
            return self.tuning.subset.repeated(plan, findings.survey, findings.subset)

        # 3. Sample to the target.
        method = "subset_simulation+" * bool(findings.subset and self.may_switch) + "importance_sampling"
        answer = sample_to_target(plan, findings, method)
        return answer if findings.covers_the_failures else answer.noting(UNRELIABLE)


def _prepare(plan: Plan, findings: Findings, second: SecondOrder) -> Steps[Findings]:
    model = plan.model
    worth = plan.tuning.subset.worth_preparing(findings.log_pf, plan.target) - model.calls
    calls = min(
        max(worth, plan.tuning.looking_pilots * plan.careful_size), plan.tuning.pilot_share * model.left
    )
    yield (findings := model.as_far_as(calls, findings, discover(plan, findings)))
    if not findings.is_common(plan):
        widened = (
            with_unexplained(plan, findings) if findings.all_found and not findings.survey.is_empty else None
        )
        if widened or not _design_points_suffice(plan, findings):
            findings = yield from learn(plan, widened or findings)
        elif model.n <= plan.tuning.easy_fit:
            clustered = not _is_one_paraboloid(plan, findings)
            findings = refit(plan, findings, findings.pilots[-1], clustered=clustered)
    yield (findings := replace(findings, survey=replace(findings.survey, ending=second.survey.ending)))
    return findings


def _design_points_suffice(plan: Plan, findings: Findings) -> bool:
    """Whether they are all smooth, and account for the failures that the last pilot has met."""
    survey = findings.survey
    if not (findings.all_found and (survey.design_points or survey.system_region)) or survey.unproved:
        return False
    even = findings.pilots[-1].variance * (1 - plan.tuning.looking_share) < plan.tuning.even_variance
    return even and missed_point(plan.model, survey) is None


def _is_one_paraboloid(plan: Plan, findings: Findings) -> bool:
    """Whether there is a single design point, and the last pilot bears out the Pf of its paraboloid."""
    survey = findings.survey
    alone = len(survey.candidates) == 1 and not survey.system_region
    return alone and abs(findings.pilots[-1].log_pf - findings.guess) < plan.tuning.borne_out
