"""Reading a user's variable (a mapping, SciPy distribution, list or number) into a law per component."""

import math
import numbers
import re
from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy

from sormcore.base.checks import brief, finite_number, whole_number
from sormcore.variables.laws.derived import Truncated, extreme_of
from sormcore.variables.laws.discrete import Constant, Discrete, PartlyConstant, tabulated
from sormcore.variables.laws.law import Law, Value, provided
from sormcore.variables.laws.marginal import Marginal, Modern
from sormcore.variables.laws.stock import argument_names
from sormcore.variables.limits import MAX_CELLS, MAX_COMPONENTS
from sormcore.variables.vocabulary.forms import law_of, of_scipy
from sormcore.variables.vocabulary.measured import Sample, sample_of, sample_of_kde
from sormcore.variables.vocabulary.spelling import KERNEL, OWN_KEYS, spelled, standard_keys

# For these keys, a list is a single argument. For all others, a list has one entry for each component.
_TABLES = ("edges", "counts", "values", "probabilities")
_FRACTIONS = ("cov", "p", "probabilities", "keep", "residual")
_MODIFIERS = ("low_cut", "high_cut", "maximum_of", "minimum_of")
_PER_CENT = re.compile(r"\s*([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*[%％]\s*")


@dataclass(frozen=True, eq=False)
class Components:
    laws: list[Law]
    is_vector: bool
    field: Any = None  # the variable's `field` argument, not yet checked
    characteristic: Any = None  # the stated value of the fractile, if the variable was given by one
    sample: Sample | None = None  # the measured values that its distribution was made of


def per_cent(value: Any) -> float | None:
    """The fraction that a text such as "10 %" stands for."""
    match = _PER_CENT.fullmatch(value) if isinstance(value, str) else None
    return match and float(match[1]) / 100


