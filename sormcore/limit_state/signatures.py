"""Calling a user's function with the names that it asks for."""

import inspect
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sormcore.base.checks import brief, listed, suggestion


def by_name(
    what: str, function: Callable[..., Any], names: Iterable[str]
) -> Callable[[Mapping[str, Any]], Any]:
    """`function` as one of a mapping, from which it gets the names that its signature asks for."""
    taken = taken_names(what, function, names)
    return lambda values: function(**{key: values[name] for key, name in taken.items()})


def unused_warnings(unused: Iterable[str]) -> list[str]:
    """A misspelt argument with a default, or a global of the same name, hides an input in silence."""
    names = [repr(name) for name in unused]
    return [f"Neither g nor a distribution takes {listed(names)}, which cannot affect Pf."] if names else []


def taken_names(what: str, function: Callable[..., Any], names: Iterable[str]) -> dict[str, str]:
    """Each keyword to call `function` with, and the name whose value it gets."""
    if isinstance(function, Taking):
        return {name: name for name in names if name in function.names}
    # Python normalises identifiers, so a micro sign in a name is a Greek mu in a signature.
    names = list(names)
    offered = {unicodedata.normalize("NFKC", name): name for name in names}
    try:
        wanted = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be a function with named arguments, not {brief(function)}") from None
    taken: dict[str, str] = {}
    for argument in wanted:
        if argument.kind is argument.VAR_KEYWORD:
            taken |= {name: name for name in names if name not in taken.values()}
        elif argument.name in offered and argument.kind in (
            argument.POSITIONAL_OR_KEYWORD,
            argument.KEYWORD_ONLY,
        ):
            alike = [name for name in names if unicodedata.normalize("NFKC", name) == argument.name]
            if len(alike) > 1:
                raise ValueError(f"{what} cannot tell {alike[0]!a} from {alike[1]!a}; rename one")
            taken[argument.name] = offered[argument.name]
        elif argument.default is argument.empty:
            hint = suggestion(argument.name, offered)
            raise ValueError(f"{what} takes {argument.name!r}, which is no variable or parameter; {hint}")
    return taken


@dataclass(frozen=True)
class Elementwise:
    """A g of all the names that cannot mix up the points of an array, so that no call is spent on trials."""

    function: Callable[[Mapping[str, Any]], Any]

    def __call__(self, /, **values: Any) -> Any:
        return self.function(values)


@dataclass(frozen=True)
class Taking:
    """A function of just these names, which a signature could not hold if one is a word such as `lambda`."""

    names: frozenset[str]
    # It is told whether the variables are arrays of points.
    function: Callable[[Mapping[str, Any], bool], Any]

    def __call__(self, /, **values: Any) -> Any:
        return self.function(values, False)


def required_names(function: Callable[..., Any], names: Iterable[str]) -> tuple[str, ...]:
    """Those of the names that it cannot be called without."""
    if isinstance(function, Taking):
        return tuple(name for name in names if name in function.names)
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ()
    needed = {
        a.name for a in arguments if a.default is a.empty and a.kind not in (a.VAR_KEYWORD, a.VAR_POSITIONAL)
    }
    return tuple(name for name in names if unicodedata.normalize("NFKC", name) in needed)


def for_arrays(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A list as a column, so that it meets a vector of (size, points) component by component."""
    return {
        name: value[:, None] if isinstance(value, np.ndarray) else value for name, value in parameters.items()
    }
