"""`solve`: search, check, and say what the answer rests on."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from sormcore.cautions import cautions
from sormcore.checking.faults import probe_faults
from sormcore.checking.pilot import run_pilot
from sormcore.checking.result import Verification
from sormcore.checking.setting import Setting
from sormcore.checking.verify import check_by_sampling
from sormcore.checks import Seed, positive_number, seed_sequence, substream, whole_number
from sormcore.design_points.laplace import Likeliest, likeliest_points
from sormcore.design_points.second_order import Methods, SecondOrder, combine, every_estimate
from sormcore.design_points.starts import explore, from_origin
from sormcore.design_points.survey import Survey
from sormcore.estimate import Status
from sormcore.methods.registry import METHODS
from sormcore.model.budget import Progress
from sormcore.model.calls import Model
from sormcore.model.outcomes import GivenUp
from sormcore.model.problem import Problem
from sormcore.normal import log_tail
from sormcore.sensitivity.choose import find_sensitivities, refuse_clashing_names
from sormcore.solution import Solution
from sormcore.verdict import checked, given_up, unchecked, without_values

TARGET_ERROR = 0.01
MAX_CALLS = 2_000_000
MAX_BATCH = 10**6
_LARGE_LOG_PF = math.log(0.05)  # before the further searches, Pf may still turn out to be as large as this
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
    batch: int | None = None

    def __post_init__(self) -> None:
        if not 1e-5 <= positive_number("target_error", self.target_error) <= 0.5:
            raise ValueError(
                f"target_error is a fraction from 1e-5 to 0.5, such as 0.01, not {self.target_error:g}"
            )
        object.__setattr__(self, "max_calls", whole_number("max_calls", self.max_calls, 1, 10**12))
        if self.batch is not None:
            object.__setattr__(self, "batch", whole_number("batch", self.batch, 1, MAX_BATCH))


def solve(
    problem: Problem,
    *,
    verify: bool = True,
    target_error: float = TARGET_ERROR,
    max_calls: int = MAX_CALLS,
    sensitivities: bool = False,
    rng: Seed = 0,
    batch: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[Progress], object] | None = None,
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
    batch
        The most searches that go side by side. By default, all that are due and that the budget allows.
    executor
        Any `concurrent.futures` executor, on which independent calls of g then run at once. It changes no
        result, and is left running. For one of processes, g must be picklable.
    progress
        Called after each call or array of calls, with an object that has `stage`, `calls`, and the estimate
        so far as `pf` and `error`. Those two are None until there is one.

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
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ValueError(f"executor must be a concurrent.futures executor, not {type(executor).__name__}")
    if progress is not None and not callable(progress):
        raise ValueError(f"progress must be a function, not {type(progress).__name__}")
    effort = Effort(verify, target_error, max_calls, sensitivities, batch)
    return solve_with(problem, effort, _EVERY_METHOD, seed_sequence(rng), executor, progress)


@np.errstate(all="ignore")  # g is tried far from where it was meant for, and every value is judged afterwards
def solve_with(
    problem: Problem,
    effort: Effort,
    methods: Methods,
    seed: np.random.SeedSequence,
    executor: Executor | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Solution:
    if effort.sensitivities:
        refuse_clashing_names(problem)
    searching, sampling, differentiating = (np.random.default_rng(substream(seed, k)) for k in range(3))
    model = Model(problem, effort.max_calls, executor, progress)
    second, check = combine(Survey(model.n, math.nan)), None
    try:
        second = combine(_search(model, effort, searching))
        verdict = without_values(model)
        if verdict is None and effort.verify:
            verification = _check(model, second, effort.target_error, sampling)
            second = combine(verification.survey, second)  # sampling may have found further design points
            verdict = checked(model, second, verification, effort.target_error)
            check = verification.check if verdict.error else None
        verdict = verdict or unchecked(model, second)
    except GivenUp as reason:
        verdict = given_up(model, str(reason))

    likeliest: Sequence[Likeliest | None] = [None] * len(second.patches)
    if verdict.status != Status.FAILED:
        model.announce("last checks", verdict.log_pf, verdict.error)
        verdict = verdict.with_cautions(
            cautions(model, second.survey, check, verdict.log_pf, effort.target_error)
        )
        likeliest = likeliest_points(model, second.patches)
    points, estimates = every_estimate(model.space, second, likeliest, methods, substream(seed, 3))
    derivatives = {}
    if effort.sensitivities and verdict.log_pf is not None:
        model.announce("sensitivities")
        derivatives = find_sensitivities(model, second, likeliest, verdict.log_pf, check, differentiating)
    answer = verdict.log_pf, verdict.error, verdict.status, verdict.method
    return Solution(*answer, model.calls, verdict.warnings, points, estimates, derivatives)


def _search(model: Model, effort: Effort, rng: np.random.Generator) -> Survey:
    calls = model.left * (_SEARCH_SHARE if effort.verify else 1)
    model.announce("first search")
    survey = from_origin(model, calls)
    if effort.verify and model.has_values:
        probe_faults(model, _LARGE_LOG_PF, effort.target_error)
    model.announce("further searches", float(log_tail(survey.nearest_radius(math.inf))))
    return explore(model, survey, calls - model.calls, effort.batch or MAX_BATCH, rng)


def _check(model: Model, second: SecondOrder, target: float, rng: np.random.Generator) -> Verification:
    model.announce("pilot sampling", second.log_pf)
    # Pf is likely no larger than SORM says, or than a half-space at the nearest point that has failed.
    seen = (u for u in (model.nearest.get(True), model.nearest_fault) if u is not None)
    nearest = min((float(np.linalg.norm(u)) for u in seen), default=0.0)
    probe_faults(model, float(np.fmax(second.log_pf, log_tail(nearest))), target)
    setting = Setting.of(model, target, rng)
    findings = run_pilot(setting, second)
    model.announce("sampling", findings.log_pf if findings.found_failure else None)
    return check_by_sampling(setting, findings)
