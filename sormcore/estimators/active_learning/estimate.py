"""The frugal route in few variables: what the surrogate comes to, and how far that can be trusted."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sormcore.base.estimate import Status
from sormcore.design_points.starts import explore, follow, from_origin
from sormcore.design_points.survey import Site, Survey
from sormcore.estimators.active_learning.learning import CONFIRMATIONS, Learner, Learnt
from sormcore.estimators.answer import Answer, short_of_target
from sormcore.estimators.faults import tolerated_share, too_likely
from sormcore.limit_state.budget import Ending
from sormcore.limit_state.outcomes import GivenUp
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
            return Answer(nothing, Status.NOT_CONVERGED, (f"No surrogate could be fitted: {reason}.",))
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
    elif not state.finished or state.unprobed > _MOST_UNPROBED:
        message = "The budget of calls ran out before a failure was found. Raise max_calls."
    else:
        message = (
            "No failure region was found: g was positive at every point "
            "tried. Failure may be impossible, or too remote or too small for so few calls. Failure is "
            "g <= 0; check its sign and units."
        )
        return Answer(survey, Status.NO_FAILURE_FOUND, (message,))
    return Answer(survey, Status.NOT_CONVERGED, (message,))


def _answer(learner: Learner, state: Learnt, survey: Survey) -> Answer:
    model, population, correction = learner.model, state.population, state.correction
    void = float(population.weights @ population.judged.void)
    if void > _CLEARLY * tolerated_share(learner.target) and not model.faults_fail:
        raise GivenUp(too_likely(void * math.exp(population.log_pf)))
    error = _error(state)
    doubts = list(_doubts(learner, state, error))
    notes = [f"Points with no value make up about {void:.0%} of Pf."] * (void > learner.target / _CLEARLY)
    answer = Answer(survey, Status.DOUBTFUL if doubts else Status.OK, (*doubts, *notes), error=error)
    if correction:
        return replace(
            answer, method="surrogate+importance_sampling", log_pf=correction.log_pf, zeros=correction.zeros
        )
    return replace(answer, method="surrogate", log_pf=population.log_pf)


def _error(state: Learnt) -> float:
    error = math.hypot(state.population.doubt, state.population.sampling_error)
    if state.correction:
        error = state.correction.error
    elif not state.finished:
        untested = _UNTESTED / (1 + len(state.surprises) + state.probed / 2) / (1 + state.confirmed)
        error = math.hypot(_UNSETTLED * error, untested)
    return math.hypot(error, state.unprobed) if state.unprobed > _MOST_UNPROBED else error


def _doubts(learner: Learner, state: Learnt, error: float) -> Iterator[str]:
    out_of_calls = learner.model.left <= learner.model.calls / _CLEARLY
    if error > learner.target and out_of_calls:
        yield short_of_target(error, learner.target)
    elif error > learner.target:
        left = f"the error stays at {error:.1%}" if error < 1 else "even the order of magnitude is in doubt"
        yield f"The surrogate did not settle: {left}. {_OTHER_ROUTE}"
    elif not (state.finished or state.correction):
        yield f"The budget of calls ran out before {CONFIRMATIONS} predictions had held. Raise max_calls."
    if state.unprobed > _MOST_UNPROBED:
        yield (
            f"Probes have ruled out only {1 - state.unprobed:.0%} of the further failure modes that would "
            "matter, so Pf may be larger."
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
        if all(np.linalg.norm(site.u - other.u) > _RIPPLE for other in sites):
            sites.append(replace(site, calls=0))  # no search has cost a call of g
    return replace(survey, sites=tuple(sites))
