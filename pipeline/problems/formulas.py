"""Evaluating a problem file's `define` section, and tracking which names each expression depends on."""

import graphlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

import sormcore as sc
from pipeline.messages.errors import UserError, blame
from pipeline.problems.definition import Definition
from pipeline.problems.expression import Expression, parse
from pipeline.problems.models.base import Inputs
from sormcore.internal import space_of


class Formulas:
    """All the names of a problem file, with its `define` section sorted so that dependencies come first."""

    def __init__(self, definition: Definition) -> None:
        self.definition, data = definition, definition.data
        stated = data.get("model", {}).get("outputs", {})
        self.outputs = list(stated)
        # Outputs that may be vectors, whose length only a call can show: a Python model's, or `take: all`.
        self.open_outputs = {n for n in stated if isinstance(stated, list) or stated[n].get("take") == "all"}
        self.lengths: dict[str, int] = {}  # of those that a call has shown to be vectors
        self.known = [*data["parameters"], *data["variables"], *data["define"], *self.outputs]
        self.vectors = set[str]()  # the variables that are vectors; filled in once the problem is built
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

    def parse(self, formula: str, place: str) -> Expression:
        expression = parse(formula, self.known)
        for name, text in self.definition.texts.items():
            if name in expression.names:
                raise ValueError(
                    f"the parameter {name!r} must be a number here, not {text[:40]!r}. Text can go only "
                    "into a template, a command or a Python function"
                )
        self.doubts += (f"{place}: {doubt}" for doubt in expression.doubts)
        return expression

    def behind(self, names: Iterable[str]) -> frozenset[str]:
        """Return `names` and every name that they depend on through the `define` section."""
        found = set(names)
        for name, expression in reversed(self.defined.items()):
            found |= expression.names if name in found else set()
        return frozenset(found)

    def parts_of(
        self, expression: Expression, stop: Callable[[Expression], bool] = lambda _: False
    ) -> Iterator[Expression]:
        """Yield the expression and its subexpressions, following `define`, but not into one that `stop`s."""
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
        """Reshape one call's outputs to have the last axis, over points, that expressions expect."""
        return {
            name: np.reshape(value, (-1, 1) if name in self.open_outputs else 1)
            for name, value in outputs.items()
        }

    def unused(self) -> list[str]:
        """The parameters and variables that neither g nor a distribution uses, even through `define`."""
        used = self.behind(self.used)
        return [name for name in self.before_model if name not in used and name not in self.defined]

    def completed(self, given: Mapping[str, Any], only: Collection[str] | None = None) -> dict[str, Any]:
        """Return the `given` values together with those of the `define` section, or `only` some of it."""
        # NumPy floats, so that 1/0 and a negative root give inf and NaN as they do in arrays.
        values: dict[str, Any] = dict.fromkeys(self.outputs, np.float64(np.nan))  # until the model has run
        values |= (texts := self.definition.texts)
        values |= {
            name: np.float64(v) if type(v) is float else np.asarray(v, dtype=float)[()]
            for name, v in given.items()
            if name not in texts
        }
        values |= {name: values[name].reshape(-1, 1) for name in self._lists if name in values}
        for name, expression in self.defined.items():
            if only is None or name in only:
                try:
                    values[name] = evaluate(expression, values)
                except ValueError:
                    # This runs at every call of g, so the place is looked up only when it is needed.
                    with blame(self.definition.place("define", name)):
                        raise
        return values

    def at_medians(self, problem: sc.Problem, lengths: Mapping[str, int] | None = None) -> dict[str, Any]:
        """Evaluate every name at two copies of the median point, with placeholders for the model's outputs.

        This reveals a bad index or a forgotten sum before any work starts. `lengths` gives the length of each
        output that is known to be a vector.
        """
        space = space_of(problem)
        outputs = {name: np.full(2, np.nan if name in self.open_outputs else 1) for name in self.outputs}
        outputs |= {name: np.ones((length, 2)) for name, length in (lengths or {}).items()}
        return self.completed(
            space.named(space.to_physical(np.zeros((space.n, 2)))) | dict(problem.parameters) | outputs
        )


@np.errstate(all="ignore")
def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    try:
        return expression.evaluate(values)
    except ValueError as error:
        raise ValueError(
            "it combines vectors of different sizes" if "broadcast" in str(error) else error
        ) from None


def inputs_at(values: Mapping[str, Any], names: tuple[str, ...], point: int) -> Inputs:
    """What a model is given at one of the points of `values`."""

    def at(value: Any) -> Any:
        # A value that depends only on parameters has a single column, which serves every point.
        return value[..., min(point, value.shape[-1] - 1)] if np.ndim(value) else value

    return {
        name: values[name] if isinstance(values[name], str) else at(values[name]).tolist() for name in names
    }
