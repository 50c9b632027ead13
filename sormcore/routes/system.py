"""The routes for a system. Each mode is searched by itself, and the whole is checked as any g is."""

import math
from dataclasses import replace

import numpy as np

from sormcore.base.checks import Flags, Floats
from sormcore.base.estimate import Status
from sormcore.base.normal import generalised_index
from sormcore.design_points.second_order import SecondOrder, combine, unsearched
from sormcore.design_points.survey import Survey
from sormcore.diagnostics.verdict import checked, given_up, unchecked, without_values
from sormcore.effort import Effort
from sormcore.estimators.active_learning.estimate import by_surrogate
from sormcore.estimators.active_learning.learning import Learner
from sormcore.estimators.answer import Answer
from sormcore.estimators.line_sampling.estimate import by_lines, calls_for_lines
from sormcore.estimators.result import Check
from sormcore.limit_state.budget import Ending
from sormcore.limit_state.differences import length
from sormcore.limit_state.model import Model
from sormcore.limit_state.outcomes import GivenUp
from sormcore.routes import single
from sormcore.routes.single import Evidence
from sormcore.surrogates.experimental_design import Memory
from sormcore.surrogates.problem import StandIn
from sormcore.surrogates.threads import one_thread
from sormcore.systems.alone import mode_model
from sormcore.systems.confirm import confirmed
from sormcore.systems.each import each_mode
from sormcore.systems.faces import Face, Searched, search_modes
from sormcore.systems.outline import Outline
from sormcore.systems.results import FailureMode, SystemFindings

_FOR_MODES, _FOR_INTERSECTIONS = 0.4, 0.2  # shares of the calls that are left, when sampling is to follow
_LEAST_FOR_EACH = 20_000  # calls for the modes' own probabilities; or as many as the system's took
_MOST_LEARNT = 40  # outputs of a surrogate; each is a regression of its own
_STAND_IN_SAMPLES = 20_000
_SAMPLES_FOR_A_CENTRE = 2000  # whose mean is the direction of a mode that has no design point
_OVERLAP_ERROR = 0.25  # of the overlap between modes, which lines take from planes


def by_sampling(
    model: Model, effort: Effort, searching: np.random.Generator, sampling: np.random.Generator
) -> Evidence:
    second, check, findings = unsearched(model.n), None, None
    try:
        origin = model.at(np.zeros(model.n))
        model.try_arrays()
        model.announce("searching each mode")
        found, outline = _searched(model, _FOR_MODES if effort.verify else 1 - _FOR_INTERSECTIONS, searching)
        second = _second_order(model, origin, found, outline)
        verdict = without_values(model)
        if verdict is None and effort.verify:
            verification = single.verified(
                model, replace(second, log_pf=outline.log_pf), effort.target_error, sampling
            )
            second = replace(second, survey=verification.survey)
            verdict = checked(model, second, verification, effort.target_error)
            check = verification.check if verdict.error else None
        verdict = verdict or unchecked(model, second)
        model.announce("sampling each mode", verdict.log_pf, verdict.error)
        modes = each_mode(
            model, found, check, effort.target_error, max(_LEAST_FOR_EACH, model.calls), sampling
        )
        findings = _findings(model, found, outline, modes)
    except GivenUp as reason:
        verdict = given_up(model, str(reason))
    return replace(single.with_cautions(model, effort, Evidence(verdict, second, check)), system=findings)


def _searched(model: Model, share: float, rng: np.random.Generator) -> tuple[Searched, Outline]:
    assert model.system is not None
    found = search_modes(model, share * model.left, rng)
    return found, Outline.of(model, model.system.gate, found, max(_FOR_INTERSECTIONS, share) * model.left)


