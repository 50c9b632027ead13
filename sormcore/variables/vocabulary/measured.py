"""Distributions from measured values: a maximum-likelihood fit, a kernel estimate, or a predictive one.

SciPy does the fitting. The predictive distribution of a normal sample is that of Geisser, Predictive
Inference (1993), which EN 1990 uses in its Annex D.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy

from sormcore.base.checks import Floats, brief, finite_number, finite_vector
from sormcore.variables.laws.by_scores import KernelEstimate, LogStudent
from sormcore.variables.laws.marginal import Marginal
from sormcore.variables.laws.moments import BY_MOMENTS
from sormcore.variables.laws.stock import argument_names
from sormcore.variables.laws.tails import quietly
from sormcore.variables.vocabulary.spelling import KERNEL, OWN_KEYS, scipy_families

MAX_VALUES = 100_000
_FAMILIES = BY_MOMENTS | {
    "exponential": "expon",
    "gev": "genextreme",
    "gpd": "genpareto",
    "triangular": "triang",
    "beta": "beta",
}
# The arguments that say where a distribution begins or ends. They are not fitted, and have these defaults.
_BOUNDS: dict[str, dict[str, float | None]] = {
    **{name: {"shift": 0.0} for name in ("lognormal", "weibull", "gamma", "exponential")},
    "gpd": {"threshold": None},
    "beta": {"lower": 0.0, "upper": 1.0},
}
# A fit in the words of a problem file, from SciPy's shapes, loc and scale.
_IN_OUR_WORDS: dict[str, Callable[..., dict[str, float]]] = {
    "normal": lambda loc, scale: {"mean": loc, "std": scale},
    "lognormal": lambda s, _, scale: {"log_mean": math.log(scale), "log_std": s},
    **dict.fromkeys(("gumbel", "gumbel_min"), lambda loc, scale: {"location": loc, "scale": scale}),
    **dict.fromkeys(("weibull", "gamma"), lambda shape, _, scale: {"shape": shape, "scale": scale}),
    "exponential": lambda _, scale: {"rate": 1 / scale},
    "uniform": lambda loc, scale: {"lower": loc, "upper": loc + scale},
    "triangular": lambda c, loc, scale: {"lower": loc, "mode": loc + c * scale, "upper": loc + scale},
    "gev": lambda c, loc, scale: {"location": loc, "scale": scale, "xi": -c},
    "gpd": lambda c, _, scale: {"scale": scale, "xi": c},
    "beta": lambda a, b, *_: {"a": a, "b": b},
}


@dataclass(frozen=True, eq=False)
class Sample:
    """Measured values, and the distribution that was made of them."""

    values: Floats  # in rising order
    family: str
    law: Marginal
    fit: Mapping[str, float]  # the arguments that came from the values
    free: tuple[int, ...] = ()  # their positions among the law's shapes, loc and scale
    plain: "Sample | None" = None  # the maximum-likelihood fit behind a predictive distribution

    @property
    def distribution(self) -> str:
        """The name that users see, such as "gumbel" or "predictive normal"."""
        return f"predictive {self.family}" if self.plain else self.family

    @cached_property
    def anderson_darling(self) -> float:
        """The statistic A² of the fit (Anderson and Darling 1954). Values on a bound of it are left out."""
        with quietly():
            z = self.law.to_standard(self.values)
        z = z[np.isfinite(z)]
        logs = scipy.special.log_ndtr(z) + scipy.special.log_ndtr(-z[::-1])
        return float(-z.size - (2 * np.arange(z.size) + 1) @ logs / max(z.size, 1))

    def moved(self, position: int, step: float) -> Marginal:
        """The law with one argument changed by `step`, which for loc and scale is in units of the scale."""
        arguments = [*self.law.shapes, self.law.loc, self.law.scale]
        is_shape = position < len(self.law.shapes)
        arguments[position] += step * (max(1, abs(arguments[position])) if is_shape else self.law.scale)
        return replace(self.law, shapes=tuple(arguments[:-2]), loc=arguments[-2], scale=arguments[-1])


def sample_of(name: str, data: Any, predictive: Any, given: Mapping[str, Any]) -> Sample:
    """`given` are the variable's own arguments beside its data."""
    if isinstance(data, str | Mapping):
        raise ValueError("data must be a list of numbers here; only a problem file can name a file")
    if predictive not in (True, False):
        raise ValueError(f"predictive is true or false, not {brief(predictive)}")
    if predictive and name not in ("normal", "lognormal"):
        raise ValueError(f"only a normal or a lognormal variable can be predictive, and this is {name}")
    values = np.sort(finite_vector("data", np.ravel(data) if np.shape(data)[1:] == (1,) else data))
    if not 3 <= values.size <= MAX_VALUES:
        raise ValueError(f"data must have from 3 to {MAX_VALUES:,} values, not {values.size:,}")
    if values[0] == values[-1]:
        raise ValueError(f"every value of data is {values[0]:g}, so they show no spread")
    if any(np.ndim(value) for value in given.values()):
        raise ValueError("beside data, an argument must be one number, and cannot depend on a variable")
    fixed = tuple((key, finite_number(key, value)) for key, value in given.items())
    return _sample(name, values.tobytes(), bool(predictive), fixed)


@lru_cache(maxsize=64)  # a problem is built again for each change of a parameter
def _sample(name: str, data: bytes, predictive: bool, given: tuple[tuple[str, float], ...]) -> Sample:
    values = np.frombuffer(data)
    if name == KERNEL:
        return _smoothed(
            values, np.full(values.size, 1 / values.size), values.std(ddof=1) * values.size**-0.2
        )
    return (
        _predictive(_sample(name, data, False, given)) if predictive else _fitted(name, values, dict(given))
    )


