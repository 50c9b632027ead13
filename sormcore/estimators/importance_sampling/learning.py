"""Where design points do not describe the failure domain, Markov chains and fits find its shape."""

import math
from dataclasses import replace

import numpy as np

from sormcore.base.checks import Floats
from sormcore.base.densities import Density, Mixture
from sormcore.design_points.survey import Survey
from sormcore.estimators.importance_sampling.density import aimed_density
from sormcore.estimators.importance_sampling.discovery import followed
from sormcore.estimators.importance_sampling.findings import Findings
from sormcore.estimators.mixtures import fit_gaussians
from sormcore.estimators.setting import Setting
from sormcore.estimators.subset_simulation import SubsetSimulation
from sormcore.estimators.tally import Tally
from sormcore.limit_state.budget import Steps

SUBSET = SubsetSimulation()
LEAST_SAMPLES = 100  # for each level of a run that only locates the failures, which leaves ten chains
GOOD_VARIANCE = 6.0  # relative, for one sample; a plain shift to the design point has about β + ½
_ROUNDS = 8  # of drawing and fitting; what they have not learnt, more seldom do
_MOST_SIZES = 3  # pilots' worth in one round

# Steps of a walk, by how far from the likeliest failures it starts.
_FROM_TYPICAL, _FROM_OUTLIER = 20, 30
_FROM_STRAYS, _FROM_STRAYS_IN_MANY, _MANY_VARIABLES = 60, 150, 20
_KEPT_STATES = 20  # the last of each chain. So many chains make one pilot's worth
_WORTH = 3  # independent samples that those states stand for
_LEAST_CHAINS = 5
_FIRST_STRIDE = 0.5  # it adapts within a few steps
_BELOW_TARGET = 10  # times the target error, by which the probability of strays is too small to matter

_LEAST_FAILURES = 10  # to fit anything to
_TEMPERING = (1.0, 0.7, 0.5, 0.3, 0.1)  # powers of the weights
# Tempering stops at the effective samples that a fit needs, or at one in so many of the failures.
_FOR_EACH_VARIABLE, _FOR_ANY_FIT, _FAILURES_FOR_EACH = 2, 20, 4


def learn(setting: Setting, findings: Findings) -> Steps[Findings]:
    """Locate the failures by subset simulation, then draw and fit until the weights are even."""
    model = setting.model
    with model.at_most(model.left / 2):
        samples = max(LEAST_SAMPLES, setting.size // 2)
        findings = replace(findings, subset=SUBSET.run(model, samples, setting.rng))
    if subset := findings.subset:
        findings = followed(setting, findings, subset.failing)
        findings = _with_fits(findings, _settle(setting, subset.failing, _FROM_TYPICAL))
    yield findings
    if not findings.fitted and findings.survey.is_empty:
        return findings
    for round_ in range(_ROUNDS):
        count = setting.size * min(round_ + 1, _MOST_SIZES) * setting.breadth
        pilot = findings.draw(setting, aimed_density(findings), count)
        yield (findings := findings.after(pilot))
        # Each round costs calls, so each is content with a little more.
        if round_ == _ROUNDS - 1 or (round_ and pilot.variance < GOOD_VARIANCE * (1 + round_ / 2)):
            break
        yield (findings := (learn_from if pilot.has_outlier else refit)(setting, findings, pilot))
    return findings


def learn_from(setting: Setting, findings: Findings, tally: Tally) -> Findings:
    """Take in a run whose heaviest sample lies in a region that the density neglects."""
    heaviest = tally.u[:, [tally.log_weights.argmax()]]
    findings = replace(findings, pilots=(*(pilot for pilot in findings.pilots if pilot is not tally), tally))
    findings = followed(setting, findings, heaviest)
    return refit(setting, _with_fits(findings, _settle(setting, heaviest, _FROM_OUTLIER)), tally)


def refit(setting: Setting, findings: Findings, pilot: Tally) -> Findings:
    if pilot.failures < _LEAST_FAILURES:
        return findings
    needed = min(_FOR_EACH_VARIABLE * setting.model.n + _FOR_ANY_FIT, pilot.failures / _FAILURES_FOR_EACH)
    # Tempering keeps a few heavy samples from being all that is learnt from.
    for power in _TEMPERING:
        weights = np.exp(power * (pilot.log_weights - pilot.log_weights.max()))
        effective = weights.sum() ** 2 / (weights @ weights)
        if effective > needed:
            break
    return replace(findings, refitted=tuple(fit_gaussians(pilot.u, weights, effective, setting.rng)))


def with_strays(setting: Setting, findings: Findings) -> Findings | None:
    """The findings with fits to the strays, or None if those carry too little to matter.

    A search that starts in a region with a corner, or on a steep branch of g, slides off to a known design
    point. A walk that may not enter the known regions cannot, and the probability is measured where it ends.
    """
    if not findings.strays.size:
        return None
    steps = _FROM_STRAYS if setting.model.n < _MANY_VARIABLES else _FROM_STRAYS_IN_MANY
    parts = _settle(setting, findings.strays, steps, setting.care / 2, outside=findings.survey)
    if not parts:
        return findings  # the calls ran out, so they may matter
    tally = findings.draw(
        setting, Mixture(parts, np.full(len(parts), 1 / len(parts))), setting.care * setting.size / 2
    )
    log_mass = np.logaddexp.reduce(tally.log_weights[findings.survey.apart(tally.u)]) - math.log(tally.count)
    matters = log_mass > findings.log_pf + math.log(setting.target / _BELOW_TARGET)
    return _with_fits(findings, parts) if matters else None


def _with_fits(findings: Findings, parts: list[Density]) -> Findings:
    return replace(findings, fitted=(*findings.fitted, *parts))


def _settle(
    setting: Setting, failing: Floats, steps: int, effort: float = 1.0, outside: Survey | None = None
) -> list[Density]:
    """Walk failing points to where failure is likely, and fit Gaussians there."""
    model, rng = setting.model, setting.rng
    chains = max(_LEAST_CHAINS, int(effort * setting.size / _KEPT_STATES * setting.breadth))
    seeds = failing[:, rng.integers(failing.shape[1], size=chains)]

    def g(u: Floats) -> Floats:
        values = np.ones(chains)
        allowed = outside.apart(u) if outside else values > 0
        values[allowed] = model(u[:, allowed])
        return values

    with model.at_most(model.left / 2):
        u = SUBSET.walk(g, seeds, np.zeros(chains), 0.0, steps, _KEPT_STATES, _FIRST_STRIDE, rng)[0]
        return fit_gaussians(u, np.ones(u.shape[1]), _WORTH * chains, rng)
    return []
