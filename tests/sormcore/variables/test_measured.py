"""Variables from measured values, against SciPy's own fits and closed forms."""

import numpy as np
import pytest
from scipy import special, stats

import sormcore as sc
from sormcore.internal import space_of
from sormcore.variables.vocabulary.reading import read_variable

Z = np.linspace(-12, 12, 97)


def law(spec):
    return read_variable("x", spec).laws[0]


def ideal(distribution, n):
    """Values at the distribution's own quantiles, which no seed can make untypical."""
    return distribution.ppf((np.arange(n) + 0.5) / n)


def solved(spec, limit, **options):
    return sc.solve(sc.Problem(lambda x: limit - x, {"x": spec}), **{"target_error": 0.05} | options)


def notes(result):
    return {found.code: found.message for found in result.diagnostics}


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(
    ("name", "true", "given"),
    [
        ("normal", stats.norm(3, 2), {}),
        ("lognormal", stats.lognorm(0.3, 0, 30), {}),
        ("lognormal", stats.lognorm(0.3, 5, 30), {"shift": 5}),
        ("gumbel", stats.gumbel_r(1000, 3), {}),
        ("gumbel_min", stats.gumbel_l(20, 3), {}),
        ("weibull", stats.weibull_min(12, 0, 400), {}),
        ("gamma", stats.gamma(4, 0, 2), {}),
        ("exponential", stats.expon(0, 2), {}),
        ("gev", stats.genextreme(-0.15, 900, 4), {}),
        ("gev", stats.genextreme(0.2, 25, 4), {}),
        ("gpd", stats.genpareto(0.1, 7, 2), {"threshold": 7}),
        ("beta", stats.beta(2, 5, 1, 3), {"lower": 1, "upper": 4}),
        ("uniform", stats.uniform(1, 3), {}),
        ("logistic", stats.logistic(5, 2), {}),
    ],
)
def test_a_fit_finds_its_family_again_in_any_unit_and_its_words_give_the_same_law(name, true, given, unit):
    given = {key: unit * value for key, value in given.items()}
    spec = {"distribution": name, "data": unit * ideal(true, 400), **given}
    z = np.array([-1.5, 0, 1.5])
    x = law(spec).to_physical(z)
    assert stats.norm.ppf(true.cdf(x / unit)) == pytest.approx(z, abs=0.02)
    facts = sc.Problem(lambda x: x, {"x": spec}).summary["x"]
    assert facts["data"] == 400
    assert law(facts["fit"] | given).to_physical(z) == pytest.approx(x, rel=1e-9)


def test_the_fit_is_by_maximum_likelihood():
    data = np.array([31.2, 35.8, 29.4, 38.1, 33.0])
    fit = sc.Problem(lambda x: x, {"x": {"distribution": "lognormal", "data": data}}).summary["x"]["fit"]
    assert (fit["log_mean"], fit["log_std"]) == pytest.approx((np.log(data).mean(), np.log(data).std()))


@pytest.mark.parametrize(
    "data",
    [
        ideal(stats.gumbel_r(100, 4), 40),
        ideal(stats.lognorm(1), 5000),
        np.append(ideal(stats.norm(), 500), 40),
    ],
    ids=["few", "many", "an outlier"],
)
def test_a_kernel_estimate_is_scipys_in_both_tails(data):
    kde = stats.gaussian_kde(data)
    for own in (law({"distribution": "kernel", "data": data}), law(kde)):
        x = own.to_physical(Z)
        gaps = -np.sign(Z + 1e-9)[:, None] * (x[:, None] - data) / np.sqrt(kde.covariance.item())
        tails = special.logsumexp(special.log_ndtr(gaps), axis=1) - np.log(data.size)
        assert -special.ndtri_exp(tails) == pytest.approx(abs(Z), abs=1e-3 if data.size > 2000 else 1e-5)
        assert own.to_standard(x) == pytest.approx(Z, abs=1e-5)
        assert own.log_density(x) == pytest.approx(kde.logpdf(x), abs=1e-2 if data.size > 2000 else 1e-3)
        assert own.moments == pytest.approx((data.mean(), np.sqrt(data.var() + kde.covariance.item())))
        assert (np.diff(own.to_physical(np.linspace(-6, 6, 100_001))) > 0).all()


