"""The frugal route in few variables: what the surrogate comes to, and how far that can be trusted."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sormcore.base.diagnostic import Diagnostic
from sormcore.design_points.starts import explore, follow, from_origin
from sormcore.design_points.survey import Site, Survey
from sormcore.estimators.active_learning.learning import CONFIRMATIONS, Learner, Learnt
from sormcore.estimators.active_learning.rounding import rounding_effect
from sormcore.estimators.answer import Answer, short_of_target
from sormcore.estimators.faults import tolerated_share, too_likely
from sormcore.limit_state.budget import Ending
from sormcore.limit_state.outcomes import GivenUp
from sormcore.surrogates.experimental_design import Records
from sormcore.surrogates.problem import StandIn
from sormcore.surrogates.threads import one_thread

_MOST_UNPROBED = 0.1  # of the imagined modes
# Until it is confirmed, a surrogate's own doubt is a fit to few points and too small. So it counts twice,
# beside an error that starts at 100% and falls with each prediction that is tried.
_UNSETTLED, _UNTESTED = 2.0, 1.0
_CLEARLY = 10
_OTHER_ROUTE = "Try the sampling route, with expensive off."
_SEARCH_CALLS, _SEARCH_CALLS_FOR_EACH_VARIABLE = 2000, 500  # of the surrogate, which bound our own time
_RIPPLE = 1.0  # standard deviations; minima that lie closer are ripples of the fit
_SUPPORT = 0.5  # standard deviations, within which a call bears a design point out
_FOLLOWED = 300  # failing samples, from which searches start that the spread ones did not explain


def by_surrogate(learner: Learner) -> Answer:
    model = learner.model
    with one_thread():
        model.announce("first calls")
        records = learner.first_records()
        nothing = Survey(model.n, float(records.g[0]))
        if len(records) <= model.n or records.valued.sum() < 2:
            reason = (
                "g has a value at too few points"
                if model.left
                else "the budget of calls is too small. Raise max_calls"
            )
            code = "not_converged" if model.left else "out_of_calls"
            return Answer.missing(nothing, code, f"No surrogate could be fitted: {reason}.")
        state = learner.start(records)
        state = model.as_far_as(model.left, state, learner.steps(state))
        if not state.finished and not state.correction:
            state = learner.probes(learner.enlarged(state))[0]
        if learner.memory:
            state.records.commit(model, learner.memory, confirmed=state.confirmed >= CONFIRMATIONS)
        if state.population.log_pf == -math.inf or (
            state.finished and not (state.correction or state.records.failing.any())
        ):
            return _no_failure(state, nothing)
        stand_in = replace(
            state.surrogate.stand_in(state.population.density), known=state.records[state.records.valued]
        )
        return replace(_answer(learner, state, _survey(stand_in, state, learner.rng)), stand_in=stand_in)


def _no_failure(state: Learnt, survey: Survey) -> Answer:
    if state.records.failing.any():
        message = f"g has failed at some calls, but the surrogate found no region around them. {_OTHER_ROUTE}"
        return Answer.missing(survey, "not_converged", message)
    if not state.finished or state.unprobed > _MOST_UNPROBED:
        message = "The budget of calls ran out before a failure was found. Raise max_calls."
        return Answer.missing(survey, "out_of_calls", message)
    message = (
        "No failure region was found: g was positive at every point tried. Failure may be impossible, or too "
        "remote or too small for so few calls. Failure is g <= 0; check its sign and units."
    )
    return Answer.missing(survey, "no_failure_found", message)


def _answer(learner: Learner, state: Learnt, survey: Survey) -> Answer:
    model, population, correction = learner.model, state.population, state.correction
    void = float(population.weights @ population.judged.void)
    if void > _CLEARLY * tolerated_share(learner.target) and not model.faults_fail:
        raise GivenUp(too_likely(void * math.exp(population.log_pf)))
    error = _error(state)
    answer = Answer(survey, tuple(_doubts(learner, state, error)), error=error)
    if void > learner.target / _CLEARLY:
        answer = answer.noting(
            Diagnostic("no_value_as_failure", f"Points with no value make up about {void:.0%} of Pf.")
        )
    answer = _with_rounding(answer, learner, state)
    if correction:
        return replace(
            answer, method="surrogate+importance_sampling", log_pf=correction.log_pf, zeros=correction.zeros
        )
    return replace(answer, method="surrogate", log_pf=population.log_pf)


def _with_rounding(answer: Answer, learner: Learner, state: Learnt) -> Answer:
    """Samples of g measure the rounded g itself. A surrogate's answer must allow for the rounding."""
    assert answer.error is not None
    step, effect = rounding_effect(learner.model, state)
    # The step may lie anywhere within that reach, and such a uniform error has this standard deviation.
    error = answer.error if state.correction else math.hypot(answer.error, effect / math.sqrt(3))
    if not (effect > learner.target or error > learner.target >= answer.error):
        return replace(answer, error=error)
    message = (
        f"The output is rounded to steps of {step:.2g}, and that noise can change Pf by up to about "
        f"{effect:.0%}. More digits would help."
    )
    return replace(answer, error=error).noting(
        Diagnostic("short_of_target" if error > learner.target else "noise", message)
    )


