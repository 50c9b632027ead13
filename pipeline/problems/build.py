"""A `Definition` as a `Problem`. Expressions are parsed, and a Python model's file is run."""

import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

import sormcore as sc
from pipeline.config.values import count
from pipeline.messages.errors import blame
from pipeline.problems.definition import Definition
from pipeline.problems.distributions import marginal, spelled_distribution
from pipeline.problems.expression import Expression
from pipeline.problems.formulas import Formulas, evaluate
from pipeline.problems.gradients import gradient_of
from pipeline.problems.limit_states import (
    expression_of,
    from_calls,
    from_expression,
    from_function,
    inputs_at,
    open_calls,
)
from pipeline.problems.misreadings import misreadings
from pipeline.problems.models.calls import Calls
from pipeline.problems.models.function import Function
from sormcore.internal import (
    BY_MOMENTS,
    MAX_RANDOM_VARIABLES,
    finite_number,
    lookup,
    unused_warnings,
)


@dataclass(frozen=True)
class Reading:
    """A problem as it was understood, and where that may not be what its writer meant."""

    problem: sc.Problem
    doubts: tuple[str, ...]
    modelled: frozenset[str]  # the names that reach its `model`
    running: Callable[[], AbstractContextManager[None]]  # around a solve, it makes a Python g's calls quicker


def build_problem(definition: Definition, parameters: Mapping[str, float] | None = None) -> sc.Problem:
    return read_problem(definition, parameters).problem


def read_problem(
    definition: Definition, parameters: Mapping[str, float] | None = None, calls: Calls | None = None
) -> Reading:
    """`calls` says how the model is run. Without it, that is here, one call at a time, with no journal."""
    data, formulas = definition.data, Formulas(definition)
    values = data["parameters"] | dict(parameters or {})
    variables, total = {}, 0
    for name, spec in data["variables"].items():
        with blame(place := definition.place("variables", name)):
            variables[name], size = _variable(spec, formulas, values, place)
            if (total := total + size) > MAX_RANDOM_VARIABLES:
                raise ValueError(f"there are more than the limit of {MAX_RANDOM_VARIABLES:,} variables")
    state, expression, function = data["limit_state"], None, None
    with blame(definition.place("model")):
        calls = calls or (open_calls(definition) if definition.has_model else None)
    with blame(definition.place("limit_state")):
        g: Callable[..., Any]
        if isinstance(state, str):
            expression = expression_of(state, formulas)
            g = from_calls(calls, expression, formulas) if calls else from_expression(expression, formulas)
        elif calls:
            g = from_calls(calls, None, formulas)
        else:
            assert definition.model is not None
            function = Function(definition.model.data, definition.model.bundle, formulas.known)
            g = from_function(function, formulas)
    with blame(definition.place("gradient")):
        gradient = gradient_of(formulas, calls if definition.has_model else None)
    with blame(definition.place("correlation") if data["correlation"] else definition.place()):
        vectorized, on_error = None if function else True, definition.on_error
        problem = sc.Problem(
            g,
            variables,
            values,
            data["correlation"],
            gradient=gradient,
            vectorized=vectorized,
            on_error=on_error,
        )
    _try_at_medians(formulas.at_medians(problem), definition, expression, calls)
    doubts = *formulas.doubts, *unused_warnings(formulas.unused())
    modelled = formulas.behind(calls.inputs if calls else ())
    return Reading(problem, doubts, modelled, function.running if function else nullcontext)


def _try_at_medians(
    values: Mapping[str, Any], definition: Definition, expression: Expression | None, calls: Calls | None
) -> None:
    with blame(definition.place("limit_state")):
        if expression and np.ndim(evaluate(expression, values)) > 1:
            raise ValueError("it gives a vector; reduce that with sum(...), min(...) or an index")
    if calls and definition.has_model:
        with blame(definition.place("model")):
            if not calls.inputs:
                raise ValueError(
                    "it takes no variable or parameter, in a template, its command or its arguments"
                )
            calls.runnable.key(inputs_at(values, calls.inputs, 0))  # this fills in every template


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
