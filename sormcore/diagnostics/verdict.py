"""From the evidence to one answer or none, with a plain reason for every doubt."""

import math
from dataclasses import dataclass, replace

from sormcore.base.estimate import Status, format_probability
from sormcore.design_points.second_order import SecondOrder
from sormcore.design_points.survey import Survey, missed_point
from sormcore.estimators.answer import Answer
from sormcore.estimators.faults import tolerated_share, too_likely
from sormcore.estimators.result import Check, Verification
from sormcore.limit_state.budget import Ending
from sormcore.limit_state.model import Model
from sormcore.limit_state.outcomes import Caution

_AGREEMENT, _ERRORS = 0.1, 3  # SORM agrees with an answer within that in ln Pf, and so many standard errors
_MOST_ERROR = 0.3  # of samples that are not believed; a larger one would excuse any gap
_UNCHECKED = "The answer is SORM alone, unchecked: it can be wrong by any factor."
_OBSTRUCTIVE_NOISE = 1e-4  # standard deviations; with less, something else is in the way


@dataclass(frozen=True)
class Verdict:
    status: Status
    warnings: tuple[str, ...]
    method: str = "none"
    log_pf: float | None = None
    error: float | None = None

    def with_cautions(self, cautions: list[Caution]) -> "Verdict":
        """Those that put the answer in doubt come first, unless there is a reason for having none."""
        grave, others = ([c.text for c in cautions if c.doubtful == which] for which in (True, False))
        if self.log_pf is None:
            return replace(self, warnings=(*self.warnings, *grave, *others))
        status = Status.DOUBTFUL if grave else self.status
        return replace(self, status=status, warnings=(*grave, *self.warnings, *others))


def _faults(model: Model, remark: str = "") -> tuple[str, ...]:
    if not model.fault:
        return ()
    if model.faults_fail and not remark:
        remark = "Such points count as failures, as on_error says."
    return (f"{model.fault}. {remark}".strip() + model.fault_detail,)


def given_up(model: Model, reason: str) -> Verdict:
    return Verdict(Status.FAILED, _faults(model, reason) or (reason,))


def without_values(model: Model) -> Verdict | None:
    """The verdict on a g that had no value wherever it was tried. Whatever `on_error` says, it is broken."""
    if model.fault and not model.has_values:
        message = f"{model.fault}, and had no value at any other point tried.{model.fault_detail}"
        return Verdict(Status.FAILED, (message,))
    return None


def blind(model: Model) -> Verdict | None:
    """The verdict on SORM alone if a variable is discrete. It would miss a rare load altogether."""
    if not model.space.discrete:
        return None
    message = (
        f"{model.space.labels[model.space.discrete[0]]} is discrete, so SORM alone gives no answer. Leave "
        "verify on, with a budget of calls that allows the check."
    )
    return Verdict(Status.NOT_CONVERGED, (message, *_faults(model)))


def checked(model: Model, second: SecondOrder, verification: Verification, target: float) -> Verdict:
    survey, log_sorm, check = second.survey, second.log_pf, verification.check
    cut_short = Ending.OUT_OF_CALLS in (survey.ending, verification.ending)
    if check is not None and check.undefined > tolerated_share(target) and not model.faults_fail:
        return given_up(model, too_likely(math.exp(check.log_pf) * check.undefined))
    if check is None and True not in model.nearest and not cut_short and survey.is_empty:
        message = (
            f"No failure region was found in {model.calls:,} calls: g was positive at every point tried. "
            "Failure may be impossible, or too remote or too small to find. Failure is g <= 0; check its "
            "sign and units."
        )
        return Verdict(Status.FAILED if model.fault else Status.NO_FAILURE_FOUND, (*_faults(model), message))
    if check is None or not check.believable:
        return _unconfirmed(model, second, check, cut_short or model.left < model.calls / 10)

    remark = "Such points are too unlikely to matter, and count as failures."
    if model.faults_fail:
        remark = f"Such points count as failures, as on_error says, and make up {check.undefined:.1%} of Pf."
    warnings = [*_faults(model, remark)]
    if check.error > target:
        warnings.append(
            f"The budget of calls ran out at an error of {check.error:.2%}, short of the target of "
            f"{target:.2%}. Raise max_calls."
        )
    elif cut_short:
        warnings.append(
            "The budget of calls cut the search for further failure regions short. Raise max_calls."
        )
    if math.isnan(log_sorm) if model.system else not survey.design_points:
        warnings.append(f"{_no_design_point(model, survey)} The answer rests on sampling alone.")
    elif not abs(check.log_pf - log_sorm) <= _AGREEMENT + _ERRORS * check.error:
        warnings.append(
            f"SORM gives {format_probability(log_sorm)} and disagrees with sampling: the surface is not "
            f"close to the {_shapes(model)} of its design points. The answer is the sampled one."
        )
    status = Status.DOUBTFUL if check.error > target or cut_short else Status.OK
    return Verdict(status, tuple(warnings), check.method, check.log_pf, check.error)


