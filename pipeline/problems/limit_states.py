"""The g of a problem file: an expression, a Python function, or an expression in a model's outputs."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

import sormcore as sc
from pipeline.config.values import Floats
from pipeline.problems.definition import Definition
from pipeline.problems.expression import Expression
from pipeline.problems.formulas import Formulas, evaluate, inputs_at
from pipeline.problems.models.base import Call
from pipeline.problems.models.calls import Calls, Workers
from pipeline.problems.models.function import LIMIT_STATE, Function
from pipeline.problems.models.journal import Journal
from pipeline.problems.recall import earlier_points
from pipeline.problems.responses import Responses
from pipeline.problems.rounding import rounding_diagnostics, whole_parameters
from pipeline.problems.row_counts import RowCounts
from sormcore.internal import Composed, Elementwise, Fault, Streamed


def open_calls(
    definition: Definition,
    journal: Journal | None = None,
    workers: Workers | None = None,
    *,
    recalls: bool = False,
) -> Calls:
    assert definition.model is not None
    known, faults_fail = Formulas(definition).before_model, definition.on_error == "failure"
    return Calls(definition.model, known, journal, workers, faults_fail=faults_fail, recalls=recalls)


def expression_of(text: str, formulas: Formulas, *place: str) -> Expression:
    expression = formulas.parse(text, formulas.definition.place(*place))
    formulas.used |= expression.names
    if expression.is_comparison:
        raise ValueError("write g itself, not a comparison: failure is g <= 0, so `r < s` becomes `r - s`")
    if expression.names <= formulas.fixed:
        raise ValueError("it depends on no random variable")
    return expression


def from_expression(expression: Expression, formulas: Formulas) -> Elementwise:
    ignored = frozenset(formulas.known) - formulas.behind(expression.names)
    return Elementwise(lambda given: evaluate(expression, formulas.completed(given)), ignored)


def from_function(function: Function, formulas: Formulas) -> Callable[..., Any]:
    """Make g from a Python function that is called in this process, with arrays if it accepts them."""
    formulas.used.update(function.inputs)
    random = formulas.definition.data["variables"]

    def g(**given: Any) -> Any:
        if not formulas.defined:
            return function(given | formulas.definition.texts)
        # A single point's vector has no axis of points, which expressions expect.
        single = any(
            isinstance(given[key], float) or (np.ndim(given[key]) == 1 and key in formulas.vectors)
            for key in random
        )
        if not single:
            return function(formulas.completed(given) | given)
        values = formulas.completed(given | {key: np.asarray(given[key])[..., None] for key in random})
        points = {
            key: values[key][..., 0][()] if np.ndim(values[key]) else values[key] for key in formulas.defined
        }
        return function(points | given | formulas.definition.texts)

    return g


def from_function_calls(calls: Calls, formulas: Formulas) -> Streamed:
    """Make g from a Python limit state that runs on workers or has a journal. Its only output is g."""
    formulas.used.update(calls.inputs)

    def each(given: Mapping[str, Any]) -> Generator[Floats | Fault, None, None]:
        with closing(_calls_at(given, calls, formulas)) as found:
            for call in found:
                # g may lack a value only at the medians, as sin(x)/x does, so the solve goes on.
                yield Fault(call.error, call.detail) if call.error else np.array([call.outputs[LIMIT_STATE]])

    return Streamed(each, earlier=partial(earlier_points, calls, formulas))


def from_calls(
    calls: Calls, expression: Expression, formulas: Formulas, lengths: Mapping[str, int] | None = None
) -> Composed:
    """Make g from an expression in a model's outputs.

    `lengths` gives the length of each vector output whose components are the modes of a system.
    """
    formulas.used.update(calls.inputs)
    random, responses = formulas.definition.data["variables"], Responses.of(expression, formulas, lengths)
    if not responses:
        raise ValueError(f"it uses none of the model's outputs: {', '.join(formulas.outputs)}")
    rows = RowCounts(expression, formulas, calls)

    def combine(given: Mapping[str, Any], outputs: Floats) -> Floats:
        """Compute g from the responses, a column for each point. A system gets a row for each mode."""
        found = evaluate(expression, formulas.completed({**given, **responses.named(outputs)}))
        return np.broadcast_to(found, (*np.shape(found)[:-1], outputs.shape[1]))

    def each(given: Mapping[str, Any]) -> Generator[Floats | Fault, None, None]:
        with closing(_calls_at(given, calls, formulas)) as found:
            for k, call in enumerate(found):
                if call.error:
                    detail = call.detail if calls.has_worked else call.advice + call.detail
                    yield Fault(call.error, detail, final=not (calls.faults_fail and calls.has_worked))
                    continue
                point = {name: v[..., k : k + 1] if name in random else v for name, v in given.items()}
                rows.see(point, call)
                outputs = responses.of_call(point, call.outputs)
                yield np.append(combine(point, outputs[:, None]), outputs)

    def diagnostics(problem: sc.Problem) -> list[sc.Diagnostic]:
        return [*rounding_diagnostics(problem, formulas, calls.runnable), *rows.diagnostics()]

    takes = formulas.behind(calls.inputs) | responses.names
    whole, earlier = whole_parameters(formulas, calls.runnable), partial(earlier_points, calls, formulas)
    count = len(responses) + (components.count if (components := responses.components) else 0)
    return Composed(each, count, takes, combine, diagnostics, whole, components, earlier=earlier)


def call_at_medians(problem: sc.Problem, formulas: Formulas, calls: Calls) -> Call:
    """Run the model at the variables' medians, to learn which outputs are vectors and how long they are.

    Every solve begins at the medians, so with a journal this costs no further run of the model.
    """
    (call,) = calls.each([inputs_at(formulas.at_medians(problem), calls.inputs, 0)])
    return call


def _calls_at(given: Mapping[str, Any], calls: Calls, formulas: Formulas) -> Generator[Call, None, None]:
    values, count = (
        formulas.completed(given),
        np.shape(given[next(iter(formulas.definition.data["variables"]))])[-1],
    )
    return calls.each(inputs_at(values, calls.inputs, k) for k in range(count))
