"""Where design points do not describe the failure domain, Gaussians are fitted to samples of it."""

import math
from dataclasses import replace

import numpy as np

from sormcore.base.checks import Floats
from sormcore.base.densities import Density, Mixture
from sormcore.design_points.survey import Survey
from sormcore.estimators.importance_sampling.density import aimed_density
from sormcore.estimators.importance_sampling.discovery import followed
from sormcore.estimators.importance_sampling.findings import Findings
from sormcore.estimators.importance_sampling.tuning import Plan
from sormcore.estimators.mixtures import fit_gaussians, tempered
from sormcore.estimators.subset_simulation import PREPARATION
from sormcore.estimators.tally import Tally
from sormcore.limit_state.budget import Steps


def learn(plan: Plan, findings: Findings) -> Steps[Findings]:
    """Locate the failures by subset simulation. Then sample and fit by turns, for as long as that pays."""
    model, began = plan.model, plan.model.calls
    with model.at_most(model.left / 2):
        findings = replace(findings, subset=plan.tuning.subset.run(model, plan.size // 2, plan.rng))
    if subset := findings.subset:
        yield findings
        findings = _with_fits(findings, _settled_fits(plan, subset.failing))
    elif findings.unexplained.size and not findings.fitted:
        findings = _with_fits(findings, _settled_fits(plan, findings.unexplained))
    yield findings
    by_subset = (
        plan.tuning.subset.calls_for(subset.log_pf, plan.target) if subset and plan.may_switch else math.inf
    )
    count = float(plan.size)
    # Fitting goes on while it has cost less than a set share of the cheaper way to finish. Then the density
    # is tested on a fresh subset simulation, and gets further Gaussians at the failures that it would miss.
    while findings.found_failure:
        pilot = findings.draw(plan, aimed_density(plan, findings), count)
        yield (findings := findings.after(pilot))
        findings = (learn_from if pilot.has_outlier else refit)(plan, findings, pilot)
        yield findings
        count *= plan.tuning.growth
        worth, by_density = (model.calls - began + count) / PREPARATION, findings.calls_to_finish(plan.target)
        if worth < min(by_density, by_subset):
            continue
        if not subset or by_density > by_subset or (missed := _unreached(plan, findings)) is None:
            break
        yield (findings := replace(findings, validated=not missed.size))
        if findings.validated or worth > by_subset:
            break
        findings = _with_fits(findings, _settled_fits(plan, missed))
    return findings


def _unreached(plan: Plan, findings: Findings) -> Floats | None:
    """Failures of a fresh subset simulation that the density would hardly meet, if they are enough to matter.

    In many dimensions a density can miss the typical failures altogether, and its own samples then give a
    small Pf with a small error. The result is None if the subset simulation found no failure.
    """
    model, tuning = plan.model, plan.tuning
    if model.n <= tuning.few_variables:
        return np.empty((model.n, 0))
    if (fresh := tuning.subset.run(model, plan.careful_size // 2, plan.rng)) is None:
        return None
    log_weights = -aimed_density(plan, findings).log_ratio(fresh.failing) - findings.log_pf
    # A share s of Pf with the weight w gets samples·s/w of the final samples. That should be at least 1.
    samples = max(findings.calls_to_finish(plan.target), findings.least_samples(plan))
    unreached = log_weights > math.log(samples * plan.target)
    return fresh.failing[:, unreached & (unreached.mean() > plan.target)]


def learn_from(plan: Plan, findings: Findings, tally: Tally) -> Findings:
    """Take in samples of which the heaviest lies in a region that the density neglects."""
    heaviest = tally.u[:, [tally.log_weights.argmax()]]
    findings = followed(plan, findings, heaviest)
    return refit(plan, _with_fits(findings, _settled_fits(plan, heaviest)), tally)


def refit(plan: Plan, findings: Findings, pilot: Tally, *, clustered: bool = True) -> Findings:
    """One step of the cross-entropy method: fit Gaussians to the pilot's weighted failures."""
    if not pilot.failures:
        return findings
    weights, effective = tempered(pilot.log_weights, plan.model.n)
    fits = fit_gaussians(pilot.u, weights, effective, plan.rng, clustered=clustered)
    return replace(findings, refitted=tuple(fits))


def with_unexplained(plan: Plan, findings: Findings) -> Findings | None:
    """Add fits to the failures that no design point explains. None if those carry too little to matter.

    A search that starts in a region with a corner, or on a steep branch of g, slides off to a known design
    point. A Markov chain that may not enter the known regions cannot, so the probability is measured where
    such chains settle.
    """
    if not findings.unexplained.size:
        return None
    if not (parts := _settled_fits(plan, findings.unexplained, outside=findings.survey)):
        return findings  # the calls ran out, so they may matter
    tally = findings.draw(plan, Mixture(parts, np.full(len(parts), 1 / len(parts))), plan.careful_size / 4)
    log_mass = np.logaddexp.reduce(tally.log_weights[findings.survey.apart(tally.u)]) - math.log(tally.count)
    matters = log_mass > findings.log_pf + math.log(plan.tuning.negligible * plan.target)
    return _with_fits(findings, parts) if matters else None


def _with_fits(findings: Findings, parts: list[Density]) -> Findings:
    return replace(findings, fitted=(*findings.fitted, *parts))


def _settled_fits(plan: Plan, failing: Floats, outside: Survey | None = None) -> list[Density]:
    """Run Markov chains from failing points until they come no nearer to the origin. Fit Gaussians there."""
    model, rng, tuning = plan.model, plan.rng, plan.tuning
    chains = math.ceil(max(plan.size / tuning.stretch / (2 if outside else 1), model.n))
    u, step = failing[:, rng.integers(failing.shape[1], size=chains)], tuning.subset.first_step

    def g(u: Floats) -> Floats:
        values = np.ones(chains)
        allowed = outside.apart(u) if outside else values > 0
        values[allowed] = model(u[:, allowed])
        return values

    with model.at_most(model.left / 2):
        for _ in range(tuning.most_stretches):
            states, _, step = tuning.subset.walk(g, u, np.zeros(chains), 0.0, tuning.stretch, step, rng)
            gains = (u**2).sum(axis=0) - (states[:, -chains:] ** 2).sum(axis=0)
            u = states[:, -chains:]
            if gains.mean() < 2 * gains.std() / math.sqrt(chains):
                break
        return fit_gaussians(states, np.ones(states.shape[1]), tuning.stretch_worth * chains, rng)
    return []
