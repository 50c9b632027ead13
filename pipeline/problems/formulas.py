"""A problem file's expressions: its `define` section, and what each of them takes."""

import graphlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import sormcore as sc
from pipeline.messages.errors import UserError, blame
from pipeline.problems.definition import Definition
from pipeline.problems.expression import Expression, parse
from sormcore.internal import space_of


class Formulas:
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
                        values[name] = evaluate(expression, values)
        return values

    def check_shapes(self, problem: sc.Problem, g: Callable[..., Any] | None) -> None:
        """One trial evaluation finds a bad index or a forgotten sum before any work starts."""
        medians = space_of(problem).to_physical(np.zeros((space_of(problem).n, 2)))
        given = space_of(problem).named(medians) | dict(problem.parameters)
        self.completed(given)
        with blame(self.definition.place("limit_state")):
            if g is not None and np.ndim(g(**given)) > 1:
                raise ValueError("it gives a vector; reduce that with sum(...), min(...) or an index")


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    try:
        with np.errstate(all="ignore"):
            return expression.evaluate(values)
    except ValueError as error:
        raise ValueError(
            "it combines vectors of different sizes" if "broadcast" in str(error) else error
        ) from None
