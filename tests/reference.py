"""Expected values that do not come from the code under test."""

import json
from pathlib import Path

import mpmath as mp

DATA = Path(__file__).parent / "data"


def cases(name):
    content = json.loads((DATA / f"{name}.json").read_text())
    return next(value for value in content.values() if isinstance(value, list))


def chi_square_average(function, freedom, breaks):
    """ln E[function(w)] for w ~ χ², by quadrature in √w around the given values of w."""
    with mp.workdps(30):
        k = mp.mpf(freedom)
        log_scale = (1 - k / 2) * mp.log(2) - mp.loggamma(k / 2)

        def integrand(r):
            return function(r * r) * mp.exp(log_scale + (k - 1) * mp.log(r) - r * r / 2)

        points = sorted({mp.sqrt(w) for w in breaks if w > 0})
        # mpmath's tolerance is absolute, so the integrand is scaled to about 1.
        peak = max(integrand(r) for r in points)
        return float(mp.log(mp.quad(lambda r: integrand(r) / peak, [0, *points, mp.inf]) * peak))


def log_pf_of_equal_eigenvalues(beta, a, count):
    knee = [(x - beta) / a for x in (-8, -4, -2, 0, 2, 4, 8)]
    bulk = [count * 2.0**k for k in range(-24, 8)]
    return chi_square_average(lambda w: mp.ncdf(-beta - a * w), count, knee + bulk)