def _error(state: Learnt) -> float:
    error = math.hypot(state.population.doubt, state.population.sampling_error)
    if state.correction:
        error = state.correction.error
    elif not state.finished:
        untested = _UNTESTED / (1 + len(state.surprises) + state.probed / 2) / (1 + state.confirmed)
        error = math.hypot(_UNSETTLED * error, untested)
    return math.hypot(error, state.unprobed) if state.unprobed > _MOST_UNPROBED else error


def _doubts(learner: Learner, state: Learnt, error: float) -> Iterator[Diagnostic]:
    out_of_calls = learner.model.left <= learner.model.calls / _CLEARLY
    if error > learner.target and out_of_calls:
        yield short_of_target(error, learner.target)
    elif error > learner.target:
        left = f"the error stays at {error:.1%}" if error < 1 else "even the order of magnitude is in doubt"
        yield Diagnostic("surrogate_unsettled", f"The surrogate did not settle: {left}. {_OTHER_ROUTE}")
    elif not (state.finished or state.correction):
        message = f"The budget of calls ran out before {CONFIRMATIONS} predictions had held. Raise max_calls."
        yield Diagnostic("surrogate_unsettled", message)
    if state.unprobed > _MOST_UNPROBED:
        yield Diagnostic(
            "further_modes",
            f"Probes have ruled out only {1 - state.unprobed:.0%} of the further failure modes that would "
            "matter, so Pf may be larger.",
        )


def _survey(stand_in: StandIn, state: Learnt, rng: np.random.Generator) -> Survey:
    """The design points of the surrogate, by the searches that any g gets."""
    model, population = stand_in.model(), state.population
    survey = Survey(model.n, float(state.records.g[0]), ending=Ending.SETTLED)
    if stand_in.outputs is None or model.system:  # whose modes are searched one by one
        return survey
    calls = _SEARCH_CALLS + _SEARCH_CALLS_FOR_EACH_VARIABLE * model.n
    found = explore(model, from_origin(model, calls), calls, calls, rng)
    found = follow(model, found, population.typical_failures(_FOLLOWED, rng), calls)
    sites: list[Site] = []
    for site in sorted(found.sites, key=lambda site: (not site.proved, site.radius)):
        is_new = all(np.linalg.norm(site.u - other.u) > _RIPPLE for other in sites)
        if is_new and (not sites or _is_supported(site, state.records, survey.origin_fails)):
            sites.append(replace(site, calls=0))  # no search has cost a call of g
    return replace(survey, sites=tuple(sites))


def _is_supported(site: Site, calls: Records, origin_fails: bool) -> bool:
    """Far from its calls a surrogate can cross 0 where g does not, above all where g is flat."""
    beyond = site.u @ calls.u / site.radius > site.radius - _SUPPORT
    near = np.linalg.norm(calls.u - site.u[:, None], axis=0) < _SUPPORT
    return bool((near | (beyond & (calls.failing != origin_fails))).any())
