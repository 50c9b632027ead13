"""A mode's function may return a vector, which stands for one mode for each component."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import sormcore as sc

VARIABLES = {"x": [stats.norm()] * 2, "y": stats.norm()}
FIRST, SECOND, ROOF = ndtr([-2.0, -2.5, -3.0])


def storey(x):
    return np.array([2 - x[0], 2.5 - x[1]])


def roof(y):
    return 3 - y


def frame(x, y):
    return {"storey": [2 - float(x[0]), 2.5 - float(x[1])], "roof": 3 - y}


@pytest.mark.parametrize("modes", [{"storey": storey, "roof": roof}, frame], ids=["several functions", "one"])
@pytest.mark.parametrize(
    ("fails", "pf"),
    [
        ("storey or roof", 1 - (1 - FIRST) * (1 - SECOND) * (1 - ROOF)),
        ("storey[1] or roof", 1 - (1 - SECOND) * (1 - ROOF)),
        ("at_least(2, storey) or roof", 1 - (1 - FIRST * SECOND) * (1 - ROOF)),
    ],
)
def test_the_system_and_its_components(modes, fails, pf):
    problem = pickle.loads(pickle.dumps(sc.Problem(modes=modes, variables=VARIABLES, fails=fails)))
    result = sc.solve(problem, target_error=0.1)
    assert abs(result.pf / pf - 1) < 4 * result.error
    assert result.modes["storey[1]"].design_point.beta == pytest.approx(2.5)


def test_every_call_is_counted():
    seen = []

    def counted(x):
        seen.append(x)
        return storey(x)

    result = sc.solve(sc.Problem(modes={"storey": counted}, variables={"x": VARIABLES["x"]}), expensive=True)
    assert list(result.modes) == ["storey[0]", "storey[1]"]
    assert result.calls == len(seen)


def test_a_vector_must_keep_its_length():
    problem = sc.Problem(
        modes={"crack": lambda y: [3 - y] * (2 if y < 1 else 3)}, variables={"y": stats.norm()}
    )
    result = sc.solve(problem)
    assert result.pf is None
    assert "gave 3 numbers for the mode 'crack', and 2 before" in result.warnings[0]
