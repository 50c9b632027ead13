import math
import re

import numpy as np
import pytest
from catalogue.hard import average, from_data, standard
from scipy import stats
from scipy.special import ndtr
from solving import assert_checked, quickly

import sormcore as sc
from sormcore.limit_state.noise import measure_noise

BEAM = {
    "P": {"distribution": "gumbel", "mean": 3000, "cov": 0.2},
    "E": {"distribution": "lognormal", "mean": 210000, "cov": 0.05},
    "b": {"distribution": "normal", "mean": 50, "std": 1.5},
    "h": {"distribution": "normal", "mean": "depth", "std": 3},
    "L": {"distribution": "normal", "mean": 2000, "std": 20},
}


def beam(digits, limit=20):
    """A cantilever whose deflection, about 20, is printed with so many digits."""
    data = {
        "parameters": {"limit": limit, "depth": 100, "kappa": 2.008129},
        "variables": BEAM,
        "define": {"w": "P / E / b * (3.9999917 * (L/h)^3 + kappa * L/h)"},
        "limit_state": f"limit - floor(w * 1e{digits - 2} + 0.5) / 1e{digits - 2}",
    }
    return from_data(data)


def beam_pf(limit=20, depth=100, kappa=2.008129):
    """Without rounding: the load's tail, averaged over the other four by quadrature."""
    z, weights = np.polynomial.hermite_e.hermegauss(16)
    spread, scale = math.log1p(0.05**2), 600 * math.sqrt(6) / math.pi
    modulus = 210000 * np.exp(math.sqrt(spread) * z - spread / 2)
    e, b, h, length = np.meshgrid(modulus, 50 + 1.5 * z, depth + 3 * z, 2000 + 20 * z, sparse=True)
    load = limit * e * b / (3.9999917 * (length / h) ** 3 + kappa * length / h)
    tail = stats.gumbel_r.sf(load, 3000 - np.euler_gamma * scale, scale)
    return np.einsum("ijkl,i,j,k,l", tail, *[weights / weights.sum()] * 4)


def printed(values, digits):
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


@pytest.mark.parametrize("size", [1e-10, 1e-7, 1e-4, 1e-2])
def test_noise_is_measured(size):
    rng = np.random.default_rng(0)

    def g(u):
        return np.exp(u[0] / 2) - u[1] + size * rng.standard_normal(u.shape[1])

    origin = np.zeros(3)
    found = [measure_noise(g, np.asarray, origin, g(origin[:, None])[0], origin).size for _ in range(100)]
    # Nine correlated differences are worth about four, so one in twenty is below 0.35 of the truth.
    assert 0.6 < np.median(found) / size < 1.4
    assert np.quantile(found, 0.1) > 0.3 * size


@pytest.mark.parametrize("g", [np.exp, np.sin, lambda x: abs(x - 0.05), lambda x: x + (x > 0.05), np.sign])
@pytest.mark.parametrize("way", [1, -1])
def test_bends_kinks_and_jumps_are_not_noise(g, way):
    assert measure_noise(lambda u: g(u[0]), np.asarray, np.zeros(1), g(0.0), np.array([way])).size == 0


@pytest.mark.parametrize("digits", [7, 6, 5, 4])
def test_unchecked_sorm_of_a_rounded_g(digits):
    assert beam_pf() == pytest.approx(7.8417e-4, rel=1e-4)
    for limit in range(17, 27):
        result = quickly(beam(digits, limit), verify=False)
        assert result.pf == pytest.approx(beam_pf(limit), rel=0.05)
        assert len(result.design_points) == 1


@pytest.mark.parametrize("digits", [7, 5, 4])
def test_derivatives_of_a_rounded_g(digits):
    result = quickly(beam(digits), target_error=0.015, sensitivities=True)
    assert_checked(result, beam_pf(), 0.015)
    unchecked = quickly(beam(digits), verify=False, sensitivities=True).sensitivities
    weak = (beam_pf(kappa=2.1) - beam_pf(kappa=1.9)) / 0.2
    for name, value in {"depth": -2.919e-4, "h.mean": -2.919e-4, "limit": -4.714e-4, "kappa": weak}.items():
        found = result.sensitivities[name]
        assert abs(found.value - value) < 4 * found.standard_error
        if name != "kappa":
            assert found.error < 0.075  # over 60 solves, the largest of the three was 0.066 ± 0.002
            assert unchecked[name].value == pytest.approx(value, rel=0.05)
    assert result.sensitivities["depth"].method == "score"
    assert "noise" in result.sensitivities["limit"].note


