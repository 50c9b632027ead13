"""Building a `Problem` from a `Definition`. This parses the expressions, and runs a Python model's file."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import sormcore as sc
from pipeline.messages.errors import UserError, blame
from pipeline.problems.definition import Definition
from pipeline.problems.expression import Expression, parse
from pipeline.problems.formulas import Formulas, evaluate, inputs_at
from pipeline.problems.gradients import gradient_of
from pipeline.problems.limit_states import (
    call_at_medians,
    expression_of,
    from_calls,
    from_expression,
    from_function,
    from_function_calls,
    open_calls,
)
from pipeline.problems.models.calls import Calls
from pipeline.problems.models.function import Function
from pipeline.problems.objects import unpickled
from pipeline.problems.responses import Responses
from pipeline.problems.rounding import refuse_lost_variables, rounding_diagnostics
from pipeline.problems.systems import as_system
from pipeline.problems.texts import refuse_misused_texts, unlisted_files
from pipeline.problems.variables import dependence_of, variable_of
from sormcore.internal import (
    DEPENDENCE,
    Elementwise,
    Misstated,
    lookup,
    misreadings,
    space_of,
    unused_warnings,
)

# The keys of a variable whose list is one argument, and makes no vector.
_NO_VECTORS = ("truncate", "edges", "counts", "values", "probabilities")


@dataclass(frozen=True)
class Reading:
    """A problem built from its file, with warnings about input that may not mean what its writer intended."""

    problem: sc.Problem
    doubts: tuple[str, ...]
    modelled: frozenset[str]  # the names that the `model` takes, directly or through `define`
    running: Callable[[], AbstractContextManager[None]]  # enter it around a solve, for quicker Python calls

    def with_doubts(self, warnings: Iterable[str]) -> list[str]:
        """Return an answer's `warnings` followed by the doubts about the file, without repeats."""
        return list(dict.fromkeys([*warnings, *self.doubts]))


def build_problem(definition: Definition, parameters: Mapping[str, Any] | None = None) -> sc.Problem:
    return read_problem(definition, parameters).problem


def read_problem(
    definition: Definition, parameters: Mapping[str, Any] | None = None, calls: Calls | None = None
) -> Reading:
    """Build the problem, with `parameters` in place of the file's own values.

    `calls` runs the model, and permits a call at the medians to find the shapes of its outputs. Without
    `calls`, no call is made now, and a later solve runs the model in this process, with no journal.
    """
    if definition.pickled:
        problem = unpickled(definition.pickled).with_parameters(**parameters or {})
        return Reading(problem, (), frozenset(), nullcontext)
    definition = definition.with_texts(parameters or {})
    data, formulas = definition.data, Formulas(definition)
    values = {
        name: v for name, v in {**data["parameters"], **(parameters or {})}.items() if not isinstance(v, str)
    }
    variables, dependence = {}, {}
    for name, spec in data["variables"].items():
        with blame(place := definition.place("variables", name)):
            variables[name] = variable_of(spec, formulas, place)
    for key in filter(data.__contains__, DEPENDENCE):
        with blame(definition.place(key)):
            dependence[key] = dependence_of(key, data[key], formulas)
    may_call = calls is not None
    with blame(definition.place("model")):
        calls = calls or (open_calls(definition) if definition.has_model else None)
        if calls:
            refuse_misused_texts(definition, calls.runnable)
            formulas.doubts += unlisted_files(definition, calls.runnable)
    with blame(definition.place("limit_state")):
        g, expression, function = _limit_state(formulas, calls)
    with blame(definition.place("gradient")):
        gradient = gradient_of(formulas, calls if definition.has_model else None)
    options = {
        "gradient": gradient,
        "vectorized": None if function else True,
        "on_error": definition.on_error,
    }
    try:
        problem = sc.Problem(g, variables, values, **dependence, **options)  # type: ignore[arg-type]
    except Misstated as error:
        raise UserError(f"{definition.place(*error.place)}: {error.reason}") from None
    except ValueError as error:
        raise UserError(f"{definition.place()}: {error}") from None
    medians = formulas.at_medians(problem)
    with blame(definition.place("modes")):
        reduces = _reduces_outputs(formulas)
    if calls and may_call and reduces:
        # Only a call shows how long a vector is, and which outputs of a Python model are scalars. A surrogate
        # learns a scalar output itself, even where it stands inside a reduction such as max(...).
        call = call_at_medians(problem, formulas, calls)
        formulas.open_outputs -= {name for name, value in call.outputs.items() if not np.ndim(value)}
        formulas.lengths = {name: np.size(value) for name, value in call.outputs.items() if np.ndim(value)}
        if expression:
            problem = replace(problem, limit_state=from_calls(calls, expression, formulas))
    if "modes" in data:
        problem = as_system(problem, formulas, calls, may_call=may_call)
    formulas.vectors = {name for name, rows in space_of(problem).rows.items() if isinstance(rows, slice)}
    _try_at_medians(medians, formulas, expression, calls)
    if calls:
        with blame(definition.place("model")):
            refuse_lost_variables(problem, formulas, calls.runnable)
        formulas.doubts += (
            found.message for found in rounding_diagnostics(problem, formulas, calls.runnable)
        )
    for name, variable in variables.items():
        found = misreadings(
            space_of(problem), name, variable.function({key: medians[key] for key in variable.names}, True)
        )
        formulas.doubts += (f"{definition.place('variables', name)}: {doubt}" for doubt in found)
    doubts = *formulas.doubts, *unused_warnings(formulas.unused())
    modelled = formulas.behind(calls.inputs if calls else ())
    return Reading(problem, doubts, modelled, function.running if function else nullcontext)


