"""`solve`: search, check, and say what the answer rests on."""

from dataclasses import dataclass

import numpy as np

from sormcore.cautions import cautions
from sormcore.checking.pilot import Pilot
from sormcore.checking.verify import check_by_sampling
from sormcore.checks import Seed, positive_number, seed_sequence, substream, whole_number
from sormcore.design_points.second_order import Methods, SecondOrder
from sormcore.design_points.survey import Survey
from sormcore.estimate import Status
from sormcore.methods.registry import METHODS
from sormcore.model.calls import Model
from sormcore.model.problem import Problem
from sormcore.sensitivity.choose import find_sensitivities, refuse_clashing_names
from sormcore.solution import Solution
from sormcore.verdict import Verdict, checked, unchecked

TARGET_ERROR = 0.01
MAX_CALLS = 2_000_000
# On a paraboloid the samplers only repeat `exact`, so they get a short run.
_EVERY_METHOD = {
    name: (name, {"samples": 10**4} if method.samples else {}) for name, method in METHODS.items()
}


@dataclass(frozen=True)
class Effort:
    verify: bool = True
    target_error: float = TARGET_ERROR
    max_calls: int = MAX_CALLS
    sensitivities: bool = False

    def __post_init__(self) -> None:
        if not 1e-5 <= positive_number("target_error", self.target_error) <= 0.5:
            raise ValueError(
                f"target_error is a fraction from 1e-5 to 0.5, such as 0.01, not {self.target_error:g}"
            )
        object.__setattr__(self, "max_calls", whole_number("max_calls", self.max_calls, 1, 10**12))


def solve(
    problem: Problem,
    *,
    verify: bool = True,
    target_error: float = TARGET_ERROR,
    max_calls: int = MAX_CALLS,
    sensitivities: bool = False,
    rng: Seed = 0,
) -> Solution:
    """The probability that `problem` fails.

    Design points are searched for and given every second-order method. Then the true g is sampled, around
    those points and widely, until the estimate meets `target_error`. No check can rule out a failure region
    that no sample reaches; the documentation's page on solving says more.

    Parameters
    ----------
    verify
        False skips the sampling, for expensive models. The answer is then SORM alone, and labelled unchecked.
    target_error
        The relative standard error to reach.
    max_calls
        The most points at which g is evaluated, for everything together.
    sensitivities
        Whether to add the derivatives of Pf by each parameter, mean and standard deviation.
    rng
        A seed or generator. The default makes a call repeatable; None takes fresh entropy.

    Returns
    -------
    Solution
        Its `pf` is None if there is no answer, and its `warnings` say why. An error in g does not raise.

    Examples
    --------
    >>> import scipy.stats, sormcore as sc
    >>> variables = {"r": scipy.stats.norm(4, 1), "s": scipy.stats.norm(2, 1)}
    >>> result = sc.solve(sc.Problem(lambda r, s: r - s, variables))
    >>> round(result.design_points[0].beta, 4), round(result.pf, 2)
    (1.4142, 0.08)
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not {type(problem).__name__}")
    effort = Effort(verify, target_error, max_calls, sensitivities)
    return solve_with(problem, effort, _EVERY_METHOD, seed_sequence(rng))


@np.errstate(all="ignore")  # g is tried far from where it was meant for, and every value is judged afterwards
def solve_with(problem: Problem, effort: Effort, methods: Methods, seed: np.random.SeedSequence) -> Solution:
    if effort.sensitivities:
        refuse_clashing_names(problem)
    model = Model(problem, effort.max_calls)
    searching, sampling, differentiating = (np.random.default_rng(substream(seed, k)) for k in range(3))
    survey, check = Survey(model, searching), None
    with model.at_most(max(1, model.left * (0.5 if effort.verify else 1))):
        survey.explore()
    if model.fault and not model.nearest:
        outcome = Verdict(Status.FAILED, (f"{model.fault}, and had no value at any other point tried.",))
        second = SecondOrder(survey)
    elif effort.verify:
        pilot = Pilot(survey, SecondOrder(survey).log_pf(), effort.target_error, sampling)
        pilot.run()
        check = check_by_sampling(pilot)
        second = SecondOrder(survey)  # sampling may have found further design points
        cut_short = survey.cut_short or pilot.exhausted
        outcome = checked(survey, check, second.log_pf(), effort.target_error, cut_short)
    else:
        second = SecondOrder(survey)
        outcome = unchecked(survey, second.log_pf())
    if outcome.status != Status.FAILED:
        sampled = check if outcome.error else None
        outcome = outcome.with_cautions(cautions(survey, sampled, outcome.log_pf, effort.target_error))

    second.find_likeliest()
    points, estimates = second.results(methods, substream(seed, 3))
    derivatives = {}
    if effort.sensitivities and outcome.log_pf is not None:
        derivatives = find_sensitivities(
            second, outcome.log_pf, check if outcome.error else None, differentiating
        )
    return Solution(
        outcome.log_pf,
        outcome.error,
        outcome.status,
        outcome.method,
        model.calls,
        outcome.warnings,
        points,
        estimates,
        derivatives,
    )
