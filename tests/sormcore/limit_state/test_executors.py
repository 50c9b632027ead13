import math
import pickle
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from itertools import groupby
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr
from solvers import plane
from solving import assert_checked, quickly

import sormcore as sc

RS = {"r": stats.norm(10, 1), "s": stats.gumbel_r(5, 0.5)}
XY = {"x": stats.norm(), "y": stats.norm()}


def facts(result):
    slopes = {name: found.value for name, found in result.sensitivities.items()}
    return result.log_pf, result.error, result.calls, result.warnings, slopes


@pytest.mark.parametrize(
    "g",
    [lambda r, s: r - s, lambda r, s: math.log(r / s), lambda r, s: np.min([r - s, 15 - r])],
    ids=["arrays", "floats", "mixes points"],
)
def test_an_executor_changes_no_result(g):
    problem, effort = sc.Problem(g, RS), {"target_error": 0.1, "sensitivities": True}
    with ThreadPoolExecutor(3) as executor:
        assert facts(sc.solve(problem, executor=executor, **effort)) == facts(sc.solve(problem, **effort))


@pytest.mark.slow
def test_processes():
    problem = sc.Problem(plane, XY)
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as executor:
        assert sc.solve(problem, verify=False, executor=executor).pf == pytest.approx(ndtr(-3))
        # That is the executor's error, and no fault of g.
        with pytest.raises((pickle.PicklingError, AttributeError), match="pickle"):
            sc.solve(sc.Problem(lambda x: x, XY), executor=executor)


class Rounds(Executor):
    """Counts the rounds that so many workers would take, if every call took as long."""

    def __init__(self, workers):
        self.workers, self.rounds, self.waiting, self.widest = workers, 0, [], 0

    def submit(self, function, *arguments):
        future = Future()
        future.result = lambda: self.finish() or Future.result(future)
        self.waiting.append((future, function, arguments))
        return future

    def finish(self):
        self.rounds += math.ceil(len(self.waiting) / self.workers)
        self.widest = max(self.widest, len(self.waiting))
        while self.waiting:
            future, function, arguments = self.waiting.pop()
            future.set_result(function(*arguments))


@pytest.mark.parametrize("n", [2, 5, 20])
def test_independent_calls_go_out_together(n):
    # It fails at both ends, so that further searches are needed.
    problem = sc.Problem(
        lambda e: 2.5 * n - abs(math.fsum(e) - 0.5 * n),
        {"e": [stats.logistic(0.6, 0.5)] * n},
        vectorized=False,
    )
    eight, one_search = Rounds(8), Rounds(8)
    result = sc.solve(problem, verify=False, executor=eight)
    assert eight.rounds < result.calls / 3
    assert eight.widest >= max(12 * n, n * (n + 3) // 2)  # every search's differences, and a whole Hessian
    assert sc.solve(problem, verify=False, executor=one_search, batch=1).pf == result.pf
    assert one_search.rounds > eight.rounds


def test_an_interrupt_withdraws_the_waiting_calls():
    made = []

    def g(r, s):
        made.append(time.sleep(0.001))
        return r - s

    def interrupt(progress):
        assert threading.current_thread() is threading.main_thread()
        if progress.calls == 500:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(2) as executor, pytest.raises(KeyboardInterrupt):
        sc.solve(sc.Problem(g, RS, vectorized=False), executor=executor, progress=interrupt)
    assert 500 <= len(made) < 1500  # of a pilot of 2,000


def test_progress():
    seen = []
    result = sc.solve(sc.Problem(lambda r, s: r - s, RS), progress=seen.append)
    stages = [stage for stage, _ in groupby(progress.stage for progress in seen)]
    assert stages == ["first search", "further searches", "pilot sampling", "sampling", "last checks"]
    assert [progress.calls for progress in seen] == sorted(progress.calls for progress in seen)
    assert (seen[0].pf, seen[-1].pf, seen[-1].error, seen[-1].calls) == (
        None,
        result.pf,
        result.error,
        result.calls,
    )


@pytest.mark.parametrize("argument", [{"executor": 8}, {"progress": True}, {"batch": 0}])
def test_bad_arguments(argument):
    with pytest.raises(ValueError, match=next(iter(argument))):
        sc.solve(sc.Problem(lambda x: x, XY), **argument)


def collapses(x, y):
    if y > 3.2:
        raise RuntimeError("diverged")
    return 3 - x


@pytest.mark.slow
@pytest.mark.parametrize(
    ("g", "pf"), [(collapses, 1 - ndtr(3) * ndtr(3.2)), (lambda x, y: math.sqrt(3 - x) + 0.1, ndtr(-3))]
)
def test_points_with_no_value(g, pf):
    stopped = quickly(sc.Problem(g, XY))
    assert (stopped.pf, stopped.status) == (None, sc.Status.FAILED)
    assert "set on_error to failure" in stopped.warnings[0]
    assert stopped.calls < 1000  # of the 15,000 and more that an answer takes

    counted = quickly(sc.Problem(g, XY, on_error="failure"), target_error=0.03)
    assert_checked(counted, pf, 0.03)
    assert "count as failures, as on_error says, and make up" in counted.warnings[0]


def test_a_derivative_where_the_solver_diverges():
    problem = sc.Problem(lambda x, t: np.sqrt(t - x) + 0.1, XY, {"t": 3}, on_error="failure")
    found = quickly(problem, sensitivities=True).sensitivities["t"]
    assert abs(found.value + stats.norm.pdf(3)) < 4 * found.standard_error < 0.6 * stats.norm.pdf(3)


def test_on_error_survives_pickling():
    assert pickle.loads(pickle.dumps(sc.Problem(plane, XY, on_error="failure"))).on_error == "failure"


def test_a_g_that_never_has_a_value_is_broken_whatever_on_error_says():
    result = quickly(sc.Problem(lambda x: 1 / 0, XY, on_error="failure"))
    assert (result.pf, result.status) == (None, sc.Status.FAILED)
    with pytest.raises(ValueError, match="choose from stop, failure"):
        sc.Problem(lambda x: x, XY, on_error="ignore")
