import dask
import numpy as np
import pytest
import xarray as xr
from scipy.special import log_ndtr

from pipeline import analysis

NAN = np.nan
# Pf over the exact value at n = 11, 101, 1001 and 3001. All of them underflow.
RATIOS = {
    "exact": [1, 1, 1, 1],
    "breitung": [1.05, 2, 1.01, 1.02],
    "tvedt": [1.01, NAN, 0.25, NAN],
    "monte_carlo": [1.25, 1, 1, 1],
}


@pytest.fixture
def ds():
    n = np.array([11, 101, 1001, 3001])
    log_ratio = xr.DataArray(np.log(list(RATIOS.values())), {"estimator": list(RATIOS), "n": n})
    status = xr.where(log_ratio.isnull(), 3, 1)
    status.loc["tvedt", 3001] = 0
    modes = np.where(np.arange(3000) < n[:, None] - 1, 1 / (n[:, None] - 1), NAN)
    error = xr.zeros_like(log_ratio) + xr.DataArray([0, NAN, NAN, 0.1], dims="estimator")
    variables = {
        "log_pf": log_ratio - 900,
        "status": status,
        "error": error,
        "eigenvalues": (("n", "mode"), modes),
    }
    return xr.Dataset(variables, {"beta": 40.0, "trace": 1.0}).chunk(n=2, estimator=3)


@pytest.mark.parametrize("name", analysis.__all__)
def test_nothing_is_computed_until_asked(ds, name):
    def refuse(*_, **__):
        raise AssertionError("computed eagerly")

    with dask.config.set(scheduler=refuse):
        assert dask.is_dask_collection(getattr(analysis, name)(ds))


def test_errors_hold_where_pf_underflows(ds):
    np.testing.assert_allclose(analysis.relative_error(ds), np.array(list(RATIOS.values())) - 1, atol=1e-12)
    assert analysis.relative_error(ds, "breitung").sel(estimator="exact", n=101).values == pytest.approx(-0.5)
    assert analysis.normalised_pf(ds)[0].values == pytest.approx([np.exp(-900 - log_ndtr(-40))] * 4, abs=0)
    assert analysis.z_scores(ds).values == pytest.approx(np.array([[2, 0, 0, 0]]))


def test_ranking_counts_no_value_as_a_miss_and_leaves_out_the_unfinished(ds):
    ranks = analysis.ranking(ds).compute().sortby("rank")
    assert ranks.estimator.values.tolist() == ["monte_carlo", "breitung", "tvedt"]
    tvedt = {name: value.item() for name, value in ranks.sel(estimator="tvedt").data_vars.items()}
    expected = {"within": 1 / 3, "defined": 2 / 3, "typical_factor": 4.04**0.5, "worst_factor": 4}
    assert tvedt == pytest.approx(expected | {"rank": 3, "worst_underestimate": 4})
    assert ranks.worst_underestimate.sel(estimator="breitung") == 1


def test_the_best_approximation(ds):
    assert analysis.best_approximation(ds).values.tolist() == ["tvedt", "breitung", "breitung", "breitung"]
    assert analysis.best_approximation(ds.drop_sel(estimator="breitung")).values.tolist() == [
        "tvedt",
        "",
        "tvedt",
        "",
    ]


def test_the_smallest_n_beside_the_criteria(ds):
    found = analysis.smallest_n(ds).compute()
    np.testing.assert_array_equal(found.measured, [11, 1001, NAN, 101])
    # Equal eigenvalues: 2004 asks for n > 48·(n − 1)^(2/3), and 2005 for n > 66000/(n − 1)^(4/3).
    np.testing.assert_array_equal([found.by_spectrum, found.by_beta], [NAN, 1001])


def test_a_missing_reference_is_named(ds):
    with pytest.raises(ValueError, match="'exact' is not in the dataset"):
        analysis.relative_error(ds.drop_sel(estimator="exact"))
    with pytest.raises(ValueError, match="nothing to rank"):
        analysis.ranking(ds.sel(estimator=["exact"]))
