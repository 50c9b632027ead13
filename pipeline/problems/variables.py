"""A file's variables and dependence, as functions that evaluate their expressions for `sormcore.Problem`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.messages.errors import blame
from pipeline.problems.expression import normal_name
from pipeline.problems.formulas import Formulas, evaluate
from sormcore.internal import Taking, per_cent, spelled, spelled_copula, spelled_field

_Part = Callable[[Mapping[str, Any], bool], Any]  # takes the values by name, and whether they are arrays
_INFINITY = re.compile(r"([-+]?)\.?inf", re.I)


def variable_of(spec: Mapping[str, Any], formulas: Formulas, place: str) -> Taking:
    name, arguments = spelled(spec)
    if "field" in arguments:
        arguments["field"] = spelled_field(arguments["field"])
    is_listed = isinstance(arguments.get("data"), list)  # and not the name of a parameter
    reader = _Reader(
        formulas, place, as_written=("distribution", "size", "kernel", "predictive", *["data"] * is_listed)
    )
    return reader.taking({"distribution": name, **arguments})


def dependence_of(key: str, given: list[Any], formulas: Formulas) -> Any:
    """Read `correlation`, `rank_correlation` or `copulas`. The result is a function if it uses parameters."""
    reader = _Reader(formulas, formulas.definition.place(key), as_written=("family", "variables"))
    if key == "copulas":
        copulas = [spelled_copula(copula) for copula in given]
        for copula in copulas:
            if isinstance(copula.get("variables"), list):
                copula["variables"] = [normal_name(str(name)) for name in copula["variables"]]
        found = reader.taking(copulas)
    elif given and isinstance(given[0][0], str):
        values = reader.taking([row[2] for row in given])
        found = Taking(
            values.names,
            lambda *at: [(*row[:2], rho) for row, rho in zip(given, values.function(*at), strict=True)],
        )
    else:
        found = reader.taking(given)
    if random := found.names - formulas.fixed:
        raise ValueError(f"it may depend on parameters only, and {min(random)!r} is random")
    return found if found.names else found()


@dataclass
class _Reader:
    """Turns nested lists and mappings of expressions into one function that evaluates them all."""

    formulas: Formulas
    place: str
    as_written: tuple[str, ...]  # the keys whose values are no expressions
    names: set[str] = field(default_factory=set)

    def taking(self, tree: Any) -> Taking:
        part, formulas = self._part(tree), self.formulas
        formulas.used |= self.names
        behind = formulas.behind(self.names)
        if outputs := behind.intersection(formulas.outputs):
            raise ValueError(f"it cannot depend on {min(outputs)!r}, which is an output of the model")
        random = formulas.definition.data["variables"]

        def function(given: Mapping[str, Any], arrays: bool) -> Any:
            at = {
                name: v if arrays or name not in random else np.asarray(v)[..., None]
                for name, v in given.items()
            }
            return part(formulas.completed(at, only=behind), arrays)

        return Taking(behind.difference(formulas.defined), function)

    def _part(self, tree: Any) -> _Part:
        if isinstance(tree, dict):
            parts = {}
            for key, value in tree.items():
                with blame(key):
                    parts[key] = _fixed(value) if key in self.as_written else self._part(value)
            return lambda *at: {key: part(*at) for key, part in parts.items()}
        if isinstance(tree, list):
            items = [self._part(item) for item in tree]
            return lambda *at: [item(*at) for item in items]
        if not isinstance(tree, str) or per_cent(tree) is not None:
            return _fixed(tree)
        if tree not in self.formulas.known and (infinite := _INFINITY.fullmatch(tree)):
            return _fixed(float(f"{infinite[1]}inf"))
        expression = self.formulas.parse(tree, self.place)
        self.names |= expression.names

        def evaluated(values: Mapping[str, Any], arrays: bool) -> Any:
            found = evaluate(expression, values)
            return found if arrays or not np.ndim(found) else found[..., 0][()]

        return evaluated


def _fixed(value: Any) -> _Part:
    return lambda *_: value
