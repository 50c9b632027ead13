"""The g of a problem file: an expression, a Python function, or an expression in a model's outputs."""

from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

import numpy as np

from pipeline.problems.definition import Definition
from pipeline.problems.expression import Expression
from pipeline.problems.formulas import Formulas, evaluate
from pipeline.problems.models.base import Inputs
from pipeline.problems.models.calls import Calls, Workers
from pipeline.problems.models.function import Function
from pipeline.problems.models.journal import Journal
from sormcore.internal import Composed, Elementwise, Fault, Floats, Outcomes, Streamed


def open_calls(
    definition: Definition, journal: Journal | None = None, workers: Workers | None = None
) -> Calls:
    assert definition.model is not None
    known, faults_fail = Formulas(definition).before_model, definition.on_error == "failure"
    return Calls(definition.model, known, journal, workers, faults_fail=faults_fail)


def expression_of(text: str, formulas: Formulas, *place: str) -> Expression:
    expression = formulas.parse(text, formulas.definition.place(*place))
    formulas.used |= expression.names
    if expression.is_comparison:
        raise ValueError("write g itself, not a comparison: failure is g <= 0, so `r < s` becomes `r - s`")
    if expression.names <= formulas.fixed:
        raise ValueError("it depends on no random variable")
    return expression


def from_expression(expression: Expression, formulas: Formulas) -> Elementwise:
    return Elementwise(lambda given: evaluate(expression, formulas.completed(given)))


def from_function(function: Function, formulas: Formulas) -> Callable[..., Any]:
    """It is called in this process, with arrays if it takes them."""
    formulas.used.update(function.inputs)
    random = formulas.definition.data["variables"]

    def g(**given: Any) -> Any:
        if not formulas.defined:
            return function(given)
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
        return function(points | given)

    return g


def from_calls(calls: Calls, expression: Expression | None, formulas: Formulas) -> Streamed:
    """With no expression, the model's one output is g itself."""
    formulas.used.update(calls.inputs)
    random = formulas.definition.data["variables"]
    needed = [name for name in formulas.outputs if expression and name in formulas.behind(expression.names)]
    if formulas.outputs and not needed:
        raise ValueError(f"it uses none of the model's outputs: {', '.join(formulas.outputs)}")

    def combine(given: Mapping[str, Any], outputs: Floats) -> Floats:
        """g; or for a system, a row for each mode."""
        assert expression is not None
        found = evaluate(expression, formulas.completed({**given, **dict(zip(needed, outputs, strict=True))}))
        return np.broadcast_to(found, (*np.shape(found)[:-1], outputs.shape[1]))

    def each(given: Mapping[str, Any]) -> Outcomes:
        values, count = formulas.completed(given), np.shape(given[next(iter(random))])[-1]
        with closing(calls.each(inputs_at(values, calls.inputs, k) for k in range(count))) as found:
            for k, call in enumerate(found):
                if call.error:
                    # A released Python limit state may lack a value at the medians alone, as sin(x)/x does.
                    broken = expression is not None and not (calls.faults_fail and calls.has_worked)
                    yield Fault(call.error, call.detail, final=broken)
                elif expression is None:
                    yield np.array([*call.outputs.values()])
                else:
                    point = {name: v[..., k : k + 1] if name in random else v for name, v in given.items()}
                    outputs = np.array([call.outputs[name] for name in needed])
                    yield np.append(combine(point, outputs[:, None]), outputs)

    if expression is None:
        return Streamed(each)
    return Composed(each, len(needed), formulas.behind(calls.inputs), combine)


def inputs_at(values: Mapping[str, Any], names: tuple[str, ...], point: int) -> Inputs:
    def at(value: Any) -> Any:
        # What follows from a list of parameters has one column for all the points.
        return value[..., min(point, value.shape[-1] - 1)] if np.ndim(value) else value

    return {name: at(values[name]).tolist() for name in names}
