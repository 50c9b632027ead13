"""The names of distributions and of their arguments, with their synonyms. Values are not looked at."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import scipy

from sormcore.base.checks import brief, lookup, suggestion
from sormcore.variables.laws.stock import argument_names

CENTRES, SPREADS = ("mean", "median", "fractile"), ("std", "cov", "variance")
MODIFIERS = ("truncate", "maximum_of", "minimum_of", "size", "field")
MEASURED, KERNEL = ("data", "predictive"), "kernel"
DATA_KEYS = ("data", "sample", "samples", "measurements", "observations")
_MOMENTS = (*CENTRES, *SPREADS)
OWN_KEYS = {
    "normal": _MOMENTS,
    "lognormal": (*_MOMENTS, "log_mean", "log_std", "shift"),
    "gumbel": (*_MOMENTS, "location", "scale"),
    "gumbel_min": (*_MOMENTS, "location", "scale"),
    "weibull": (*_MOMENTS, "shape", "scale", "shift"),
    "gamma": (*_MOMENTS, "shape", "scale", "rate", "shift"),
    "uniform": (*_MOMENTS, "lower", "upper"),
    "exponential": (*CENTRES, "rate", "shift"),
    "gev": ("location", "scale", "xi"),
    "gpd": ("threshold", "scale", "xi"),
    "triangular": ("lower", "mode", "upper"),
    "beta": ("lower", "upper", "mean", *SPREADS, "a", "b"),
    "truncated_normal": (*_MOMENTS, "lower", "upper"),
    "histogram": ("edges", "counts"),
    KERNEL: (),
    "discrete": ("values", "probabilities", "counts"),
    "constant": ("value",),
}
_OTHER_NAMES = {
    "normal": "gauss gaussian",
    "gumbel": "gumbel_max",
    "gev": "generalized_extreme_value generalised_extreme_value",
    "gpd": "generalized_pareto generalised_pareto",
    "triangular": "triangle",
    "truncated_normal": "truncated_gaussian",
    KERNEL: "kde gaussian_kde kernel_density",
    "discrete": "categorical",
    "constant": "deterministic fixed",
    "binom": "binomial",
    "geom": "geometric",
}
_NAMES = {name: name for name in OWN_KEYS} | {
    other: name for name, others in _OTHER_NAMES.items() for other in others.split()
}
# A synonym applies only if the distribution takes the key that it means, and has no key of that spelling.
_SYNONYMS = {
    "mean": "average",
    "std": "sd stdev std_dev stdv standard_deviation",
    "cov": "cv coefficient_of_variation",
    "variance": "var",
    "lower": "min minimum low lower_bound",
    "upper": "max maximum high upper_bound",
    "location": "loc threshold",
    "threshold": "loc location",
    "shift": "loc location threshold",
    "log_mean": "mean_log mu_log log_mu mu_ln",
    "log_std": "sd_log log_sd std_log sigma_log log_sigma sigma_ln",
    "xi": "ξ",
    "probabilities": "probs",
    "counts": "frequencies weights",
    "edges": "bins",
    "data": " ".join(DATA_KEYS[1:]),
    "maximum_of": "max_of",
    "minimum_of": "min_of",
    "truncate": "truncated truncation",
}
_GREEK_MOMENTS = {"mu": "mean", "μ": "mean", "sigma": "std", "σ": "std"}
_OWN_SYNONYMS = {
    "normal": _GREEK_MOMENTS | {"loc": "mean", "scale": "std"},
    "truncated_normal": _GREEK_MOMENTS,
    "gumbel": {"mode": "location"},
    "gumbel_min": {"mode": "location"},
    "gev": {"mu": "location", "μ": "location", "sigma": "scale", "σ": "scale"},
    "gpd": {"sigma": "scale", "σ": "scale"},
    "exponential": {"lambda": "rate", "λ": "rate"},
    "triangular": {"peak": "mode"},
    "beta": {"alpha": "a", "beta": "b"},
    "constant": {"mean": "value"},
    "poisson": {"mean": "mu", "rate": "mu", "lambda": "mu", "λ": "mu"},
}
_SIGN_OF_SHAPE = "xi, which is positive for a heavy tail, or SciPy's and Hosking's -xi. Write xi"
_BOUND = (
    "a cut, which is truncate: [lower, upper], or the bound where the distribution begins, which is shift"
)
_EXTREME_MOMENTS = "the location and scale, or the mean and std. Write whichever is meant"
# Keys that books and tools use in two senses. They are refused, with a message that gives both readings.
_AMBIGUOUS = {
    "lognormal": {
        "mu sigma μ σ": "the mean and std of the logarithm, which are log_mean and log_std, or those of the "
        "variable itself, which are mean and std",
        "lower min": _BOUND,
    },
    "gumbel": {"mu sigma μ σ": _EXTREME_MOMENTS, "alpha beta": "the scale, or its inverse. Write scale"},
    "weibull": {
        "alpha beta a b": "the shape or the scale. Write whichever is meant",
        "lambda λ": "the scale, or its inverse. Write scale",
        "mu sigma μ σ": "the mean and std, or the shift and scale. Write whichever is meant",
        "lower min": _BOUND,
    },
    "gamma": {
        "beta b lambda λ": "the scale, or its inverse, the rate. Write whichever is meant",
        "lower min": _BOUND,
    },
    "exponential": {"lower min": _BOUND},
    "gev": {"shape c k kappa": _SIGN_OF_SHAPE},
    "gpd": {"shape c k kappa": _SIGN_OF_SHAPE.replace("SciPy's and ", "")},
}
_AMBIGUOUS["gumbel_min"] = _AMBIGUOUS["gumbel"]


@cache
def scipy_families() -> dict[str, Any]:
    kinds = scipy.stats.rv_continuous, scipy.stats.rv_discrete
    return {name: item for name, item in vars(scipy.stats).items() if isinstance(item, kinds)}


def spelled(spec: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The distribution's standard name (or its SciPy object), and its arguments under standard keys."""
    keys = [key for key in spec if lookup(key, ["distribution"])]
    if len(keys) != 1:
        raise ValueError("`distribution` is " + ("given twice" if keys else "missing"))
    given, arguments = spec[keys[0]], {key: value for key, value in spec.items() if key != keys[0]}
    if not isinstance(given, str | int | float | None):
        return given, standard_keys("variable", arguments, MODIFIERS)
    name = _name(given)
    own = list(OWN_KEYS.get(name, ()))
    if family := scipy_families().get(name):
        theirs = argument_names(family)
        # gamma, uniform and beta are both our names and SciPy's, and take either set of arguments.
        # With data alone, they are ours.
        named = [key for key in arguments if not lookup(key, [*MEASURED, *DATA_KEYS])]
        is_theirs = all(lookup(key, [*theirs, *MODIFIERS]) for key in named)
        if not own or (is_theirs and (len(named) == len(arguments) or lookup("loc", named))):
            own = theirs
    for key in arguments:
        for words, readings in _AMBIGUOUS.get(name, {}).items():
            if lookup(key, words.split()) and not lookup(key, own):
                raise ValueError(f"{key!r} of a {name} variable is ambiguous: it may mean {readings}")
        if name in ("normal", "gumbel", "gumbel_min", "gev") and lookup(
            key, ["lower", "upper", "min", "max"]
        ):
            raise ValueError(f"a {name} variable has no {key!r}; to cut it, write truncate: [lower, upper]")
    return name, standard_keys(name, arguments, [*own, *MEASURED, *MODIFIERS], _OWN_SYNONYMS.get(name))