def _second_order(model: Model, origin: float, found: Searched, outline: Outline) -> SecondOrder:
    """There is no estimate if a mode has a part that its design points leave out."""
    assert model.system is not None
    ending = Ending.OUT_OF_CALLS if found.cut_short else Ending.SETTLED
    survey = Survey(model.n, origin, ending=ending, sketch=outline if outline.cuts else None)
    whole = model.system.gate.modes.isdisjoint(found.unresolved)
    return replace(combine(survey), log_pf=outline.log_pf if whole else math.nan)


def _findings(model: Model, found: Searched, outline: Outline, modes: list[FailureMode]) -> SystemFindings:
    assert model.system is not None
    return SystemFindings(model.system.names, found.faces, outline, modes)


def frugally(
    model: Model,
    effort: Effort,
    memory: Memory | None,
    searching: np.random.Generator,
    sampling: np.random.Generator,
) -> Evidence:
    assert model.system is not None
    count = len(model.system.names)
    series = model.system.gate.modes == {
        k for k, alone in enumerate(model.system.gate.sufficient(count)) if alone
    }
    try:
        if model.n <= single.FEW_VARIABLES and model.outputs_of_a_call <= _MOST_LEARNT:
            return _by_surrogate(model, effort, memory, sampling)
        if series and not model.space.discrete and model.left >= count * calls_for_lines(model):
            return _by_lines(model, effort, sampling)
    except GivenUp as reason:
        return Evidence(given_up(model, str(reason)), unsearched(model.n))
    found = by_sampling(model, effort, searching, sampling)
    if found.verdict.status != Status.OK:
        return found
    doubt = "So few calls cannot rule out a further part of a mode, and the error does not allow for one."
    return replace(
        found,
        verdict=replace(found.verdict, status=Status.DOUBTFUL, warnings=(doubt, *found.verdict.warnings)),
    )


def _by_surrogate(model: Model, effort: Effort, memory: Memory | None, rng: np.random.Generator) -> Evidence:
    """The design points and the modes' probabilities are those of the surrogate, and cost no call."""
    answer = by_surrogate(Learner(model, effort.target_error, effort.batch or 1, effort.verify, rng, memory))
    stand_in = answer.stand_in
    if stand_in is None or stand_in.outputs is None:
        return single.concluded(model, effort, answer, combine(answer.survey))
    with one_thread():
        imagined = stand_in.model()
        origin = imagined.at(np.zeros(model.n))
        found, outline = _searched(imagined, 1 - _FOR_INTERSECTIONS, rng)
        imagined = stand_in.model()
        check = _sampled(imagined, stand_in, answer, rng) if effort.verify else None
        modes = each_mode(
            imagined,
            found,
            check,
            effort.target_error / 3,
            imagined.left,
            rng,
            lambda u: _unsure(stand_in, u),
        )
    second = _second_order(model, origin, replace(found, cut_short=False), outline)
    uncounted = [[replace(face, calls=0) for face in faces] for faces in found.faces]
    evidence = single.concluded(
        model,
        effort,
        answer,
        replace(second, survey=replace(second.survey, origin_value=answer.survey.origin_value)),
    )
    if effort.verify and stand_in.known:
        modes = confirmed(model, stand_in.model(), stand_in.known.u, found.faces, modes)
    return replace(evidence, system=_findings(model, replace(found, faces=uncounted), outline, modes))


