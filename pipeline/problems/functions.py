"""The functions and comparisons that an expression may use. None of them hides a NaN that it depends on."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy

_LONGEST_RANGE = 10_000  # of linspace, whose values are computed for thousands of points at once


def is_pending(value: Any) -> bool:
    """Whether the value is the NaN placeholder for a model's output, which may yet prove to be a vector."""
    return np.ndim(value) < 2 and bool(np.isnan(value).all())


def _length(vector: Any) -> Any:
    if is_pending(vector):
        return vector
    if np.ndim(vector) != 2:
        raise ValueError("len takes a vector, such as a variable with a `size` or a list")
    return np.float64(len(vector))


def _over_components(ufunc: np.ufunc, vector: Any) -> Any:
    return ufunc.reduce(vector, axis=0) if np.ndim(vector) == 2 else vector


def _extreme(ufunc: np.ufunc, *values: Any) -> Any:
    """The min or max: over the components of a single vector, or elementwise between several arguments."""
    return _over_components(ufunc, values[0]) if len(values) == 1 else reduce(ufunc, values)


def _compare(ufunc: np.ufunc, left: Any, right: Any) -> Any:
    return np.where(np.isnan(left) | np.isnan(right), np.nan, ufunc(left, right))


def _where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, chosen, otherwise))


def _linspace(start: Any, stop: Any, count: Any) -> Any:
    counts = np.unique(count)
    if counts.size > 1 or not float(counts[0]).is_integer() or not 2 <= counts[0] <= _LONGEST_RANGE:
        raise ValueError(f"the count of linspace must be one whole number from 2 to {_LONGEST_RANGE:,}")
    if max(np.ndim(start), np.ndim(stop)) > 1:
        raise ValueError("the ends of linspace must be numbers, not vectors")
    return np.linspace(np.atleast_1d(start), np.atleast_1d(stop), int(counts[0]))


def _interp(x: Any, xs: Any, ys: Any) -> Any:
    """Linear interpolation, which holds the end values. The table may differ from point to point."""
    if is_pending(xs) or is_pending(ys):
        return x * np.nan
    if not (np.ndim(xs) == np.ndim(ys) == 2 and len(xs) == len(ys) > 1):
        raise ValueError("interp(x, xs, ys) takes two lists or vectors of one length, after the value x")
    sign = np.sign(xs[-1] - xs[0])  # a table may be listed from either end
    is_ordered = (sign * np.diff(xs, axis=0) > 0).all(axis=0)
    if not (is_ordered | np.isnan(xs).any(axis=0)).any():
        raise ValueError("in interp(x, xs, ys), xs must rise from each value to the next, or fall")
    x, xs = sign * x, sign * xs
    below = np.searchsorted(xs[:, 0], x) if xs.shape[1] == 1 else sum(row < x for row in xs)
    left, column = np.clip(below - 1, 0, len(xs) - 2), np.arange(max(xs.shape[1], ys.shape[1]))
    (x0, x1), (y0, y1) = ([own[k, column % own.shape[1]] for k in (left, left + 1)] for own in (xs, ys))
    return np.where(is_ordered, y0 + (y1 - y0) * np.clip((x - x0) / (x1 - x0), 0, 1), np.nan)


_SAME_NAME = "sqrt cbrt exp expm1 log log1p log2 log10 sin cos tan sinh cosh tanh abs sign floor ceil"
# name -> (function, number of arguments or None for any)
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _SAME_NAME.split()},
    **{f"arc{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ln": (np.log, 1),
    "erf": (lambda x: scipy.special.erf(x), 1),
    "erfc": (lambda x: scipy.special.erfc(x), 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "min": (partial(_extreme, np.minimum), None),
    "max": (partial(_extreme, np.maximum), None),
    "where": (_where, 3),
    "sum": (partial(_over_components, np.add), 1),
    "prod": (partial(_over_components, np.multiply), 1),
    "mean": (lambda vector: np.mean(vector, axis=0) if np.ndim(vector) == 2 else vector, 1),
    "len": (_length, 1),
    "linspace": (_linspace, 3),
    "interp": (_interp, 3),
}
# Called with one argument, each of these reduces a vector to a number.
REDUCTIONS = "min", "max", "sum", "prod", "mean", "len"
# Names that are a letter away from one of ours, and may mean another function.
NEAR_NAMES = {"sqr": "write x^2 for the square, or sqrt(x) for the root"}
COMPARISONS = {
    sign: partial(_compare, ufunc)
    for sign, ufunc in {
        "<": np.less,
        "<=": np.less_equal,
        ">": np.greater,
        ">=": np.greater_equal,
        "==": np.equal,
        "!=": np.not_equal,
    }.items()
}
