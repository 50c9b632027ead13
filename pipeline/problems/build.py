"""A `Definition` as a `Problem`. Expressions are parsed, and a Python model's text is run."""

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
from pipeline.messages.errors import blame
from pipeline.problems.definition import Definition
from pipeline.problems.distributions import marginal, spelled_distribution
from pipeline.problems.formulas import Formulas, evaluate
from pipeline.problems.misreadings import misreadings
from sormcore.internal import (
    BY_MOMENTS,
    MAX_RANDOM_VARIABLES,
    Elementwise,
    by_name,
    finite_number,
    lookup,
    suggestion,
    taken_names,
    unused_warnings,
)


@dataclass(frozen=True)
class Reading:
    """A problem as it was understood, and where that may not be what its writer meant."""

    problem: sc.Problem
    doubts: tuple[str, ...]


def build_problem(definition: Definition, parameters: Mapping[str, float] | None = None) -> sc.Problem:
    return read_problem(definition, parameters).problem


def read_problem(definition: Definition, parameters: Mapping[str, float] | None = None) -> Reading:
    data, formulas = definition.data, Formulas(definition)
    values = data["parameters"] | dict(parameters or {})
    variables, total = {}, 0
    for name, spec in data["variables"].items():
        with blame(place := definition.place("variables", name)):
            variables[name], size = _variable(spec, formulas, values, place)
            if (total := total + size) > MAX_RANDOM_VARIABLES:
                raise ValueError(f"there are more than the limit of {MAX_RANDOM_VARIABLES:,} variables")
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


def _variable(
    spec: Mapping[str, Any], formulas: Formulas, at: Mapping[str, float], place: str
) -> tuple[Callable[..., Any], int]:
    """The variable as a function of the parameters, and its number of components. It is tried `at` some."""
    own = {lookup(key, ("distribution", "size")) or key: value for key, value in spec.items()}
    if "distribution" not in own:
        raise ValueError("`distribution` is missing")
    size = count("size", own.pop("size"), 1, MAX_RANDOM_VARIABLES) if "size" in own else None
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
        return {key: finite_number(key, evaluate(part, values)) for key, part in parsed.items()} | infinite

    def distribution(**parameters: float) -> Any:
        one = made(*numbers(parameters).items())
        return one if size is None else [one] * size

    given = numbers(at)
    formulas.doubts += (f"{place}: {doubt}" for doubt in misreadings(name, given, made(*given.items())))
    return distribution, size or 1


def _expression_limit_state(text: str, formulas: Formulas) -> Callable[..., Any]:
    expression = formulas.parse(text, formulas.definition.place("limit_state"))
    formulas.used |= expression.names
    if expression.is_comparison:
        raise ValueError("write g itself, not a comparison: failure is g <= 0, so `r < s` becomes `r - s`")
    if expression.names <= formulas.fixed:
        raise ValueError("it depends on no random variable")
    return Elementwise(lambda given: evaluate(expression, formulas.completed(given)))


def _python_limit_state(state: Mapping[str, str], formulas: Formulas) -> Callable[..., Any]:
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