def test_a_weighted_gaussian_kde_is_a_variable():
    kde = stats.gaussian_kde([1.0, 2, 4, 7], bw_method=0.5, weights=[4, 3, 2, 1])
    result = solved(kde, 10, sensitivities=True)
    assert abs(result.pf / kde.integrate_box_1d(10, np.inf) - 1) < 5 * result.error + 1e-4
    assert result.sensitivities["x.mean"].first_order == pytest.approx(kde(10).item(), rel=0.3)
    assert "with none of them beyond it" in notes(result)["tail_beyond_data"]


@pytest.mark.parametrize("n", [3, 12])
def test_a_predictive_variable_is_students(n):
    logs, z = ideal(stats.norm(3, 0.01), n), Z[abs(Z) < 5]
    student = stats.t(n - 1, logs.mean(), logs.std(ddof=1) * np.sqrt(1 + 1 / n))
    expected = np.where(z < 0, student.ppf(stats.norm.cdf(z)), student.isf(stats.norm.sf(z)))
    assert law({"distribution": "normal", "data": logs, "predictive": True}).to_physical(z) == pytest.approx(
        expected
    )
    own = law({"distribution": "lognormal", "data": np.exp(logs), "predictive": True})
    assert np.log(x := own.to_physical(z)) == pytest.approx(expected)
    assert own.to_standard(x) == pytest.approx(z, abs=1e-6)
    assert own.log_density(x) == pytest.approx(student.logpdf(expected) - expected)


def test_the_warning_of_a_small_sample_gives_about_what_predictive_adds():
    spec = {"distribution": "normal", "data": ideal(stats.norm(), 40)}
    plain, predictive = solved(spec, 3.5), solved(spec | {"predictive": True}, 3.5)
    factor = float(notes(plain)["small_sample"].split("roughly ")[1].split()[0])
    assert factor == pytest.approx(predictive.pf / plain.pf, rel=0.4)
    assert (plain.status, notes(predictive)) == (sc.Status.OK, {})
    assert notes(solved(spec | {"data": ideal(stats.norm(), 2000)}, 3.5)) == {}


def test_a_small_sample_matters_by_its_share_of_the_index():
    spec = {"distribution": "gumbel", "data": ideal(stats.gumbel_r(), 15)}

    def warns(g, **more):
        variables = {"x": spec | more, "y": stats.norm()}
        return "small_sample" in notes(sc.solve(sc.Problem(g, variables), verify=False))

    assert warns(lambda x, y: 8 - x - 0.1 * y)
    assert not warns(lambda x, y: 3.5 - 0.05 * x - y)
    # Fifty terms share the error of one fitted mean, although each is of little importance.
    assert warns(lambda x, y: 4.1 - x.mean(axis=0) - y, size=50)
    assert warns(lambda x, y: 5.5 - 0.3 * x - y, maximum_of=1000)


