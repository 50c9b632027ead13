"""A limit state with its random variables and parameters."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import scipy

from sormcore.checks import brief, choice, finite_number, suggestion
from sormcore.model.signatures import by_name, taken_names
from sormcore.variables.assemble import assemble_space
from sormcore.variables.space import Space

ON_ERROR = ("stop", "failure")


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A reliability problem: the structure fails where `limit_state` is at most 0.

    Parameters
    ----------
    limit_state
        g, taking variables and parameters by name. A variable arrives as an array of points, and a vector
        as (size, points), so `e[0]` and `sum(e**2)` work. A g that only takes floats is called point by
        point.
    variables
        Name → a frozen continuous `scipy.stats` distribution. A list of them, or one with array arguments,
        is a vector. A function of parameters, such as `lambda mean: norm(mean, 3)`, may return either.
    parameters
        Name → number.
    correlation
        Pearson correlations of the variables themselves: triples `("d", "s", 0.3)`, with `"e[0]"` for a
        component, or a whole matrix. The joint distribution is Nataf's.
    gradient, hessian
        Optional derivatives of g by the variables, called like g with floats. They return a vector and a
        matrix in the order of `variables`; the gradient may also be a mapping by name.
    vectorized
        Whether g takes arrays. By default this is found by comparing both ways at a few points. With True,
        g only ever gets arrays, and they are compared once with arrays of one point.
    on_error
        What a point means at which g raises or has no value. With "stop", there is no answer if such points
        matter. With "failure" the structure has failed there, as when a solver diverges at collapse.
    """

    limit_state: Callable[..., Any]
    variables: Mapping[str, Any]
    parameters: Mapping[str, float] = field(default_factory=dict)
    correlation: Any = None
    _: KW_ONLY
    gradient: Callable[..., Any] | None = None
    hessian: Callable[..., Any] | None = None
    vectorized: bool | None = None
    on_error: str = "stop"

    def __post_init__(self) -> None:
        if not isinstance(self.variables, Mapping) or not self.variables:
            raise ValueError("variables must map at least one name to a distribution")
        parameters = {
            name: finite_number(f"parameter {name!r}", v) for name, v in dict(self.parameters or {}).items()
        }
        names = [*self.variables, *parameters]
        for name in names:
            if not isinstance(name, str) or not name:
                raise ValueError(f"variables and parameters need names of text, not {brief(name)}")
            if name in parameters and name in self.variables:
                raise ValueError(f"{name!r} is both a variable and a parameter")
        object.__setattr__(self, "variables", MappingProxyType(dict(self.variables)))
        object.__setattr__(self, "parameters", MappingProxyType(parameters))
        object.__setattr__(self, "on_error", choice("on_error", self.on_error, ON_ERROR))
        by_name("limit_state", self.limit_state, names)
        for what in ("gradient", "hessian"):
            if getattr(self, what) is not None:
                by_name(what, getattr(self, what), names)
        if self.hessian is not None and self.gradient is None:
            raise ValueError("hessian needs gradient too")
        _ = self._space.factor  # refuse an impossible correlation now

    def with_parameters(self, **values: float) -> Self:
        """The same problem with other values of some parameters."""
        for name in values:
            if name not in self.parameters:
                raise ValueError(f"unknown parameter {name!r}; {suggestion(name, self.parameters)}")
        return replace(self, parameters={**self.parameters, **values})

    def __repr__(self) -> str:
        return f"Problem(variables={list(self.variables)}, parameters={dict(self.parameters)})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Mapping proxies cannot be pickled, and users send problems to their own workers.
        positional = self.limit_state, dict(self.variables), dict(self.parameters), self.correlation
        return _rebuild, (
            positional,
            {key: getattr(self, key) for key in ("gradient", "hessian", "vectorized", "on_error")},
        )

    @cached_property
    def _space(self) -> Space:
        distributions = {name: self._distribution(name) for name in self.variables}
        return assemble_space(distributions, self.correlation)

    def _distribution(self, name: str) -> Any:
        if not _is_function(given := self.variables[name]):
            return given
        return by_name(f"variable {name!r}", given, self.parameters)(self.parameters)


def space_of(problem: Problem) -> Space:
    """The variables at the problem's parameters. As an attribute it would be public for good."""
    return problem._space


def unused_names(problem: Problem) -> list[str]:
    """The variables and parameters that neither g nor a distribution takes."""
    names = [*problem.variables, *problem.parameters]
    used = set(taken_names("limit_state", problem.limit_state, names).values())
    for given in filter(_is_function, problem.variables.values()):
        used.update(taken_names("a variable", given, problem.parameters).values())
    return [name for name in names if name not in used]


def defaulted_variables(problem: Problem) -> list[tuple[str, str]]:
    """Each distribution that has a default argument with the name of a variable, and that name."""
    return [
        (name, argument.name)
        for name, given in problem.variables.items()
        if _is_function(given)
        for argument in inspect.signature(given).parameters.values()
        if argument.name in problem.variables and argument.default is not argument.empty
    ]


def _is_function(given: Any) -> bool:
    """A family of SciPy's is callable too."""
    return callable(given) and not isinstance(given, scipy.stats.rv_continuous | scipy.stats.rv_discrete)


def _rebuild(positional: tuple[Any, ...], keywords: dict[str, Any]) -> Problem:
    return Problem(*positional, **keywords)