def _limit_state(
    formulas: Formulas, calls: Calls | None
) -> tuple[Callable[..., Any], Expression | None, Function | None]:
    definition = formulas.definition
    if (state := definition.data.get("limit_state")) is None:
        return Elementwise(len), None, None  # a placeholder, which `as_system` replaces
    if isinstance(state, str):
        expression = expression_of(state, formulas, "limit_state")
        return (
            from_calls(calls, expression, formulas) if calls else from_expression(expression, formulas),
            expression,
            None,
        )
    if calls:
        return from_function_calls(calls, formulas), None, None
    assert definition.model is not None
    function = Function(definition.model.data, definition.model.bundle, formulas.known)
    return from_function(function, formulas), None, function


def _try_at_medians(
    values: Mapping[str, Any], formulas: Formulas, expression: Expression | None, calls: Calls | None
) -> None:
    definition = formulas.definition
    with blame(definition.place("limit_state")):
        if expression and (
            np.ndim(evaluate(expression, values)) > 1 or _takes_all_rows(expression, formulas)
        ):
            raise ValueError(_vector_advice(definition))
    if calls and definition.has_model:
        with blame(definition.place("model")):
            if not calls.inputs:
                raise ValueError(
                    "it takes no variable or parameter, in a template, its command or its arguments"
                )
            calls.runnable.key(inputs_at(values, calls.inputs, 0))  # this fills in every template


def _vector_advice(definition: Definition) -> str:
    """What to say if g is a vector. A list of two numbers may have been meant as an interval."""
    advice = "it gives a vector; reduce that with sum(...), min(...) or an index"
    pairs = {f"the parameter {name}": (name, own) for name, own in definition.data["parameters"].items()}
    for name, spec in definition.data["variables"].items():
        own_keys = (key for key in spec if not lookup(key, _NO_VECTORS))
        pairs |= {f"the {key} of {name}": (f"{key}_{name}", spec[key]) for key in own_keys}
    for what, (name, values) in pairs.items():
        if isinstance(values, list) and len(values) == 2:
            ends = ",".join(f"{end:g}" if isinstance(end, float) else str(end) for end in values)
            return (
                f"it gives a vector, since {what} is a list, which makes two components. If an interval is "
                "meant, give it one value as a parameter, and bound Pf by a sweep: sorm run problem=FILE "
                f"'sweep.{name}=[{ends}]'. If a vector is meant, reduce it with sum(...), min(...) or an "
                "index"
            )
    return advice


def _takes_all_rows(expression: Expression, formulas: Formulas) -> bool:
    """Whether g uses a `take: all` output without reducing it. For a Python model, only a call can tell."""
    is_program = "command" in formulas.definition.data.get("model", ())
    return is_program and not formulas.open_outputs.isdisjoint(Responses.of(expression, formulas).outputs)


def _reduces_outputs(formulas: Formulas) -> bool:
    data = formulas.definition.data
    if not formulas.open_outputs:
        return False
    texts = data["modes"].values() if "modes" in data else [data["limit_state"]]
    return any(Responses.of(parse(text, formulas.known), formulas).reductions for text in texts)