def _sampled(imagined: Model, stand_in: StandIn, answer: Answer, rng: np.random.Generator) -> Check | None:
    u = stand_in.density.draw(min(_STAND_IN_SAMPLES, imagined.left // 3), rng)
    if not (u := u[:, ~(imagined(u) > 0)]).size or answer.log_pf is None:
        return None
    log_weights = -stand_in.density.log_ratio(u)
    return Check(
        "", answer.log_pf, 0, 0, 0, True, u, np.exp(log_weights - log_weights.max()), stand_in.density
    )


def _unsure(stand_in: StandIn, u: Floats) -> Flags:
    assert stand_in.wavering is not None
    true = stand_in.true
    x, parameters = true.space.to_physical(u), true.problem.parameters
    signs = np.array([true.split(x, parameters, outputs) > 0 for outputs in stand_in.wavering(u)])
    return np.asarray(signs.any(axis=0) & ~signs.all(axis=0))


def _by_lines(model: Model, effort: Effort, rng: np.random.Generator) -> Evidence:
    """A series system in many variables: lines for each mode, less the overlap of equally likely planes."""
    assert model.system is not None
    names, survey = model.system.names, Survey(model.n, model.at(np.zeros(model.n)), ending=Ending.SETTLED)
    model.try_arrays()
    answers, seen = [], []
    for mode in range(len(names)):
        alone = mode_model(model, mode, model.left / (len(names) - mode))
        answers.append(by_lines(alone, effort.target_error, effort.batch or 1, effort.verify, rng))
        seen.append(True in alone.nearest)
        model.has_values |= alone.has_values
    every = np.arange(model.n)
    faces = [
        [
            Face(mode, site.patch.alpha, site.patch.beta, every, site.patch, site.calls)
            for site in answer.survey.design_points
            if site.patch
        ]
        for mode, answer in enumerate(answers)
    ]
    counted = sorted(model.system.gate.modes)
    outline = Outline.of_faces(model.n, [face for mode in counted for face in faces[mode]])
    answer = _union(survey, {names[mode]: (answers[mode], seen[mode]) for mode in counted}, effort)
    modes = [
        FailureMode(
            own.log_pf,
            own.error,
            min(1.0, math.exp(own.log_pf - answer.log_pf))
            if own.log_pf is not None and answer.log_pf is not None and mode in counted
            else None,
        )
        for mode, own in enumerate(answers)
    ]
    evidence = single.concluded(model, effort, answer, replace(combine(survey), log_pf=outline.log_pf))
    return replace(evidence, system=SystemFindings(names, faces, outline, modes))


def _union(survey: Survey, answers: dict[str, tuple[Answer, bool]], effort: Effort) -> Answer:
    """`answers` has each mode's, and whether it was seen to fail."""
    planes: list[Face] = []
    errors, warnings = [], []
    for name, (answer, seen) in answers.items():
        if answer.log_pf is None or answer.stand_in is None:
            if seen:
                return Answer(survey, Status.NOT_CONVERGED, (f"Mode {name}: {answer.warnings[0]}",))
            warnings.append(f"Mode {name} was not seen to fail, and is left out. {answer.warnings[0]}")
            continue
        centre = answer.stand_in.density.draw(_SAMPLES_FOR_A_CENTRE, np.random.default_rng(0)).mean(axis=1)
        way = (
            answer.survey.sites[0].patch.alpha
            if answer.survey.sites and answer.survey.sites[0].patch
            else centre / length(centre)
        )
        planes.append(Face(len(planes), way, generalised_index(answer.log_pf), np.empty(0, np.intp)))
        errors.append((answer.log_pf, answer.error))
        warnings += (
            [f"Mode {name}: {answer.warnings[-1]}"] if answer.error is None and answer.warnings else []
        )
    if not planes:
        return Answer(survey, Status.NOT_CONVERGED, tuple(warnings))
    log_pf = Outline.of_faces(survey.n, planes).log_pf
    if not effort.verify:
        return Answer(survey, Status.DOUBTFUL, tuple(warnings), "sorm_unchecked", log_pf)
    if any(error is None for _, error in errors):
        return Answer(survey, Status.DOUBTFUL, tuple(warnings), "line_sampling", log_pf)
    parts = np.exp([log - log_pf for log, _ in errors])
    error = math.hypot(length(parts * [own for _, own in errors]), _OVERLAP_ERROR * (parts.sum() - 1))
    doubt = (
        f"In {survey.n:,} variables so few calls cannot rule out a further part of a mode, and the error "
        "does not allow for one. The sampling route looks further."
    )
    return Answer(survey, Status.DOUBTFUL, (*warnings, doubt), "line_sampling", log_pf, error)