def test_warnings_of_a_poor_fit_and_of_a_tail_that_the_data_do_not_reach():
    skewed = ideal(stats.lognorm(0.6), 200)
    expected = stats.goodness_of_fit(
        stats.norm, skewed, known_params={"loc": skewed.mean(), "scale": skewed.std()}, n_mc_samples=1
    )
    assert (
        f"{expected.statistic:.3g}"
        in notes(solved({"distribution": "normal", "data": skewed}, 3))["poor_fit"]
    )
    assert "poor_fit" not in notes(solved({"distribution": "lognormal", "data": skewed}, 3))
    assert notes(solved({"distribution": "kernel", "data": skewed}, 2)) == {}
    bounded = {"distribution": "uniform", "data": ideal(stats.uniform(), 50)}
    assert "has a bound" in notes(solved(bounded, 1.1, max_calls=20_000))["tail_beyond_data"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"distribution": "normal", "data": [1, 2]}, "from 3 to 100,000 values, not 2"),
        ({"distribution": "normal", "data": [1, 1, 1]}, "no spread"),
        ({"distribution": "normal", "data": [1, 2, np.nan]}, "finite"),
        ({"distribution": "normal", "data": "cores.csv"}, "only a problem file can name a file"),
        ({"distribution": "normal", "data": [1, 2, 3], "std": 1}, "give either std or data"),
        ({"distribution": "lognormal", "data": [0, 2, 3]}, "above its shift of 0, and the least is 0"),
        ({"distribution": "gpd", "data": [1, 2, 3]}, "needs its threshold"),
        ({"distribution": "beta", "data": [0.1, 0.5, 3]}, "below its upper of 1"),
        ({"distribution": "discrete", "data": [1, 2, 3]}, "cannot be fitted to data"),
        ({"distribution": "gumbel", "data": [1, 2, 3], "predictive": True}, "only a normal or a lognormal"),
        ({"distribution": "normal", "mean": 1, "std": 1, "predictive": True}, "needs data"),
        ({"distribution": "kernel"}, "needs data"),
        (stats.gaussian_kde([[1, 2, 4], [2, 1, 7]]), "one dimension, not 2"),
        (stats.Normal(mu=[1, 2], sigma=1), "one distribution for each component"),
        (stats.multivariate_normal([0, 0]), "is a joint distribution"),
    ],
)
def test_a_true_reason_is_given(spec, message):
    with pytest.raises(ValueError, match=message):
        sc.Problem(lambda x: x, {"x": spec})


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has had it since 1.16")
def test_scipys_newer_discrete_distributions():
    result = solved(stats.Binomial(n=20, p=0.1), 7.5)
    assert abs(result.pf / stats.binom.sf(7, 20, 0.1) - 1) < 5 * result.error
    poisson = law(stats.make_distribution(stats.poisson)(mu=3))
    assert poisson.to_physical(np.array([-1.0, 5])) == pytest.approx(
        stats.poisson.ppf(stats.norm.cdf([-1, 5]), 3)
    )


@pytest.mark.parametrize("count", [0.5, 1 / 50, 1 / (50 * 365)])
@pytest.mark.parametrize(
    ("base", "key", "log_beyond"),
    [
        (stats.gumbel_r(60, 12), "maximum_of", "logcdf"),
        (stats.genextreme(-0.1, 60, 12), "maximum_of", "logcdf"),
        (stats.norm(60, 12), "maximum_of", "logcdf"),
        (stats.gumbel_l(60, 12), "minimum_of", "logsf"),
        (stats.weibull_min(3, 0, 12), "minimum_of", "logsf"),
    ],
)
def test_a_fractional_extreme_is_a_power_of_the_distribution(base, key, log_beyond, count):
    own, z = law({"distribution": base, key: count}), np.linspace(-6, 6, 25)
    x, sign = own.to_physical(z), 1 if key == "maximum_of" else -1
    assert count * getattr(base, log_beyond)(x) == pytest.approx(special.log_ndtr(sign * z), rel=1e-7)
    assert own.to_standard(x) == pytest.approx(z, abs=1e-6)
    slopes = (own.to_physical(z + 1e-5) - own.to_physical(z - 1e-5)) / 2e-5
    assert own.log_density(x) + np.log(slopes) == pytest.approx(stats.norm.logpdf(z), abs=1e-4)


def test_a_short_period_of_a_positive_load_is_not_doubted_for_its_lower_tail():
    result = solved({"distribution": stats.weibull_min(2, 0, 10), "maximum_of": 1 / 365}, 25)
    assert result.status == sc.Status.OK
    assert (
        abs(result.pf / -np.expm1(stats.weibull_min.logcdf(25, 2, 0, 10) / 365) - 1) < 5 * result.error + 1e-3
    )


@pytest.mark.parametrize("cells", [40, 5000])
def test_a_fields_correlation_levels_off_at_its_residual(cells):
    field = {"kernel": "exponential", "length": 2, "span": [0, 40], "residual": "45%"}
    spec = {"distribution": "normal", "mean": 0, "std": 1, "size": cells, "field": field}
    space = space_of(sc.Problem(lambda x: x[0], {"x": spec}))
    first = space.correlate(space.transposed(np.eye(1, cells)[0])[:, None])[:, 0]
    assert first == pytest.approx(0.45 + 0.55 * np.exp(-np.arange(cells) * 20 / cells), abs=1e-6)
    assert space.n <= 2 * cells
