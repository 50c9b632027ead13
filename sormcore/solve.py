"""`solve`: search, check, and say what the answer rests on."""

from dataclasses import dataclass

import numpy as np

from sormcore.cautions import cautions
from sormcore.checking.pilot import run_pilot
from sormcore.checking.setting import Setting
from sormcore.checking.verify import check_by_sampling
from sormcore.checks import Seed, positive_number, seed_sequence, substream, whole_number
from sormcore.design_points.laplace import likeliest_points
from sormcore.design_points.second_order import Methods, combine, every_estimate
from sormcore.design_points.starts import explore
from sormcore.estimate import Status
from sormcore.methods.registry import METHODS
from sormcore.model.calls import Model
from sormcore.model.problem import Problem
from sormcore.sensitivity.choose import find_sensitivities, refuse_clashing_names
from sormcore.solution import Solution
from sormcore.verdict import checked, unchecked, without_values

TARGET_ERROR = 0.01
MAX_CALLS = 2_000_000
_SEARCH_SHARE = 0.5  # of the budget, when sampling is to follow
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
    searching, sampling, differentiating = (np.random.default_rng(substream(seed, k)) for k in range(3))

    model = Model(problem, effort.max_calls)
    survey = explore(model, model.left * (_SEARCH_SHARE if effort.verify else 1), searching)
    second, check = combine(survey), None
    verdict = without_values(model)
    if verdict is None and effort.verify:
        setting = Setting.of(model, effort.target_error, sampling)
        findings = run_pilot(setting, second)
        verification = check_by_sampling(setting, findings)
        second = combine(verification.survey, second)  # sampling may have found further design points
        verdict = checked(model, second, verification, effort.target_error)
        check = verification.check if verdict.error else None
    verdict = verdict or unchecked(model, second)
    if verdict.status != Status.FAILED:
        found = cautions(model, second.survey, check, verdict.log_pf, effort.target_error)
        verdict = verdict.with_cautions(found)

    likeliest = likeliest_points(model, second.patches)
    points, estimates = every_estimate(model.space, second, likeliest, methods, substream(seed, 3))
    derivatives = {}
    if effort.sensitivities and verdict.log_pf is not None:
        derivatives = find_sensitivities(model, second, likeliest, verdict.log_pf, check, differentiating)
    answer = verdict.log_pf, verdict.error, verdict.status, verdict.method
    return Solution(*answer, model.calls, verdict.warnings, points, estimates, derivatives)