@pytest.mark.slow
def test_derivatives_of_a_rounded_g_err_as_their_bars_claim():
    runs, true = 25, {"depth": -2.919e-4, "limit": -4.714e-4}
    results = [quickly(beam(4), seed, sensitivities=True).sensitivities for seed in range(runs)]
    for name, value in true.items():
        z = np.array([(found[name].value - value) / found[name].standard_error for found in results])
        assert abs(z.mean()) < 4 / math.sqrt(runs)
        assert stats.chi2.ppf(1e-4, runs) < (z**2).sum() < stats.chi2.isf(1e-4, runs)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda s: printed(s, 4),
        lambda s: np.float32(s).astype(float),
        lambda s: s + 1e-3 * np.sin(1e9 * s),
        lambda s: (s + 1e6) - 1e6,
    ],
    ids=["printed", "single precision", "tolerance", "cancellation"],
)
@pytest.mark.parametrize("size", [2, 30])
def test_a_noisy_demand_beside_a_smooth_capacity(spoil, size):
    def g(r, s, e):
        return 25 + 0.6 * r - spoil(22 + 0.8 * s - 0.02 * (e**2).sum(axis=0))

    problem = sc.Problem(g, {"r": stats.norm(), "s": stats.norm(), "e": [stats.norm()] * size})
    pf = average(lambda w: ndtr(-3 - 0.02 * w**2), stats.chi(size), 0, 14)
    result = quickly(problem, verify=False)
    if size > 2 and spoil(22.123) == 22.12 and not result.design_points:
        # Four digits in 32 variables are the limit: in 6 of 24 trials, no design point was proved.
        assert (result.pf, "g has noise of about" in result.warnings[0]) == (None, True)
        return
    (point,) = result.design_points
    assert point.beta == pytest.approx(3, abs=0.01)
    # In many variables the noise adds up, and a warning must then give its size.
    stated = re.search(r"could differ by about (\d+)%", str(result.warnings))
    assert result.pf == pytest.approx(pf, rel=3 * int(stated[1]) / 100 if stated and size > 2 else 0.05)


def test_a_rounded_corner_is_still_a_corner():
    result = quickly(standard("floor(1e4 * max(3 - x, 3 - y)) / 1e4"), verify=False)
    assert (result.pf, result.design_points) == (None, ())


@pytest.mark.parametrize("verify", [True, False])
@pytest.mark.parametrize("digits", [3, 2])
def test_noise_that_matters_is_named(digits, verify):
    result = quickly(beam(digits, 20.33), verify=verify)
    assert any("noise" in warning for warning in result.warnings)


def test_ties_with_a_round_limit_are_put_down_to_noise():
    result = quickly(beam(3, 20))
    assert result.status == sc.Status.DOUBTFUL
    assert "noise" in result.warnings[0]
    assert "exactly 0" in result.warnings[0]


def test_rounding_too_coarse_to_measure():
    problem = sc.Problem(lambda t: 333 - printed(t, 3), {"t": stats.norm(332, 0.15)})
    assert "noise" in quickly(problem, verify=False).warnings[-1]


def test_noise_that_the_budget_left_unmeasured():
    results = [
        quickly(standard("3 - x + 0.1*y^2"), verify=False, expensive=False, max_calls=calls)
        for calls in (20, 500)
    ]
    assert ["unmeasured" in str(result.warnings) for result in results] == [True, False]


def test_the_kinks_of_a_distribution_are_no_noise():
    x = stats.rv_histogram(([300, 400, 250, 49, 1], [0, 1, 2, 3, 5, 9]), density=False)
    assert quickly(sc.Problem(lambda x: 7 - x, {"x": x}), verify=False).pf == pytest.approx(5e-4)


@pytest.mark.parametrize(
    ("g", "slope"),
    [
        (lambda x, t: 23 - printed(20 + x, 7) + 0.01 / (1 + ((t - 20.5) / 0.5) ** 2) - 0.005, 0.01),
        (lambda x, t: 3 - x + (printed(t, 5) - 20) / 4, 0.25),
        (lambda x, t: 23 - printed(20 + x + 0.002 * (t - 20), 4), None),
    ],
    ids=["near a resonance", "rounded itself", "lost"],
)
def test_an_unchecked_derivative_is_right_or_absent(g, slope):
    problem = sc.Problem(g, {"x": stats.norm()}, {"t": 20})
    found = quickly(problem, verify=False, sensitivities=True).sensitivities["t"]
    if slope:
        assert found.beta == pytest.approx(slope, rel=0.03)
    else:
        assert (found.value, found.beta, found.note) == (None, None, "its effect is lost in the noise of g")
