"""The `modes` of a problem file. One that gives a vector stands for a mode for each component."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.messages.errors import blame
from pipeline.problems.expression import Expression
from pipeline.problems.formulas import Formulas, evaluate
from pipeline.problems.limit_states import expression_of, from_calls, from_expression
from pipeline.problems.models.calls import Calls
from sormcore.internal import Elementwise, Floats, NamedModes


def modes_of(formulas: Formulas, calls: Calls | None, medians: Mapping[str, Any]) -> NamedModes:
    """`medians` has every name's value at two points, which shows the vectors."""
    definition, names = formulas.definition, list[str]()
    expressions: list[Expression] = []
    parts: list[tuple[Expression, int | None]] = []  # of each mode, with its component
    for name, text in definition.data["modes"].items():
        with blame(definition.place("modes", name)):
            expressions.append(expression := expression_of(text, formulas, "modes", name))
            values = evaluate(expression, medians)
        components = range(len(values)) if np.ndim(values) > 1 else [None]
        names += (name if k is None else f"{name}[{k}]" for k in components)
        parts += ((expression, k) for k in components)

    def stacked(values: Mapping[str, Any]) -> Floats:
        return np.vstack([expression.evaluate(values) for expression in expressions])

    def alone(mode: int) -> Elementwise:
        expression, component = parts[mode]
        needed = formulas.behind(expression.names)

        def g(given: Mapping[str, Any]) -> Any:
            values = evaluate(expression, formulas.completed(given, only=needed))
            return values if component is None else values[component]

        return Elementwise(g)

    every = Expression(stacked, frozenset().union(*(expression.names for expression in expressions)))
    if calls is None:
        return NamedModes(tuple(names), from_expression(every, formulas), alone)
    with blame(definition.place("modes")):
        return NamedModes(tuple(names), from_calls(calls, every, formulas))
