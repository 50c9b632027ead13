"""The distribution of one variable in a problem file."""

from collections.abc import Mapping
from typing import Any

import scipy

from pipeline.config.values import known_keys
from sormcore.internal import (
    BY_MOMENTS,
    Marginal,
    argument_names,
    brief,
    from_moments,
    lookup,
    positive_number,
    suggestion,
)

_NAMES = {name: name for name in (*BY_MOMENTS, "exponential")} | {
    "gauss": "normal",
    "gaussian": "normal",
    "gumbel_max": "gumbel",
}
_MOMENTS = ("mean", "std", "cov")
_OWN_KEYS = {"uniform": ("lower", "upper"), "exponential": ("rate", "mean")}
_SYNONYMS = {"sd": "std", "stdev": "std", "std_dev": "std", "standard_deviation": "std", "cv": "cov"}


def _scipy_families() -> dict[str, Any]:
    return {
        name: item for name, item in vars(scipy.stats).items() if isinstance(item, scipy.stats.rv_continuous)
    }


def spelled_distribution(given: Any, arguments: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The distribution's standard name, and its arguments under theirs."""
    families = _scipy_families()
    name = _NAMES.get(lookup(given, _NAMES) or "") or lookup(given, families)
    if name is None and isinstance(getattr(scipy.stats, str(given).lower(), None), scipy.stats.rv_discrete):
        raise ValueError(
            f"unknown distribution {brief(given)}: it is discrete, and a variable must be continuous"
        )
    if name is None:
        hint = suggestion(given, [*_NAMES, *families])
        hint = hint if hint.startswith("did") else f"{suggestion('', _NAMES)}, or a name in scipy.stats"
        raise ValueError(f"unknown distribution {brief(given)}; {hint}")
    keys = [*(_MOMENTS if name in BY_MOMENTS else ()), *_OWN_KEYS.get(name, ())]
    keys += argument_names(families[name]) if name in families else []
    spelled = known_keys(name, arguments, [*keys, *(_SYNONYMS if name in BY_MOMENTS else ())])
    standard = {_SYNONYMS.get(key, key): value for key, value in spelled.items()}
    if len(standard) < len(spelled):
        raise ValueError("the spread is given twice")
    return name, standard


def marginal(name: str, values: Mapping[str, float]) -> Marginal:
    keys = set(values)
    if name in BY_MOMENTS and keys in ({"mean", "std"}, {"mean", "cov"}):
        if "cov" in keys and values["mean"] == 0:
            raise ValueError("cov needs a mean that is not zero; give std instead")
        spread = "std" if "std" in keys else "cov"
        std = positive_number(spread, values[spread]) * (abs(values["mean"]) if spread == "cov" else 1)
        return from_moments(name, values["mean"], std)
    if name == "uniform" and keys == {"lower", "upper"}:
        if not values["lower"] < values["upper"]:
            raise ValueError(f"lower must be below upper, not {values['lower']:g} and {values['upper']:g}")
        return Marginal(scipy.stats.uniform, (), values["lower"], values["upper"] - values["lower"])
    if name == "exponential" and len(keys) == 1:
        ((key, value),) = values.items()
        return Marginal(
            scipy.stats.expon, (), 0.0, positive_number(key, value) ** (-1 if key == "rate" else 1)
        )
    family = _scipy_families().get(name)
    shapes = argument_names(family)[:-2] if family else []
    if family and (keys or name not in _NAMES) and set(shapes) <= keys <= {*shapes, "loc", "scale"}:
        if name in ("triang", "trapezoid") and not all(0 <= values[key] <= 1 for key in shapes):
            raise ValueError(
                f"{name}'s {' and '.join(shapes)} must be from 0 to 1, as a fraction of the range"
            )
        scale = positive_number("scale", values.get("scale", 1.0))
        return Marginal(family, tuple(values[key] for key in shapes), values.get("loc", 0.0), scale).checked(
            name
        )
    needs = {"uniform": "lower and upper", "exponential": "either rate or mean"}.get(name)
    needs = needs or ("mean, and either std or cov" if name in BY_MOMENTS else ", ".join(shapes))
    raise ValueError(f"a {name} variable needs {needs}, but has {', '.join(values) or 'nothing'}")