def frugal(model: Model, second: SecondOrder, answer: Answer, *, verify: bool) -> Verdict:
    log_sorm = second.log_pf
    if answer.log_pf is None:
        broken = model.fault and not model.faults_fail
        return Verdict(Status.FAILED if broken else answer.status, (*_faults(model), *answer.warnings))
    faults = _faults(
        model, "" if model.faults_fail else "Such points seem too unlikely to matter, and count as failures."
    )
    warnings = [*answer.warnings, *faults]
    if answer.error is not None and abs(answer.log_pf - log_sorm) > _AGREEMENT + _ERRORS * answer.error:
        other = "the answer" if verify else f"the surrogate's {format_probability(answer.log_pf)}"
        warnings.append(
            f"SORM gives {format_probability(log_sorm)} and disagrees with {other}: the surface is not close "
            f"to the {_shapes(model)} of its design points."
        )
    if verify:
        return Verdict(answer.status, tuple(warnings), answer.method, answer.log_pf, answer.error)
    if math.isnan(log_sorm) and answer.method != "sorm_unchecked":
        return Verdict(
            Status.NOT_CONVERGED, ("No smooth design point was found. Leave verify on.", *warnings)
        )
    log_pf = answer.log_pf if math.isnan(log_sorm) else log_sorm
    return Verdict(Status.DOUBTFUL, (_UNCHECKED, *warnings), "sorm_unchecked", log_pf)


def _unconfirmed(model: Model, second: SecondOrder, check: Check | None, out_of_calls: bool) -> Verdict:
    """SORM's answer stands, as unchecked, only if sampling lacked the calls and did not speak against it."""
    fallback, log_sorm = unchecked(model, second), second.log_pf
    compatible = check is None or abs(check.log_pf - log_sorm) < _AGREEMENT + _ERRORS * min(
        check.error, _MOST_ERROR
    )
    if out_of_calls and compatible and fallback.log_pf is not None:
        first = "The budget of calls ran out before sampling could check the answer. Raise max_calls."
        return replace(fallback, warnings=(first, *fallback.warnings))
    reason = (
        "the budget of calls ran out. Raise max_calls"
        if out_of_calls
        else "its samples were too few or too uneven"
    )
    return Verdict(Status.NOT_CONVERGED, (f"Sampling did not converge: {reason}.", *_faults(model)))


def unchecked(model: Model, second: SecondOrder) -> Verdict:
    survey, log_sorm = second.survey, second.log_pf
    cut_short = survey.ending is Ending.OUT_OF_CALLS
    advice = "Only sampling can give an answer: leave verify on."
    if model.system and (survey.sketch or True in model.nearest):
        if math.isnan(log_sorm):
            return Verdict(
                Status.NOT_CONVERGED, (f"{_no_design_point(model, survey)} {advice}", *_faults(model))
            )
        return Verdict(Status.DOUBTFUL, (_UNCHECKED, *_faults(model)), "sorm_unchecked", log_sorm)
    if not survey.design_points:
        if model.fault and not model.faults_fail:
            hint = "If such a point has failed, set on_error to failure." * (model.nearest_fault is not None)
            return Verdict(Status.FAILED, (*_faults(model, hint), _no_design_point(model, survey)))
        seen = True in model.nearest or survey.sites or _noise_obstructs(model, survey)
        if not (seen or cut_short):
            return Verdict(Status.NO_FAILURE_FOUND, (f"No failure region was found by the search. {advice}",))
        return Verdict(
            Status.NOT_CONVERGED,
            (f"{_no_design_point(model, survey)} {'' if cut_short else advice}".strip(), *_faults(model)),
        )
    stray = survey.unproved[0].u if survey.unproved else missed_point(model, survey)
    if stray is not None or math.isnan(log_sorm):
        where = "" if stray is None else f", near {model.describe(stray)}"
        return Verdict(
            Status.NOT_CONVERGED, (f"The design points leave out a part of the surface{where}. {advice}",)
        )
    warnings = [_UNCHECKED, *_faults(model)]
    if cut_short:
        warnings.append("The budget of calls cut the search for further design points short.")
    elif survey.ending is Ending.STILL_FINDING:
        warnings.append("Nearly every search found another design point, so there are likely to be more.")
    return Verdict(Status.DOUBTFUL, tuple(warnings), "sorm_unchecked", log_sorm)


def _shapes(model: Model) -> str:
    return "paraboloids, or where modes meet the planes," if model.system else "paraboloids"


def _noise_obstructs(model: Model, survey: Survey) -> bool:
    """Where g levels out beside a variable's bound, the last digit of a float is not what is in the way."""
    noise = model.noise
    return noise.relative > _OBSTRUCTIVE_NOISE and not noise.size < 1e-12 * abs(survey.origin_value)


def _no_design_point(model: Model, survey: Survey) -> str:
    if model.system:
        return (
            "The design points give no estimate: a mode has none that describes it, or there are too many "
            "ways to fail."
        )
    if not all(site.examined for site in survey.sites):
        return "The budget of calls does not allow the curvatures that prove a design point."
    if survey.ending is Ending.OUT_OF_CALLS:
        return "The search for a design point did not converge within the budget of calls."
    if _noise_obstructs(model, survey):
        return (
            f"No design point was found, and g has noise of about {model.noise.size:.1g}, as from "
            "rounded output or a solver's tolerance. More digits would help."
        )
    if model.problem.gradient is not None:
        return "No smooth design point was found. Check that `gradient` is that of g."
    if survey.sites:
        return (
            "There is no smooth, isolated design point: the surface has a corner or a ring of nearest points."
        )
    return "The search for a design point did not converge."
