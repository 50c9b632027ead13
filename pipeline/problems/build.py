"""A `Definition` as a `Problem`. Expressions are parsed, and a Python model's text is run."""

import graphlib
import hashlib
import re
import sys
import types
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

import sormcore as sc
from pipeline.config.values import count
from pipeline.errors import UserError, blame
from pipeline.problems.definition import Definition
from pipeline.problems.distributions import marginal, spelled_distribution
from pipeline.problems.expression import Expression, parse
from pipeline.problems.misreadings import misreadings
from sormcore.checks import finite_number, lookup, suggestion
from sormcore.problems.families import BY_MOMENTS
from sormcore.problems.problem import MAX_VARIABLES, Elementwise, by_name, taken_names, unused_warnings


@dataclass(frozen=True)
class Reading:
    """A problem as it was understood, and where that may not be what its writer meant."""

    problem: sc.Problem
    doubts: tuple[str, ...]


def build_problem(definition: Definition, parameters: Mapping[str, float] | None = None) -> sc.Problem:
    return read_problem(definition, parameters).problem


def read_problem(definition: Definition, parameters: Mapping[str, float] | None = None) -> Reading:
    data, formulas = definition.data, _Formulas(definition)
    values = data["parameters"] | dict(parameters or {})
    variables, total = {}, 0
    for name, spec in data["variables"].items():
        with blame(place := definition.place("variables", name)):
            variables[name], size = _variable(spec, formulas, values, place)
            if (total := total + size) > MAX_VARIABLES:
                raise ValueError(f"there are more than the limit of {MAX_VARIABLES:,} variables")
    with blame(definition.place("limit_state")):
        state = data["limit_state"]
        g = (
            _python_limit_state(state, formulas)
            if isinstance(state, dict)
            else _expression_limit_state(state, formulas)
        )
    with blame(definition.place("correlation") if data["correlation"] else definition.place()):
        problem = sc.Problem(
            g, variables, values, data["correlation"], vectorized=isinstance(state, str) or None
        )
    formulas.check_shapes(problem, g if isinstance(state, str) else None)
    return Reading(problem, (*formulas.doubts, *unused_warnings(formulas.unused())))


class _Formulas:
    """The `define` section, in an order in which it can be evaluated."""

    def __init__(self, definition: Definition) -> None:
        self.definition, data = definition, definition.data
        self.known = [*data["parameters"], *data["variables"], *data["define"]]
        self.doubts: list[str] = []
        self.used: set[str] = set()  # the names that g or a distribution takes
        parsed = {}
        for name, formula in data["define"].items():
            with blame(place := definition.place("define", name)):
                parsed[name] = self.parse(str(formula), place)
        try:
            order = graphlib.TopologicalSorter(
                {name: sorted(e.names) for name, e in parsed.items()}
            ).static_order()
            self.defined = {name: parsed[name] for name in order if name in parsed}
        except graphlib.CycleError as error:
            cycle = error.args[1]
            raise UserError(
                f"{definition.place('define', cycle[0])}: circular: {' -> '.join(cycle)}"
            ) from None
        self.fixed = set(data["parameters"])  # the names that do not depend on a variable
        for name, expression in self.defined.items():
            if expression.names <= self.fixed:
                self.fixed.add(name)

    def parse(self, text: str, place: str) -> Expression:
        expression = parse(text, self.known)
        self.doubts += (f"{place}: {doubt}" for doubt in expression.doubts)
        return expression

    def unused(self) -> list[str]:
        """The parameters and variables that nothing takes, not even through a definition."""
        used = set(self.used)
        for name, expression in reversed(self.defined.items()):
            used |= expression.names if name in used else set()
        return [name for name in self.known if name not in used and name not in self.defined]

    def completed(self, given: Mapping[str, Any], fixed_only: bool = False) -> dict[str, Any]:
        # NumPy floats, so that 1/0 and a negative root give inf and NaN as they do in arrays.
        values = {name: np.asarray(value, dtype=float)[()] for name, value in given.items()}
        with np.errstate(all="ignore"):
            for name, expression in self.defined.items():
                if not fixed_only or name in self.fixed:
                    with blame(self.definition.place("define", name)):
                        values[name] = _evaluate(expression, values)
        return values

    def check_shapes(self, problem: sc.Problem, g: Callable[..., Any] | None) -> None:
        """One trial evaluation finds a bad index or a forgotten sum before any work starts."""
        medians = problem._space.to_physical(np.zeros((problem._space.n, 2)))
        given = problem._named(medians) | dict(problem.parameters)
        self.completed(given)
        with blame(self.definition.place("limit_state")):
            if g is not None and np.ndim(g(**given)) > 1:
                raise ValueError("it gives a vector; reduce that with sum(...), min(...) or an index")


