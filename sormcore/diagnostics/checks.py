"""The one list of checks that runs after every estimator.

The status follows from what they find, together with what the estimator and `verdict` have noted.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from sormcore.base.diagnostic import Diagnostic, gravest_first
from sormcore.base.estimate import Status
from sormcore.design_points.subspace import SubspaceApproximation
from sormcore.design_points.survey import Survey
from sormcore.diagnostics import behaviour, inputs
from sormcore.diagnostics.case import Case
from sormcore.diagnostics.measured import measured_variables
from sormcore.diagnostics.verdict import disagreement
from sormcore.estimators.answer import Answer
from sormcore.limit_state.model import Model


def points_with_no_value(case: Case) -> Iterator[Diagnostic]:
    model, share = case.model, case.answer.undefined
    if not model.fault:
        return
    if not model.faults_fail:
        remark = (
            f"Such points {'seem' if share is None else 'are'} too unlikely to matter, and count as failures."
        )
    elif share is not None:
        remark = f"Such points count as failures, as on_error says, and make up {share:.1%} of Pf."
    else:
        remark = "Such points count as failures, as on_error says."
    yield Diagnostic("no_value_as_failure", _about_the_fault(model, remark))


def sorm_agrees(case: Case) -> Iterator[Diagnostic]:
    return disagreement(
        case.model, case.second, case.answer, "sampling" if case.answer.samples else "the answer"
    )


def slight_curvatures(case: Case) -> Iterator[Diagnostic]:
    for quadratic in case.second.quadratics[:1]:
        if isinstance(quadratic, SubspaceApproximation) and quadratic.rest.count:
            yield Diagnostic(
                "slight_curvatures",
                f"{quadratic.measured.size:,} curvatures were measured one by one. Of the other "
                f"{quadratic.rest.count:,}, probes gave only the sum and the sum of squares. So the methods "
                "that need the whole spectrum, such as Pearson's fit and min_curvature, have no value.",
            )


CHECKS: tuple[Callable[[Case], Iterator[Diagnostic]], ...] = (
    points_with_no_value,
    sorm_agrees,
    slight_curvatures,
    inputs.ignored_inputs,
    inputs.approximated_variables,
    inputs.untrusted_tails,
    measured_variables,
    behaviour.noise,
    behaviour.exact_zeros,
    behaviour.no_slope,
    behaviour.kept_state,
    behaviour.poles,
    inputs.model_of_a_file,
)


def diagnosed(case: Case) -> Answer:
    """The answer with all its diagnostics, the gravest first. A check that runs out of calls is cut short."""
    model, answer = case.model, _refused(case.model, case.answer) or case.answer
    found = list(answer.diagnostics)
    # Where g is broken, the checks would spend calls on it and bury the message that says so.
    if answer.status != Status.FAILED:
        model.announce("last checks", answer.log_pf, answer.error)
        for check in CHECKS:
            with model.until_out_of_calls():
                found += check(replace(case, answer=answer))
    return replace(answer, diagnostics=gravest_first(found))


def given_up(model: Model, survey: Survey, reason: str) -> Answer:
    return Answer.missing(survey, "no_value", _about_the_fault(model, reason) if model.fault else reason)


def needs_sampling(model: Model, survey: Survey) -> Answer | None:
    """SORM alone holds a discrete variable at one value, and would miss a rare load altogether."""
    if not model.space.discrete:
        return None
    message = (
        f"{model.space.labels[model.space.discrete[0]]} is discrete, so SORM alone gives no answer. Leave "
        "verify on, with a budget of calls that allows the check."
    )
    return Answer.missing(survey, "no_design_point", message)


def _refused(model: Model, answer: Answer) -> Answer | None:
    """What takes the answer's place, if the calls show that no estimator could have given one."""
    if answer.status == Status.FAILED:
        return None
    if model.fault and not model.has_values:  # whatever `on_error` says, such a g is broken
        message = f"{model.fault}, and had no value at any other point tried.{model.fault_detail}"
        return Answer.missing(answer.survey, "no_value", message)
    if answer.log_pf is None and model.fault and not model.faults_fail:
        hint = "If such a point has failed, set on_error to failure."
        return given_up(model, answer.survey, hint).noting(*answer.diagnostics)
    return needs_sampling(model, answer.survey) if answer.method == "sorm_unchecked" else None


def _about_the_fault(model: Model, remark: str) -> str:
    return f"{model.fault}. {remark}{model.fault_detail}"
