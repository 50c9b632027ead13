"""What is known of SciPy's own families. A name proves nothing: every `rv_histogram` has the same one."""

import math
from collections.abc import Callable, Hashable
from typing import Any

import scipy

# Their quantiles are closed forms or special functions that hold in both tails, as the tests show.
SOUND = frozenset({"norm", "lognorm", "gumbel_r", "gumbel_l", "weibull_min", "gamma", "uniform", "expon"})
# SciPy gives these the whole line as their support.
HIDDEN_SUPPORT: dict[str, Callable[..., tuple[float, float]]] = {
    "vonmises": lambda _: (-math.pi, math.pi),
    # SciPy takes a slighter skew than this for none.
    "pearson3": lambda skew: (
        -2 / skew if skew >= 1.6e-5 else -math.inf,
        -2 / skew if skew <= -1.6e-5 else math.inf,
    ),
}
_SETTINGS = ("a", "b", "xtol", "parameterization", "pdf_default_method", "cdf_default_method")


def stock_name(family: Any) -> str:
    """The name in `scipy.stats` of which `family` is a plain copy, or "" for any other distribution."""
    name = getattr(family, "name", None)
    stock = getattr(scipy.stats, name, None) if isinstance(name, str) else None
    return str(name) if type(stock) is type(family) and (stock.a, stock.b) == (family.a, family.b) else ""  # type: ignore[union-attr]


def identity(family: Any) -> Hashable:
    """Equal only for families that are the same function of their shapes. Freezing makes a copy of one."""
    if not stock_name(family):
        return (family,)
    return (family.name, *(getattr(family, setting, None) for setting in _SETTINGS))


def argument_names(family: Any) -> list[str]:
    """In the order in which SciPy takes them: the shapes, and then loc and, if it is continuous, scale."""
    scale = [] if isinstance(family, scipy.stats.rv_discrete) else ["scale"]
    return [*str(family.shapes or "").replace(",", " ").split(), "loc", *scale]
