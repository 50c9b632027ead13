import mpmath as mp
import numpy as np
import pytest
from catalogue.hard import from_data
from closed_forms import FAMILIES
from scipy import stats
from scipy.special import ndtr, ndtri

import sormcore as sc
from sormcore.variables.laws.elementary import ELEMENTARY
from sormcore.variables.laws.marginal import Marginal
from sormcore.variables.vocabulary.reading import read_variable

DEPTHS = np.array([2, 4.5, 5.7, 7, 9, 14, 20])
TOLERANCE = 1e-3  # of a tail's probability: what a trusted map promises
RAGGED = {"cosine": 8, "tukeylambda": 6}  # SciPy's densities lose their digits beside the bounds


@pytest.mark.parametrize(
    ("name", "shapes"), [(name, shapes) for name, (_, *sets) in FAMILIES.items() for shapes in sets], ids=str
)
@np.errstate(all="ignore")  # as in `solve`
def test_both_tails_of_scipys_families(name, shapes):
    marginal = Marginal(getattr(stats, name), tuple(map(float, shapes)))
    low, high = marginal.support

    def beyond(x, sign):
        below = 0 if x <= low else 1 if x >= high else FAMILIES[name][0](mp.mpf(x), *map(mp.mpf, shapes))
        return float(below if sign < 0 else 1 - below)

    for sign in (-1, 1):
        assert marginal.trusted_depth(sign) > RAGGED.get(name, 9)
        depths = DEPTHS[marginal.trusted_depth(sign) > DEPTHS]
        for depth, x in zip(depths, marginal.to_physical(sign * depths), strict=True):
            # Beside a bound, the spacing of floats is the limit.
            slack = sign * max(10 * np.spacing(abs(x)), 1e-290)
            with mp.workdps(130):
                least, most = beyond(x + slack, sign), beyond(x - slack, sign)
            assert least * (1 - TOLERANCE) <= ndtr(-depth) <= most * (1 + TOLERANCE), sign * depth
            if most < least * (1 + TOLERANCE):
                back = marginal.to_standard(np.array([x]))[0]
                assert ndtr(-sign * back) == pytest.approx(ndtr(-depth), rel=3 * TOLERANCE, abs=0)


def test_beside_a_bound_that_scipy_does_not_declare():
    variable = {"distribution": "pearson3", "skew": -1.5, "loc": 3, "scale": 0.3}
    problem = from_data({"variables": {"x": variable}, "limit_state": "3.3999905837587643 - x"})
    result = sc.solve(problem)
    assert result.status == sc.Status.OK
    assert abs(result.pf / 1e-8 - 1) < 4 * result.error
    assert sc.solve(problem, verify=False).pf == pytest.approx(1e-8, rel=1e-4, abs=0)


class Wedge(stats.rv_continuous):
    """It ends at 1, and says so only by its density."""

    def _pdf(self, x):
        return np.where((x > 0) & (x < 1), 3 * (1 - x) ** 2, 0)

    def _ppf(self, p):
        return 1 - np.cbrt(1 - p)


def test_a_users_own_undeclared_bound():
    result = sc.solve(sc.Problem(lambda x: 1 - 1e-7 - x, {"x": Wedge()()}), verify=False)
    assert result.pf == pytest.approx(1e-21, rel=1e-3, abs=0)


class Ragged(stats.rv_continuous):
    """An exponential whose density is taken from differences, and has no digits left beyond about 1e-9."""

    def _pdf(self, x):
        return (self._cdf(x + 1e-5) - self._cdf(x - 1e-5)) / 2e-5

    def _cdf(self, x):
        return 1 - np.exp(-x)

    def _ppf(self, p):
        return -np.log(1 - p)


@pytest.mark.parametrize("verify", [True, False])
def test_a_tail_that_cannot_be_trusted_is_named(verify):
    def solved(level):
        problem = sc.Problem(lambda load: level - load, {"load": Ragged(a=0)()})
        return sc.solve(problem, verify=verify, target_error=0.05)

    far, near = solved(30), solved(4)
    assert far.status != sc.Status.OK
    assert any("upper tail of load" in warning for warning in far.warnings)
    assert not any("tail" in warning for warning in near.warnings)
    assert near.pf == pytest.approx(np.exp(-4), rel=4 * (near.error or 1e-3))


class Empirical(stats.rv_continuous):
    VALUES, LEVELS = (0, 1, 2, 3, 5, 9), (0, 0.3, 0.7, 0.95, 0.999, 1)

    def _cdf(self, x):
        return np.interp(x, self.VALUES, self.LEVELS)

    def _ppf(self, p):
        return np.interp(p, self.LEVELS, self.VALUES)


class RareMode(stats.rv_continuous):
    """Uniform on [0, 1], but for 1e-6 on [50, 51]. It declares no bounds."""

    def _pdf(self, x):
        return (1 - 1e-6) * stats.uniform.pdf(x) + 1e-6 * stats.uniform.pdf(x, 50)

    def _cdf(self, x):
        return (1 - 1e-6) * stats.uniform.cdf(x) + 1e-6 * stats.uniform.cdf(x, 50)

    def _ppf(self, p):
        return np.interp(p, [0, 1 - 1e-6, 1 - 1e-6, 1], [0, 1, 50, 51])


def accidental(rare, weight):
    return stats.Mixture([stats.Normal(mu=10, sigma=1), rare], weights=[1 - weight, weight])


@pytest.mark.parametrize(
    ("load", "level", "pf"),
    [
        (accidental(stats.Uniform(a=50, b=60), 1e-4), 55, 5e-5),
        (accidental(stats.Normal(mu=100, sigma=1), 1e-9), 100, 5e-10),
        (accidental(stats.Normal(mu=30, sigma=1), 1e-3), 32, 1e-3 * ndtr(-2)),
        (Empirical(a=0, b=9)(), 7, 5e-4),
        (RareMode()(), 50.5, 5e-7),
    ],
)
def test_a_density_with_gaps_or_steps_does_not_overrule_a_sound_quantile(load, level, pf):
    (marginal,) = read_variable("load", load).laws
    depth = -ndtri(pf)
    assert marginal.to_physical(np.array([depth]))[0] == pytest.approx(level)
    assert min(marginal.trusted_depth(sign) for sign in (-1, 1)) > depth + 1


@pytest.mark.parametrize(
    ("name", "shapes"),
    [(name, shapes) for name in ELEMENTARY for shapes in FAMILIES.get(name, (None, []))[1:]],
    ids=str,
)
def test_the_elementary_formulas_are_scipys(name, shapes):
    theirs = getattr(stats, name)(*shapes, loc=-2, scale=3)
    ours = Marginal(getattr(stats, name), tuple(map(float, shapes)), -2.0, 3.0)
    z = np.array([-37, -9, -1.5, 0, 0.3, 6, 37])
    x = np.where(z < 0, theirs.ppf(ndtr(z)), theirs.isf(ndtr(-z)))
    assert ours.to_physical(z) == pytest.approx(x, rel=1e-12)
    x = np.array([-30, -2.001, -1.999, 0.5, 1.001, 40, np.nan])  # some lie outside the support
    assert ours.log_density(x) == pytest.approx(theirs.logpdf(x), rel=1e-12, nan_ok=True)