def _name(given: Any) -> str:
    families = scipy_families()
    if name := _NAMES.get(lookup(given, _NAMES) or "") or lookup(given, families):
        return name
    hint = suggestion(given, [*_NAMES, *families])
    hint = hint if hint.startswith("did") else f"{suggestion('', OWN_KEYS)}, or a name in scipy.stats"
    raise ValueError(f"unknown distribution {brief(given)}; {hint}")


def standard_keys(
    what: str, given: Any, keys: list[str] | tuple[str, ...], synonyms: Mapping[str, str] | None = None
) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ValueError(f"{what} must hold `key: value` pairs of {', '.join(keys)}, not {brief(given)}")
    meanings = {word: key for key in keys for word in _SYNONYMS.get(key, "").split()}
    meanings |= {word: key for word, key in (synonyms or {}).items() if key in keys} | {
        key: key for key in keys
    }
    standard, typed = dict[str, Any](), dict[str, str]()
    for word, value in given.items():
        # Try the exact spelling before ignoring case: SciPy's hypergeom has both n and N.
        if (key := meanings.get(word) or meanings.get(lookup(word, meanings) or "")) is None:
            hint = suggestion(word, meanings)
            raise ValueError(
                f"unknown {what} key {brief(word)}; "
                f"{hint if hint.startswith('did') else suggestion('', keys)}"
            )
        if key in standard:
            raise ValueError(
                f"the {'spread' if key in SPREADS else key} is given twice, as {typed[key]} and {word}"
            )
        standard[key], typed[key] = value, word
    return standard
