"""A `sormcore.Problem` must be the same problem after it has travelled to a worker."""

import pickle

import cloudpickle
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import pipeline
import sormcore as sc
from pipeline.problems.build import build_problem
from pipeline.problems.objects import definition_of

# Each has the median 2.
MODERN = {
    "normal": lambda: stats.Normal(mu=2, sigma=1.5),
    "truncated": lambda: stats.truncate(stats.Normal(mu=2, sigma=1.5), -7, 11),
    "exp": lambda: stats.exp(stats.Normal(mu=np.log(2), sigma=0.5)),
    "made": lambda: 2 * stats.make_distribution(stats.lognorm)(s=0.5),
    "mixture": lambda: stats.Mixture([stats.Normal(mu=1, sigma=1.5), stats.Normal(mu=3, sigma=1.5)]),
}


def margin(load, limit):
    return limit - load


class Forgetful:
    """Its pickle loses its limit."""

    def __init__(self, limit=0.0):
        self.limit = limit

    def __call__(self, x):
        return self.limit - x

    def __reduce__(self):
        return Forgetful, ()


class ForgetfulDistribution(Forgetful):
    def __call__(self):
        return stats.norm(self.limit)

    def __reduce__(self):
        return ForgetfulDistribution, ()


@pytest.mark.parametrize("name", MODERN)
def test_scipys_newer_distributions_travel_and_keep_their_digest(name):
    problem = sc.Problem(margin, {"load": MODERN[name]()}, {"limit": 6})
    before = definition_of(problem)
    for arrived in (build_problem(before), pickle.loads(cloudpickle.dumps(problem))):
        assert arrived.variables["load"].median() == pytest.approx(2)
    problem.variables["load"].variance()
    assert definition_of(problem).data == before.data


def test_the_digest_follows_a_newer_distributions_parameters():
    laws = [stats.exp(stats.Normal(mu=mu, sigma=1)) for mu in (1, 1, 2)]
    first, same, other = (definition_of(sc.Problem(margin, {"load": law}, {"limit": 6})).data for law in laws)
    assert first == same != other


def test_a_sweep_of_scipys_normal(cli, scheduler):
    problem = sc.Problem(lambda load, limit: limit - load, {"load": MODERN["normal"]()}, {"limit": 6})
    changes = ["sweep.limit=[6]", "methods=exact", "cluster=scheduler", f"cluster.address={scheduler}"]
    for _ in range(2):
        ds = pipeline.run(problem, changes, store="a.zarr")
        assert ds.pf.sel(estimator="exact").item() == pytest.approx(ndtr(-4 / 1.5), rel=1e-5)
        sc.solve(problem, verify=False)


def test_a_variable_that_changes_on_its_way_is_refused():
    problem = sc.Problem(lambda x: 9 - x, {"x": ForgetfulDistribution(2.5)})
    with pytest.raises(ValueError, match="distribution of x is another after it has been pickled"):
        build_problem(definition_of(problem))


def test_a_limit_state_that_loses_a_number_on_its_way_is_named(capsys):
    definition_of(sc.Problem(Forgetful(3.25), {"x": stats.norm()}))
    assert "do not survive being pickled for a worker, such as 3.25" in capsys.readouterr().err
    definition_of(pipeline.load_problem("tension_bar"))
    assert not capsys.readouterr().err
