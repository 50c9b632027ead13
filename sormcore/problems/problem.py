"""A limit state with its random variables and parameters."""

import inspect
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import scipy

from sormcore.checks import Floats, brief, finite_number, suggestion, symmetric_matrix
from sormcore.problems.marginal import Marginal
from sormcore.problems.space import Pairs, Space

MAX_VARIABLES = 2000


def by_name(
    what: str, function: Callable[..., Any], names: Iterable[str]
) -> Callable[[Mapping[str, Any]], Any]:
    """`function` as one of a mapping, from which it gets the names that its signature asks for."""
    taken = taken_names(what, function, names)
    return lambda values: function(**{key: values[name] for key, name in taken.items()})


def unused_warnings(unused: Iterable[str]) -> list[str]:
    """A misspelt argument with a default, or a global of the same name, hides an input in silence."""
    names = [repr(name) for name in unused]
    listed = ", ".join(names[:12]) + ", ..." * (len(names) > 12)
    return [f"Neither g nor a distribution takes {listed}, which cannot affect Pf."] if names else []


def taken_names(what: str, function: Callable[..., Any], names: Iterable[str]) -> dict[str, str]:
    """Each keyword to call `function` with, and the name whose value it gets."""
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
    """

    limit_state: Callable[..., Any]
    variables: Mapping[str, Any]
    parameters: Mapping[str, float] = field(default_factory=dict)
    correlation: Any = None
    _: KW_ONLY
    gradient: Callable[..., Any] | None = None
    hessian: Callable[..., Any] | None = None
    vectorized: bool | None = None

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
            {key: getattr(self, key) for key in ("gradient", "hessian", "vectorized")},
        )

    @cached_property
    def _components(self) -> dict[str, tuple[list[Marginal], bool]]:
        components = {}
        for name, given in self.variables.items():
            if _is_function(given):
                named = inspect.signature(given).parameters.values()
                if random := [a.name for a in named if a.name in self.variables and a.kind != a.VAR_KEYWORD]:
                    raise ValueError(
                        f"variable {name!r} may depend on parameters only, and {random[0]!r} is random"
                    )
                given = by_name(f"variable {name!r}", given, self.parameters)(self.parameters)
            components[name] = Marginal.components(name, given)
        return components

    @cached_property
    def _rows(self) -> dict[str, int | slice]:
        rows: dict[str, int | slice] = {}
        start = 0
        for name, (marginals, vector) in self._components.items():
            rows[name], start = (
                slice(start, start + len(marginals)) if vector else start,
                start + len(marginals),
            )
        return rows

    @cached_property
    def _space(self) -> Space:
        labelled = {
            f"{name}[{index}]" if vector else name: marginal
            for name, (marginals, vector) in self._components.items()
            for index, marginal in enumerate(marginals)
        }
        if len(labelled) < sum(len(marginals) for marginals, _ in self._components.values()):
            taken = next(name for name in self.variables if name.rpartition("[")[0] in self.variables)
            raise ValueError(f"{taken!r} is both a variable and a component of a vector; rename it")
        if len(labelled) > MAX_VARIABLES:
            raise ValueError(f"there are {len(labelled):,} variables; the limit is {MAX_VARIABLES:,}")
        return Space(tuple(labelled), tuple(labelled.values()), _pairs(self.correlation, list(labelled)))

    def _unused(self) -> list[str]:
        names = [*self.variables, *self.parameters]
        used = set(taken_names("limit_state", self.limit_state, names).values())
        for given in filter(_is_function, self.variables.values()):
            used.update(taken_names("a variable", given, self.parameters).values())
        return unused_warnings(name for name in names if name not in used)

    def _named(self, x: Floats) -> dict[str, Any]:
        """Values in the order of the variables, by name; a single point's scalars as floats."""
        return {
            name: float(x[rows]) if x.ndim == 1 and isinstance(rows, int) else x[rows]
            for name, rows in self._rows.items()
        }


def _is_function(given: Any) -> bool:
    """A family of SciPy's is callable too."""
    return callable(given) and not isinstance(given, scipy.stats.rv_continuous | scipy.stats.rv_discrete)


def _rebuild(positional: tuple[Any, ...], keywords: dict[str, Any]) -> Problem:
    return Problem(*positional, **keywords)


def _pairs(correlation: Any, labels: list[str]) -> Pairs:
    if correlation is None:
        return {}
    try:
        rows = (
            [(*k, v) for k, v in correlation.items()]
            if isinstance(correlation, Mapping)
            else [*map(tuple, correlation)]
        )
    except TypeError:
        raise ValueError("correlation must be triples (name, name, value), or a matrix") from None
    if rows and rows[0] and not isinstance(rows[0][0], str):
        matrix = symmetric_matrix("correlation", rows)
        if len(matrix) != len(labels) or not np.allclose(np.diag(matrix), 1):
            raise ValueError(
                f"a correlation matrix must be {len(labels)} by {len(labels)}, with ones on its diagonal"
            )
        rows = [
            (labels[i], labels[j], matrix[i, j]) for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True)
        ]
    position = {label: row for row, label in enumerate(labels)}
    pairs: Pairs = {}
    for row in rows:
        if len(row) != 3:
            raise ValueError(f"a correlation is (name, name, value), not {brief(row)}")
        for name in row[:2]:
            if not isinstance(name, str) or name not in position:
                raise ValueError(f"correlation: unknown variable {brief(name)}; {suggestion(name, labels)}")
        what = f"the correlation between {row[0]} and {row[1]}"
        rho, (i, j) = finite_number(what, row[2]), sorted((position[row[0]], position[row[1]]))
        if i == j or not -1 < rho < 1:
            raise ValueError(
                f"{what} is impossible: it needs two variables and a value strictly between -1 and 1"
            )
        if pairs.setdefault((i, j), rho) != rho:
            raise ValueError(f"{what} is given twice, with different values")
    return {pair: rho for pair, rho in pairs.items() if rho}
