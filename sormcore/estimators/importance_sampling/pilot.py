"""The pilot: samples that look for regions which the searches missed, and shape the sampling density."""

from dataclasses import replace

import numpy as np

from sormcore.design_points.second_order import SecondOrder
from sormcore.design_points.survey import missed_point
from sormcore.estimators.importance_sampling.discovery import discover
from sormcore.estimators.importance_sampling.findings import Findings
from sormcore.estimators.importance_sampling.learning import GOOD_VARIANCE, learn, refit, with_strays
from sormcore.estimators.setting import Setting
from sormcore.limit_state.budget import Ending, Steps

_PILOT = 0.6  # of the calls left; the rest is kept for the answer
_DISCOVERY = 0.7  # of the pilot's; the rest is kept for learning
_FAITHFUL_VARIANCE = 3.0  # the first pilot has about 2.5 where the paraboloids are the surface
_FIT_BEATS_PARABOLOID = 10  # variables, up to which one pilot has the samples for a useful fit


def run_pilot(setting: Setting, second: SecondOrder) -> Findings:
    findings = Findings(second.survey, second.log_pf, strays=np.empty((setting.model.n, 0)))
    return setting.model.as_far_as(_PILOT * setting.model.left, findings, _stages(setting, findings))


def _stages(setting: Setting, findings: Findings) -> Steps[Findings]:
    model = setting.model
    yield (findings := model.as_far_as(_DISCOVERY * model.left, findings, discover(setting, findings)))
    if not findings.common:
        if (widened := with_strays(setting, findings)) or not _design_points_suffice(setting, findings):
            findings = yield from learn(setting, widened or findings)
        elif findings.pilots[-1].variance > _FAITHFUL_VARIANCE and model.n <= _FIT_BEATS_PARABOLOID:
            findings = refit(setting, findings, findings.pilots[-1])
    yield (findings := replace(findings, ending=Ending.SETTLED))
    return findings


def _design_points_suffice(setting: Setting, findings: Findings) -> bool:
    """Whether they account for what the last pilot saw."""
    if not findings.all_candidates_known:
        return False
    survey, pilot = findings.survey, findings.pilots[-1]
    proved = (
        bool(survey.design_points or survey.system_region)
        and not survey.unproved
        and missed_point(setting.model, survey) is None
    )
    # That pilot was half wide, which doubles its variance.
    return proved and pilot.variance < 2 * GOOD_VARIANCE
