"""A problem file's expressions: its `define` section, and what each of them takes."""

import graphlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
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
        stated = data.get("model", {}).get("outputs", {})
        self.outputs = list(stated)
        # The outputs whose length only a call can show: those of a Python model, and those that take all
        # rows.
        self.open_outputs = {n for n in stated if isinstance(stated, list) or stated[n].get("take") == "all"}
        self.known = [*data["parameters"], *data["variables"], *data["define"], *self.outputs]
        self.vectors = set[str]()  # of the variables; they are known once the problem is built
        self._lists = [name for name, value in data["parameters"].items() if isinstance(value, list)]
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
        later = set(self.outputs)
        for name, expression in self.defined.items():
            later |= {name} if expression.names & later else set()
        self.before_model = [name for name in self.known if name not in later]  # what a model may take

    def parse(self, text: str, place: str) -> Expression:
        expression = parse(text, self.known)
        self.doubts += (f"{place}: {doubt}" for doubt in expression.doubts)
        return expression

    def behind(self, names: Iterable[str]) -> frozenset[str]:
        """Those names, and all that they take through definitions."""
        found = set(names)
        for name, expression in reversed(self.defined.items()):
            found |= expression.names if name in found else set()
        return frozenset(found)

    def parts_of(
        self, expression: Expression, stop: Callable[[Expression], bool] = lambda _: False
    ) -> Iterator[Expression]:
        """It and all its parts, also through definitions, but none inside a part that is a `stop`."""
        todo, entered = [expression], set[str]()
        while todo:
            yield (part := todo.pop())
            if stop(part):
                continue
            if part.parts:
                todo += part.parts
            else:
                todo += (self.defined[name] for name in part.names - entered if name in self.defined)
                entered |= part.names

    def at_one_point(self, outputs: Mapping[str, Any]) -> dict[str, Any]:
        """A call's outputs with the axis of points that expressions expect."""
        return {
            name: np.reshape(value, (-1, 1) if name in self.open_outputs else 1)
            for name, value in outputs.items()
        }

    def unused(self) -> list[str]:
        """The parameters and variables that nothing takes, not even through a definition."""
        used = self.behind(self.used)
        return [name for name in self.before_model if name not in used and name not in self.defined]

    def completed(self, given: Mapping[str, Any], only: Collection[str] | None = None) -> dict[str, Any]:
        # NumPy floats, so that 1/0 and a negative root give inf and NaN as they do in arrays.
        values: dict[str, Any] = dict.fromkeys(self.outputs, np.float64(np.nan))  # until the model has run
        values |= {name: np.asarray(value, dtype=float)[()] for name, value in given.items()}
        values |= {name: values[name].reshape(-1, 1) for name in self._lists if name in values}
        with np.errstate(all="ignore"):
            for name, expression in self.defined.items():
                if only is None or name in only:
                    with blame(self.definition.place("define", name)):
                        values[name] = evaluate(expression, values)
        return values

    def at_medians(self, problem: sc.Problem, lengths: Mapping[str, int] | None = None) -> dict[str, Any]:
        """Every name's value, twice. It finds a bad index or a forgotten sum before any work starts.

        `lengths` has those of the outputs that are known to be vectors.
        """
        space = space_of(problem)
        outputs = {name: np.full(2, np.nan if name in self.open_outputs else 1) for name in self.outputs}
        outputs |= {name: np.ones((length, 2)) for name, length in (lengths or {}).items()}
        return self.completed(
            space.named(space.to_physical(np.zeros((space.n, 2)))) | dict(problem.parameters) | outputs
        )


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    try:
        with np.errstate(all="ignore"):
            return expression.evaluate(values)
    except ValueError as error:
        raise ValueError(
            "it combines vectors of different sizes" if "broadcast" in str(error) else error
        ) from None