def sample_of_kde(kde: Any) -> Sample:
    """From a `scipy.stats.gaussian_kde`, with its own weights and bandwidth."""
    if kde.d != 1:
        raise ValueError(
            f"a gaussian_kde must have one dimension, not {kde.d}. Make one for each variable, and join them "
            "by a correlation or a copula"
        )
    order = np.argsort(values := np.asarray(kde.dataset[0], dtype=float), kind="stable")
    return _of_kde(values[order].tobytes(), kde.weights[order].tobytes(), math.sqrt(kde.covariance.item()))


@lru_cache(maxsize=64)
def _of_kde(values: bytes, weights: bytes, bandwidth: float) -> Sample:
    return _smoothed(np.frombuffer(values), np.frombuffer(weights), bandwidth)


def _smoothed(values: Floats, weights: Floats, bandwidth: float) -> Sample:
    middle = float(values[values.size // 2])
    law = Marginal(KernelEstimate((values - middle) / bandwidth, weights), (), middle, float(bandwidth))
    return Sample(values, KERNEL, law, {"bandwidth": float(bandwidth)})


def _predictive(plain: Sample) -> Sample:
    """Student's t with n − 1 degrees of freedom and the scale s·√(1 + 1/n), where s has the divisor n − 1."""
    n, law = plain.values.size, plain.law
    widening = math.sqrt((n + 1) / (n - 1))  # the fit's own standard deviation has the divisor n
    if plain.family == "normal":
        law = Marginal(scipy.stats.t, (n - 1.0,), law.loc, widening * law.scale)
        fit = {"location": law.loc, "scale": law.scale}
    else:
        law = Marginal(LogStudent(n - 1, widening * law.shapes[0]), (), law.loc, law.scale)
        fit = {"log_location": math.log(law.scale), "log_scale": law.family.spread}
    return Sample(plain.values, plain.family, law, {"degrees_of_freedom": n - 1} | fit, plain=plain)


def _fitted(name: str, values: Floats, given: dict[str, float]) -> Sample:
    family = scipy_families().get(_FAMILIES.get(name, name))
    if not isinstance(family, scipy.stats.rv_continuous):
        raise ValueError(
            f"a {name} variable cannot be fitted to data. Name a continuous family, such as lognormal, or "
            f"{KERNEL} for a smoothed histogram"
        )
    names, is_ours = argument_names(family), name in OWN_KEYS and not given.keys() & {"loc"}
    fixed = _bounds(name, values, given) if is_ours else given
    # The optimiser's tolerances are absolute, so it gets values of about 1.
    loc = fixed.get("loc", float(np.median(values)))
    scale = fixed.get("scale", float(np.std(values) if "loc" not in fixed else np.abs(values - loc).mean()))
    held = {f"f{key}": {"loc": 0, "scale": 1}.get(key, value) for key, value in fixed.items()}
    try:
        with quietly():
            *shapes, own_loc, own_scale = _likeliest(family, (values - loc) / scale, held)
            law = Marginal(
                family, tuple(map(float, shapes)), float(loc + scale * own_loc), float(scale * own_scale)
            )
            inner = law.log_density(values[(values > values[0]) & (values < values[-1])])
    except (RuntimeError, ValueError, ArithmeticError) as error:
        raise ValueError(f"SciPy cannot fit a {name} distribution to these data: {error}") from None
    if not np.isfinite([*shapes, law.loc, law.scale, inner.sum()]).all():
        raise ValueError(f"no {name} distribution was found that fits these data")
    arguments, free = (
        (*law.shapes, law.loc, law.scale),
        [k for k, key in enumerate(names) if key not in fixed],
    )
    fit = _IN_OUR_WORDS[name](*arguments) if is_ours else {names[k]: arguments[k] for k in free}
    return Sample(values, name, law, fit, tuple(free))


def _likeliest(family: Any, values: Floats, held: dict[str, float]) -> tuple[float, ...]:
    """SciPy's fit. From its own start it often stalls on a GEV, so the Gumbel fit is tried as a start too."""
    fits = [family.fit(values, **held)]
    if family.name == "genextreme" and not held:
        loc, scale = scipy.stats.gumbel_r.fit(values)
        fits.append(family.fit(values, 0.0, loc=loc, scale=scale))
    return tuple(min(fits, key=lambda fit: family.nnlf(fit, values)))


def _bounds(name: str, values: Floats, given: dict[str, float]) -> dict[str, float]:
    """The loc and scale that are held fixed in one of our own families."""
    usual = _BOUNDS.get(name, {})
    for key in given.keys() - usual.keys():
        raise ValueError(f"its {key} would come from the data, so give either {key} or data")
    if not (bounds := usual | given):
        return {}
    (key, low), *ends = bounds.items()
    if low is None:
        raise ValueError(f"a {name} variable with data needs its {key}, above which they were measured")
    if values[0] < low or (values[0] == low and name not in ("exponential", "gpd")):
        raise ValueError(f"its data must lie above its {key} of {low:g}, and the least is {values[0]:g}")
    for key, high in ends:
        if high is None or values[-1] >= high:
            raise ValueError(
                f"its data must lie below its {key} of {high:g}, and the largest is {values[-1]:g}"
            )
        return {"loc": low, "scale": high - low}
    return {"loc": low}