def _evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    try:
        with np.errstate(all="ignore"):
            return expression.evaluate(values)
    except ValueError as error:
        raise ValueError(
            "it combines vectors of different sizes" if "broadcast" in str(error) else error
        ) from None


def _variable(
    spec: Mapping[str, Any], formulas: _Formulas, at: Mapping[str, float], place: str
) -> tuple[Callable[..., Any], int]:
    """The variable as a function of the parameters, and its number of components. It is tried `at` some."""
    own = {lookup(key, ("distribution", "size")) or key: value for key, value in spec.items()}
    if "distribution" not in own:
        raise ValueError("`distribution` is missing")
    size = count("size", own.pop("size"), 1, MAX_VARIABLES) if "size" in own else None
    name, arguments = spelled_distribution(own.pop("distribution"), own)
    # Only a SciPy distribution's own argument, such as an end of truncnorm, may be infinite.
    infinite = {
        key: float(str(value).replace(".", ""))
        for key, value in arguments.items()
        if name not in BY_MOMENTS and re.fullmatch(r"[-+]?\.?inf", str(value), re.I)
    }
    parsed = {}
    for key, value in arguments.items():
        if key in infinite:
            continue
        with blame(key):
            parsed[key] = formulas.parse(str(value), place)
            formulas.used |= parsed[key].names
            if random := parsed[key].names - formulas.fixed:
                raise ValueError(f"it may depend on parameters only, and {min(random)!r} is random")
    # Cached, so that a variable which a parameter leaves alone stays the same object.
    made = lru_cache(maxsize=8)(lambda *pairs: marginal(name, dict(pairs)))

    def numbers(parameters: Mapping[str, float]) -> dict[str, float]:
        values = formulas.completed(parameters, fixed_only=True)
        return {key: finite_number(key, _evaluate(part, values)) for key, part in parsed.items()} | infinite

    def distribution(**parameters: float) -> Any:
        one = made(*numbers(parameters).items())
        return one if size is None else [one] * size

    given = numbers(at)
    formulas.doubts += (f"{place}: {doubt}" for doubt in misreadings(name, given, made(*given.items())))
    return distribution, size or 1


def _expression_limit_state(text: str, formulas: _Formulas) -> Callable[..., Any]:
    expression = formulas.parse(text, formulas.definition.place("limit_state"))
    formulas.used |= expression.names
    if expression.is_comparison:
        raise ValueError("write g itself, not a comparison: failure is g <= 0, so `r < s` becomes `r - s`")
    if expression.names <= formulas.fixed:
        raise ValueError("it depends on no random variable")
    return Elementwise(lambda given: _evaluate(expression, formulas.completed(given)))


def _python_limit_state(state: Mapping[str, str], formulas: _Formulas) -> Callable[..., Any]:
    file, _, name = state["python"].rpartition(":")
    module = _run_source(file, state["source"])
    if not callable(getattr(module, name, None)):
        functions = [key for key, item in vars(module).items() if isinstance(item, types.FunctionType)]
        raise ValueError(f"{file} has no function {name!r}; {suggestion(name, functions)}")
    function = by_name(state["python"], getattr(module, name), formulas.known)
    formulas.used.update(taken_names(state["python"], getattr(module, name), formulas.known).values())

    def g(**given: Any) -> Any:
        # A single point's vector has no axis of points, which expressions expect.
        single = any(
            isinstance(given[key], float) or (np.ndim(given[key]) == 1 and key in vectors) for key in random
        )
        if not formulas.defined or not single:
            return function(formulas.completed(given) | given)
        values = formulas.completed(given | {key: np.asarray(given[key])[..., None] for key in random})
        points = {
            key: values[key] if key in formulas.fixed else values[key][..., 0][()] for key in formulas.defined
        }
        return function(points | given)

    random = formulas.definition.data["variables"]
    vectors = {key for key, spec in random.items() if lookup("size", spec)}
    return g


@lru_cache(maxsize=4)
def _run_source(file: str, source: str) -> types.ModuleType:
    module = types.ModuleType(f"sorm_model_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    module.__file__ = file
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"loading {file} raised {type(error).__name__}: {error}") from None
    return module
