"""The cost and the constraints of a design, as expressions in a problem file's parameters."""

import itertools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from pipeline.problems.expression import Expression, normal_name
from pipeline.problems.formulas import Formulas, evaluate
from sormcore.internal import Taking

_SIGN_OR_BRACKET = re.compile(r"[<>=!]=?|[][()]|[;&|]|,(?!\d)|\b(?:and|or)\b")


@dataclass(frozen=True)
class Constraint:
    """One comparison. A chain such as `1 <= h/b <= 2` is two of them."""

    text: str
    left: Taking
    sign: str
    right: Taking

    def margins(self) -> list[Taking]:
        """Functions that are at least 0 where it holds. An equality has one for each direction."""

        def difference(larger: Taking, smaller: Taking) -> Taking:
            return Taking(larger.names | smaller.names, lambda given, _: larger(**given) - smaller(**given))

        at_most, at_least = difference(self.right, self.left), difference(self.left, self.right)
        return {"<": [at_most], ">": [at_least], "=": [at_most, at_least]}[self.sign[0]]


def cost_of(text: str, formulas: Formulas) -> Taking:
    if (expression := formulas.parse(text, "--minimise")).is_comparison:
        raise ValueError("the cost is a number, not a comparison; give a constraint with --subject-to")
    return _of_parameters(expression, formulas)


def constraints_of(text: str, formulas: Formulas, whole: Collection[str]) -> list[Constraint]:
    """`whole` names the parameters that are whole numbers, for which `<` differs from `<=`."""
    sides, signs = _split(normal_name(text))
    if not signs:
        raise ValueError("a constraint compares two expressions with <=, >= or ==, as in 'h <= 2*b'")
    if any(sign[0] not in "<>=!" for sign in signs):
        raise ValueError("give each constraint with a --subject-to of its own. All of them must hold")
    if wrong := [sign for sign in signs if sign not in ("<", "<=", ">", ">=", "==")]:
        raise ValueError(f"compare with <=, >= or ==, not with {wrong[0]}")
    if not all(sides):
        raise ValueError("each <=, >= or == needs an expression on either side")
    expressions = [formulas.parse(side, "--subject-to") for side in sides]
    if any(expression.is_comparison for expression in expressions):
        raise ValueError("a comparison cannot stand in brackets; give each with a --subject-to of its own")
    functions = [_of_parameters(expression, formulas) for expression in expressions]
    pairs = zip(itertools.pairwise(sides), itertools.pairwise(functions), signs, strict=True)
    found = [Constraint(f"{a} {sign} {b}", left, sign, right) for (a, b), (left, right), sign in pairs]
    for own in found:
        if own.sign in ("<", ">") and (counts := sorted((own.left.names | own.right.names) & {*whole})):
            raise ValueError(
                f"{counts[0]} is a whole number, so give the last value allowed, with {own.sign}="
            )
    return found


def _split(text: str) -> tuple[list[str], list[str]]:
    """The sides of the comparisons that stand outside all brackets, and the signs between them."""
    sides, signs, depth, start = [], [], 0, 0
    for mark in _SIGN_OR_BRACKET.finditer(text):
        if mark[0] in ("(", "[", ")", "]"):
            depth += 1 if mark[0] in "([" else -1
        elif not depth:
            sides.append(text[start : mark.start()].strip())
            signs.append(mark[0])
            start = mark.end()
    return [*sides, text[start:].strip()], signs


def _of_parameters(expression: Expression, formulas: Formulas) -> Taking:
    behind, data = formulas.behind(expression.names), formulas.definition.data
    for names, kind in ((data["variables"], "random variable"), (formulas.outputs, "model's output")):
        if found := [name for name in names if name in behind]:
            through = "" if found[0] in expression.names else ", through `define`,"
            raise ValueError(
                f"it depends{through} on the {kind} {found[0]!r}, and may depend only on parameters. Use a "
                "parameter, such as the one that gives a variable's mean, or a number"
            )

    def function(given: Mapping[str, Any], _: bool) -> Any:
        return evaluate(expression, formulas.completed(given, only=behind))

    return Taking(behind & frozenset(data["parameters"]), function)
