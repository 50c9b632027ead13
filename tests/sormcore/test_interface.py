import dataclasses

import numpy as np
import pytest

import sormcore as sc

SURFACE = sc.Paraboloid(3, [0.1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sc.Paraboloid(np.nan, [1]), "beta must be finite"),
        (lambda: sc.Paraboloid("3", [1]), "beta must hold real numbers"),
        (lambda: sc.Paraboloid(3, [1j]), "eigenvalues must hold real numbers"),
        (lambda: sc.Paraboloid(3, np.eye(2)), "eigenvalues must be one-dimensional"),
        (lambda: sc.Paraboloid.from_matrix(3, [[1, 2], [0, 1]]), "matrix must be symmetric"),
        (lambda: sc.Quadric(1, [1, 2], [1]), "quadratic must match"),
        (lambda: sc.Quadric.from_axis(1, [1], 0), "semi_axis"),
        (lambda: sc.spectrum("cubik", 5, 1), "did you mean 'cubic'"),
        (lambda: sc.spectrum("cubic", 1, 1), "n must be at least 2"),
        (lambda: sc.spectrum("cubic", 2.5, 1), "n must be a whole number"),
        (lambda: sc.spectrum("cubic", 10**400, 1), "n must be finite"),
        (lambda: sc.spectrum("cubic", 1e8, 1), "n is limited to 10,000,000"),
        (lambda: sc.failure_probability(SURFACE, "brietung"), "did you mean 'breitung'"),
        (lambda: sc.failure_probability(SURFACE, "monte_carlo", sample=5), "did you mean 'samples'"),
        (lambda: sc.failure_probability(SURFACE, "monte_carlo", samples=1e14), "samples is limited"),
        (lambda: sc.failure_probability(SURFACE, "monte_carlo", rng=-1), "rng must be at least 0"),
        (lambda: sc.failure_probability(3), "surface must be"),
    ],
)
def test_bad_input_names_the_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_spectra():
    assert sc.spectrum("Cubic", n=4, trace=72) == pytest.approx([2, 16, 54])
    assert sc.spectrum("equal", n=5, trace=-2).tolist() == [-0.5] * 4
    draws = np.random.default_rng(7).random(9)
    assert sc.spectrum("uniform", n=10, trace=3, rng=7) == pytest.approx(3 * draws / draws.sum())


def test_constructors_agree():
    assert sc.Paraboloid.from_curvatures(3, [0.2, 0.6]).eigenvalues.tolist() == [0.1, 0.3]
    assert sc.Paraboloid.from_matrix(3, [[0.2, 0.1], [0.1, 0.2]]).eigenvalues == pytest.approx([0.1, 0.3])


def test_results_are_frozen_and_inputs_copied():
    beta = np.array([1.0, 2.0])
    surface = sc.Paraboloid(beta, [])
    beta[:] = 9
    estimate = sc.failure_probability(surface)
    assert estimate.reliability_index == pytest.approx([1, 2])
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimate.log_pf = 0
    with pytest.raises(ValueError, match="read-only"):
        estimate.log_pf[0] = 0


def test_a_result_prints_where_pf_underflows():
    estimate = sc.failure_probability(sc.Paraboloid(40, []), "form")
    assert repr(estimate) == "Estimate(pf=3.65589e-350, error=nan, status=ok)"
    assert estimate.reliability_index == pytest.approx(40)


def test_status_numbers_never_change():
    names = (
        "pending ok doubtful not_applicable out_of_range lost_digits not_converged failed no_failure_found"
    )
    assert [str(sc.Status(number)) for number in range(9)] == names.split()
