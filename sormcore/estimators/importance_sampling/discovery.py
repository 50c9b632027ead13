"""Wide samples that look for failure regions which the searches missed."""

from dataclasses import replace

import numpy as np

from sormcore.base.checks import Floats
from sormcore.base.densities import Gaussian
from sormcore.design_points.starts import follow
from sormcore.estimators.importance_sampling.density import looking_density
from sormcore.estimators.importance_sampling.findings import Findings
from sormcore.estimators.setting import Setting
from sormcore.limit_state.budget import Ending, Steps

_BLIND_SCALES = (1, 2, 3, 5, 8)  # with no candidate to go by; the widest reaches an index of about 20
_BLIND_SIZES = 2  # pilots' worth at each, since they alone decide that no failure was found
_ENOUGH_FAILURES = 20  # to start searches from
_SCOUTS_FAIL = (0.04, 0.3)  # the share of a scout's samples that should fail
_TRIALS, _TRIALS_IN_A_PILOT = 4, 20  # small draws that tune its spread, and how small they are
_NARROW, _WIDEN = 0.75, 1.2  # powers of the spread; unequal, so that the trials do not go back and forth
_WIDEST = 12.0  # much of a wider one would lie beyond where the variables have values


def discover(setting: Setting, findings: Findings) -> Steps[Findings]:
    """Sample widely and search from what fails, until that finds nothing new."""
    if findings.survey.is_empty:
        for scale in _BLIND_SCALES:
            scouts = findings.draw(
                setting, Gaussian.round(np.zeros(setting.model.n), scale), _BLIND_SIZES * setting.size
            )
            yield (findings := findings.after(scouts))
            if scouts.failures >= _ENOUGH_FAILURES:
                break
        yield (findings := followed(setting, findings, scouts.u))
    while not (findings.all_candidates_known or findings.survey.full):
        pilot, before = findings.draw(setting, looking_density(findings), setting.size), findings
        yield (findings := followed(setting, findings.after(pilot), pilot.u))
        found = _grew(before, findings)
        while not (findings.common or findings.survey.full):
            before = findings
            yield (findings := followed(setting, findings, _scout(setting, findings)))
            if not _grew(before, findings):
                break
            found = True
        settled = findings.common or not (found or findings.survey.full)
        yield (findings := replace(findings, discovery=Ending.SETTLED if settled else Ending.STILL_FINDING))
    return findings


def followed(setting: Setting, findings: Findings, failing: Floats) -> Findings:
    """After searches from those failures, on half of the calls left. What they do not explain is kept."""
    survey = follow(setting.model, findings.survey, failing, setting.model.left / 2)
    strays = survey.unexplained(np.hstack([findings.strays, failing]))[:, -setting.size :]
    return replace(findings, survey=survey, strays=strays)


def _grew(before: Findings, after: Findings) -> bool:
    return len(after.survey.candidates) > len(before.survey.candidates)


def _scout(setting: Setting, findings: Findings) -> Floats:
    """Failing samples of a Gaussian so wide that some fail, but most do not.

    Where most fail, each lies in several regions at once, and a known one hides the unknown.
    """
    origin, spread, (fewest, most) = np.zeros(setting.model.n), findings.spread, _SCOUTS_FAIL
    for _ in range(_TRIALS):
        trial = findings.draw(setting, Gaussian.round(origin, spread), setting.size / _TRIALS_IN_A_PILOT)
        if fewest <= trial.failures / trial.count <= most:
            break
        spread = min(_WIDEST, spread ** (_NARROW if trial.failures > most * trial.count else _WIDEN))
    return findings.draw(setting, Gaussian.round(origin, spread), setting.care * setting.size).u
