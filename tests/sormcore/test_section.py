"""The plane that a report draws, against limit states whose sections are known."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import sormcore as sc
from sormcore.internal import Effort, Running, Trail, section_of, solve_in_detail

N = 5
TURN = np.linalg.qr(np.random.default_rng(0).standard_normal((N, N)))[0]


def paraboloid(u):
    y = TURN @ u
    return 3 - y[0] + 0.05 * y[1] ** 2 - 0.1 * y[2] ** 2


def section(problem, spare, **effort):
    trail = Trail(N)
    running, seed = Running(witness=trail), np.random.SeedSequence(0)
    result, workings = solve_in_detail(problem, Effort(**effort), {}, seed, running)
    return result, section_of(workings, trail, spare)


def test_the_plane_holds_the_design_point_and_the_bend_that_matters_most():
    _, cut = section(sc.Problem(paraboloid, {"u": [norm()] * N}), math.inf, verify=False)
    assert np.abs(TURN @ cut.axes) == pytest.approx(np.eye(N)[:, [0, 2]], abs=1e-4)
    x, y = np.meshgrid(cut.x, cut.y)
    assert cut.g == pytest.approx(3 - x - 0.1 * y**2, abs=1e-3)
    assert cut.paraboloids[0] == pytest.approx(cut.g, abs=1e-2)
    assert cut.design_points.ravel() == pytest.approx([3, 0], abs=1e-4)


def test_a_system_is_cut_through_its_two_nearest_modes():
    modes = {"a": lambda u: 3 - u[1], "b": lambda u: 1e6 * (3.2 - u[3]), "c": lambda u: 5 - u[0]}
    _, cut = section(sc.Problem(None, {"u": [norm()] * N}, modes=modes), math.inf, verify=False)
    assert pytest.approx(np.diag([3, 3.2]), abs=1e-4) == cut.design_points.T
    x, y = np.meshgrid(cut.x, cut.y)
    clear = np.minimum(abs(x - 3), abs(y - 3.2)) > 1e-3
    assert ((cut.g <= 0) == ((x > 3) | (y > 3.2)))[clear].all()


@pytest.mark.parametrize("spare", [0, 1000])
def test_no_more_calls_than_are_spare(spare):
    made = []
    problem = sc.Problem(lambda u: made.append(u) or paraboloid(u), {"u": [norm()] * N}, vectorized=False)
    result, cut = section(problem, spare, verify=False)
    assert len(made) - result.calls == cut.further_calls <= spare
    assert (cut.g is None) == (spare == 0)


def test_a_trail_keeps_every_stage_of_many_calls():
    trail, numbers = Trail(1), np.arange(100_000.0)
    for batch in np.split(numbers, [1, 2, 5, 3000, 3001, 70_000]):
        trail(batch[None], batch)
    assert trail.g.tolist() == trail.u[0].tolist() == numbers[::64].tolist()
