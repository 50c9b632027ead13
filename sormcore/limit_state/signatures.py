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
    """Wrap `function` to take one mapping, from which it is passed the names that its signature asks for."""
    taken = taken_names(what, function, names)
    return lambda values: function(**{key: values[name] for key, name in taken.items()})


def unused_warnings(unused: Iterable[str]) -> list[str]:
    """Warn of inputs that nothing takes. A misspelt argument with a default, or a global, can hide one."""
    names = [repr(name) for name in unused]
    return [f"Neither g nor a distribution takes {listed(names)}, which cannot affect Pf."] if names else []


def taken_names(what: str, function: Callable[..., Any], names: Iterable[str]) -> dict[str, str]:
    """Each keyword to call `function` with, and the name whose value it gets."""
    if isinstance(function, Taking):
        return {name: name for name in names if name in function.names}
    if isinstance(function, Elementwise):
        return {name: name for name in names}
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
    """A g that is known to be vectorised, so that no call is spent on testing that. It takes every input."""

    function: Callable[[Mapping[str, Any]], Any]
    ignored: frozenset[str] = frozenset()  # inputs that are known to have no effect on its value

    def __call__(self, /, **values: Any) -> Any:
        return self.function(values)


@dataclass(frozen=True)
class Taking:
    """A function that lists the inputs it takes, since no signature can hold a name such as `lambda`."""

    names: frozenset[str]
    # Its second argument says whether the variables are arrays of points.
    function: Callable[[Mapping[str, Any], bool], Any]

    def __call__(self, /, **values: Any) -> Any:
        return self.function(values, False)


def required_names(function: Callable[..., Any], names: Iterable[str]) -> tuple[str, ...]:
    """Those of `names` that `function` takes and has no default for."""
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
    """Turn each list parameter into a column, so that it broadcasts against a variable of (size, points)."""
    return {
        name: value[:, None] if isinstance(value, np.ndarray) else value for name, value in parameters.items()
    }
