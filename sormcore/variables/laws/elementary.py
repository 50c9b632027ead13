"""The families whose map from standard space, and whose density, are elementary formulas.

SciPy has the same formulas, but spends a tenth of a millisecond on the arguments of each call, and a search
makes hundreds of small calls. Each formula is for y, which is the variable before `loc` and `scale`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from sormcore.base.checks import Floats
from sormcore.base.normal import log_density, log_tail
from sormcore.variables.laws.law import Value


@dataclass(frozen=True)
class Elementary:
    """Each function takes the family's shape parameters after its first argument."""

    from_score: Callable[..., Floats]  # y = F⁻¹(Φ(z)), with all its digits in both tails
    log_density: Callable[..., Floats]  # of y


def _exponential(z: Floats) -> Floats:
    """The standard exponential variable −ln(1 − Φ(z)). The extreme value families are functions of it."""
    return -log_tail(z)


def _lognormal_density(y: Floats, s: Value) -> Floats:
    log_y = np.log(y)
    return np.where(y <= 0, -np.inf, log_density(log_y / s) - log_y - np.log(s))


def _weibull_density(y: Floats, c: Value) -> Floats:
    return np.where(y < 0, -np.inf, np.log(c) + scipy.special.xlogy(c - 1, y) - y**c)


# By SciPy's name of the family.
ELEMENTARY = {
    "norm": Elementary(lambda z: z, log_density),
    "lognorm": Elementary(lambda z, s: np.exp(s * z), _lognormal_density),
    "gumbel_r": Elementary(lambda z: -np.log(_exponential(-z)), lambda y: -y - np.exp(-y)),
    "gumbel_l": Elementary(lambda z: np.log(_exponential(z)), lambda y: y - np.exp(y)),
    "weibull_min": Elementary(lambda z, c: _exponential(z) ** (1 / c), _weibull_density),
    "expon": Elementary(_exponential, lambda y: np.where(y < 0, -np.inf, -y)),
    "uniform": Elementary(
        lambda z: scipy.special.ndtr(z), lambda y: np.where((y < 0) | (y > 1), -np.inf, 0 * y)
    ),
}