def read_variable(name: str, given: Any, *, pointwise: bool = False) -> Components:
    """With `pointwise`, each point has its own arguments, and the last axis of an array runs over points."""
    if isinstance(given, Mapping):
        return _from_mapping(name, given, pointwise)
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return Components([Constant(finite_number(f"variable {name!r}", given))], False)
    # A list of numbers alone is refused: it is more likely a mean and a std than a vector of constants.
    if isinstance(given, list | tuple) and not all(isinstance(item, numbers.Real) for item in given):
        parts = {id(item): item for item in given}  # [dist] * 100 shares one marginal
        made = {key: read_variable(name, item, pointwise=pointwise) for key, item in parts.items()}
        if any(part.field is not None for part in made.values()):
            raise ValueError(
                f"variable {name!r} is a list, and an item of a list cannot have a `field`. "
                "Give the variable as one mapping, with `field` and `size`"
            )
        if not any(part.is_vector for part in made.values()):
            return Components([made[id(item)].laws[0] for item in given], True)
    elif isinstance(given, scipy.stats.gaussian_kde):
        return Components([(sample := sample_of_kde(given)).law], False, sample=sample)
    elif isinstance(
        getattr(given, "dist", None), kinds := (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    ):
        names = argument_names(given.dist)
        values = {"loc": 0.0, "scale": 1.0} | dict(zip(names, given.args, strict=False)) | given.kwds
        shapes = [key for key in names if key not in ("loc", "scale")]

        def make(at: Mapping[str, Value]) -> Law:
            return of_scipy(name, given.dist, tuple(at[key] for key in shapes), at["loc"], at["scale"])

        if all(np.size(value) and np.ndim(value) <= 1 + pointwise for value in values.values()):
            return _spread_out(
                make, {key: np.asarray(v, dtype=float) for key, v in values.items()}, None, pointwise
            )
    elif isinstance(given, kinds) and not given.shapes:
        return Components([of_scipy(name, given, (), 0.0)], False)
    elif hasattr(given, "iccdf") and not isinstance(given, type):
        return Components([_of_newer_scipy(name, given)], False)
    elif type(given).__module__ == "scipy.stats._multivariate":
        raise ValueError(
            f"variable {name!r} is a joint distribution. Give a list with the distribution of each "
            "component, and state their dependence by `correlation` or `copulas`"
        )
    raise ValueError(
        f"variable {name!r} must be a scipy.stats distribution such as norm(0, 1), a mapping such as "
        f"{{'distribution': 'normal', 'mean': 0, 'std': 1}}, a list of those, or a number, not {brief(given)}"
    )


def _of_newer_scipy(name: str, given: Any) -> Law:
    """From a distribution of SciPy's newer interface, such as `Normal` or `Binomial`."""
    if np.ndim(given.support()[0]):
        raise ValueError(
            f"variable {name!r} has arrays as its parameters, which SciPy's newer distributions cannot have "
            "here. Give a list with one distribution for each component"
        )
    family = Modern(given)
    return tabulated(family, (), 0.0) if hasattr(family, "logpmf") else Marginal(family).checked(name)


def _from_mapping(variable: str, spec: Mapping[str, Any], pointwise: bool) -> Components:
    name, given = spelled(spec)
    field, size = given.pop("field", None), given.pop("size", None)
    if size is not None:
        size = whole_number("size", size, 1, MAX_COMPONENTS)
    elif field is not None and "shape" in spelled_field(field):
        size = math.prod(grid_shape(spelled_field(field)["shape"]))
    elif field is not None and isinstance(points := spelled_field(field).get("points"), Sized):
        size = whole_number("the number of points", len(points), 1, MAX_CELLS)
    if name == "truncated_normal":
        name, cuts = "normal", [given.pop("lower", None), given.pop("upper", None)]
        if all(cut is None for cut in cuts) == ("truncate" not in given):
            raise ValueError("a truncated_normal variable needs lower, upper or both; or else truncate")
        given.setdefault("truncate", cuts)
    arguments, sample = _flattened(given), None
    predictive, data = arguments.pop("predictive", None), arguments.pop("data", None)
    if data is not None:
        own = {key: arguments.pop(key) for key in list(arguments) if key not in _MODIFIERS}
        sample = sample_of(name, data, predictive or False, own)
    elif predictive or name == KERNEL:
        raise ValueError(f"a {'predictive' if predictive else name} variable needs data")
    tables = tuple((key, _table(key, arguments.pop(key))) for key in _TABLES if key in arguments)
    arrays = {key: _numbers(key, value, name, pointwise) for key, value in arguments.items()}
    if isinstance(name, str) and sample is None:
        make = partial(_named, name, tables, pointwise)
    else:
        base = (
            Components([sample.law], False) if sample else read_variable(variable, name, pointwise=pointwise)
        )
        sample = sample or base.sample
        shape = ((-1, 1) if pointwise else -1) if base.is_vector else ()
        arrays["distribution"] = np.arange(len(base.laws)).reshape(shape)
        make = partial(_given, base.laws, pointwise)
    found = _spread_out(make, arrays, size, pointwise)
    return Components(
        found.laws, found.is_vector, field, None if pointwise else arrays.get("fractile"), sample
    )


def spelled_field(given: Any) -> dict[str, Any]:
    keys = "kernel", "length", "span", "shape", "points", "keep", "residual"
    return standard_keys("field", given, keys, {"correlation_length": "length", "coordinates": "points"})


def grid_shape(given: Any) -> tuple[int, ...]:
    sizes = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not 1 <= len(sizes) <= 3:
        raise ValueError(f"shape is the number of cells along one, two or three axes, not {brief(given)}")
    shape = tuple(whole_number("each entry of shape", size, 1, MAX_COMPONENTS) for size in sizes)
    if math.prod(shape) > MAX_COMPONENTS:
        raise ValueError(f"shape has {math.prod(shape):,} cells; the limit is {MAX_COMPONENTS:,}")
    return shape


def _flattened(given: Mapping[str, Any]) -> dict[str, Any]:
    arguments = {
        key: value
        for key, value in given.items()
        if value is not None or key not in ("truncate", *_MODIFIERS)
    }
    if "fractile" in arguments:
        fractile = standard_keys("fractile", arguments["fractile"], ("p", "value"), {"probability": "p"})
        if len(fractile) < 2:
            raise ValueError("a fractile needs p and value, as in {p: 0.05, value: 355}")
        arguments |= {"fractile": fractile["value"], "p": fractile["p"]}
    if "truncate" in arguments:
        if isinstance(cuts := arguments.pop("truncate"), Mapping):
            cuts = [*map(standard_keys("truncate", cuts, ("lower", "upper")).get, ("lower", "upper"))]
        if isinstance(cuts, str) or not hasattr(cuts, "__len__") or len(cuts) != 2:
            raise ValueError(
                f"truncate must be [lower, upper], with null or None for no cut, not {brief(cuts)}"
            )
        arguments["low_cut"] = -math.inf if cuts[0] is None else cuts[0]
        arguments["high_cut"] = math.inf if cuts[1] is None else cuts[1]
    return arguments


def as_fraction(key: str | None, value: Any) -> Any:
    """`value`, with each text such as "10%" made a fraction. Raises for a `key` that takes no per cent."""
    if isinstance(value, list | tuple):
        return [as_fraction(key, item) for item in value]
    if (fraction := per_cent(value)) is not None and key is not None and key not in _FRACTIONS:
        hint = "For a share of the mean, write cov" if key == "std" else "Write the number itself"
        raise ValueError(f"{key} cannot be a per cent, such as {value}. {hint}")
    return value if fraction is None else fraction


def _table(key: str, value: Any) -> tuple[float, ...]:
    if isinstance(value, str) or not np.iterable(value):
        raise ValueError(f"{key} must be a list of numbers, not {brief(value)}")
    items = as_fraction(key, list(value))
    if any(np.size(item) != 1 for item in items):
        raise ValueError(f"{key} must be a plain list of numbers, which depend on parameters only")
    return tuple(
        finite_number(f"each of {key}", np.ravel(item)[0] if np.ndim(item) else item) for item in items
    )


def _numbers(key: str, value: Any, name: Any, pointwise: bool) -> Any:
    shown = "truncate" if key.endswith("_cut") else key
    value = as_fraction(shown, value)
    try:
        if isinstance(value, list) and pointwise:  # one for each component, whether or not it varies
            value = np.broadcast_arrays(*np.atleast_1d(*value, 0.0))[:-1]
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or array.ndim > 1 + pointwise or not array.size:
        raise ValueError(
            f"{shown} must be a number, or a list with one for each component, not {brief(value)}"
        )
    # Only a cut, or a SciPy distribution's own argument such as an end of truncnorm, may be infinite.
    valid = ~np.isnan(array) if shown == "truncate" or name not in OWN_KEYS else np.isfinite(array)
    if not pointwise and not valid.all():
        raise ValueError(f"{shown} must be finite, not {brief(value)}")
    return np.where(valid, array, np.nan)


def _spread_out(
    make: Callable[[Mapping[str, Value]], Law], arrays: Mapping[str, Any], size: int | None, pointwise: bool
) -> Components:
    lists = {key: array for key, array in arrays.items() if array.ndim > pointwise}
    sizes = {len(array) for array in lists.values()} - {1}
    if len(sizes | ({size} if size else set())) > 1:
        lengths = ", ".join(f"{key} has {len(array)}" for key, array in lists.items())
        raise ValueError(f"its lists differ in length: {lengths}" + f", and its size is {size}" * bool(size))
    if (count := size or max(sizes, default=1)) > (most := MAX_CELLS if pointwise else MAX_COMPONENTS):
        raise ValueError(f"there are {count:,} variables; the limit is {most:,}")
    fixed = {key: array if array.ndim else float(array) for key, array in arrays.items()}
    if not lists:
        return Components([make(fixed)] * count, size is not None)
    if pointwise:
        rows = ({key: array[min(i, len(array) - 1)] for key, array in lists.items()} for i in range(count))
        return Components([make(fixed | row) for row in rows], True)
    table = [np.broadcast_to(array, count).astype(float).tolist() for array in lists.values()]
    if len(distinct := dict.fromkeys(zip(*table, strict=True))) > MAX_CELLS:
        raise ValueError(
            f"its components have {len(distinct):,} different distributions; the limit is {MAX_CELLS:,}. "
            "Give them one distribution, and scale them in the limit state"
        )
    laws = {values: make(fixed | dict(zip(lists, values, strict=True))) for values in distinct}
    return Components([laws[values] for values in zip(*table, strict=True)], True)


def _named(name: str, tables: tuple[Any, ...], pointwise: bool, at: Mapping[str, Value]) -> Law:
    # Cached, so that when a parameter changes, the variables that do not depend on it keep the same object.
    return (_made.__wrapped__ if pointwise else _made)(name, (*at.items(), *tables), pointwise)


def _given(laws: list[Law], pointwise: bool, at: Mapping[str, Value]) -> Law:
    return _modified(laws[int(np.ravel(at["distribution"])[0])], at, pointwise)


@lru_cache(maxsize=256)
def _made(name: str, items: tuple[tuple[str, Value], ...], pointwise: bool) -> Law:
    law = law_of(name, {key: value for key, value in items if key not in _MODIFIERS})
    return _modified(law, dict(items), pointwise)


def _modified(law: Law, given: Mapping[str, Value], pointwise: bool) -> Law:
    """Apply truncate, and then maximum_of or minimum_of, so that the extreme is of truncated draws."""
    if not given.keys() & set(_MODIFIERS):
        return law
    if isinstance(law, PartlyConstant):
        return PartlyConstant(_modified(law.base, given, pointwise), law.fixed, law.value)
    if law.is_discrete and (
        not isinstance(law, Discrete) or any(np.ndim(given.get(key, 0)) for key in _MODIFIERS)
    ):
        raise ValueError(
            "a discrete distribution that depends on a variable takes no truncate, maximum_of or minimum_of"
        )
    if "low_cut" in given:
        low, high = given["low_cut"], given["high_cut"]
        low = provided(low < high, low, lambda: f"truncate must be [lower, upper], not [{low:g}, {high:g}]")
        if isinstance(law, Constant):
            inside = (low <= law.value) & (law.value <= high)
            law = Constant(
                provided(inside, law.value, lambda: "it has no spread, and its value lies outside truncate")
            )
        else:
            law = (
                law.truncated(low, high)
                if isinstance(law, Discrete)
                else Truncated.of(law, low, high, pointwise=pointwise)
            )
    if {"maximum_of", "minimum_of"} <= given.keys():
        raise ValueError("give maximum_of or minimum_of, not both")
    for key, sign in (("maximum_of", 1), ("minimum_of", -1)):
        if key in given:
            count = provided(
                (given[key] > 0) & (given[key] < math.inf),
                given[key],
                partial("{} is a number of draws or of periods, above 0, not {:g}".format, key, given[key]),
            )
            if not isinstance(law, Constant):
                law = law.extreme(count, sign) if isinstance(law, Discrete) else extreme_of(law, count, sign)
    return law
