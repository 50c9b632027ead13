"""Whether the formats of a model's templates keep enough digits of what they write.

Rounding to steps of h adds an error whose standard deviation is h/√12. So the step is found from the errors
at a sample of points, and is compared with the spread of the exact values at the same points.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

import sormcore as sc
from pipeline.config.values import Floats
from pipeline.messages.errors import UserError
from pipeline.problems.formulas import Formulas
from pipeline.problems.models.base import Runnable
from pipeline.problems.models.program import Program
from pipeline.problems.models.templates import DEFAULT_FORMAT, Field
from sormcore.internal import space_of

_POINTS = 200  # sample points, which estimate a rounding step to about 3%
_FEW_POINTS = 6  # in very many variables, where more would not fit in memory
# Steps in standard deviations. A step of 0.25 changes Pf by about 3% at β = 3.5 where several variables
# matter, and by up to half where this one governs alone. A step of 0.125 has a quarter of the first effect.
_TOO_COARSE, _NOTABLE = 0.25, 0.125
_LOST = 1.5  # a step so coarse that most calls would get one of only two or three values
_NOTABLE_CHANGE = 1e-3  # relative change of a constant; at an elasticity of 30, it changes Pf by 3%
_MOST_NAMED = 3  # fields in the warnings of one answer
_LARGEST_MULTIPLE = 50  # in `{{ 12 * n :d }}` n is a count, and in `{{ 100 * t :d }}` t only changes its unit


@dataclass(frozen=True)
class _Rounding:
    """How coarsely one field of a template rounds its value."""

    field: Field
    variables: frozenset[str]  # the random variables that the field depends on; empty if it is constant
    size: float  # its step in standard deviations; or for a fixed number, the relative change
    example: float

    @property
    def is_coarse(self) -> bool:
        return self.size > (_TOO_COARSE if self.variables else _NOTABLE_CHANGE)

    @property
    def is_doubtful(self) -> bool:
        """Whether to doubt the answer. A constant that the format `d` rounds is taken to be intended."""
        return self.is_coarse and bool(self.variables or not self.field.is_whole)

    def __str__(self) -> str:
        written = self.field.written(self.example).strip()
        steps = f", in steps of {self.size:.2g} standard deviations" * bool(self.variables)
        remedy = "" if self.field.is_whole else " Give it a format with more digits, such as 10.3e."
        return (
            f"{self.field.place}: {self.field} writes {self.example:.6g} as {written}{steps}.{remedy} If the "
            "rounding is meant, spell it out, as in floor(x + 0.5)."
        )


def refuse_lost_variables(problem: sc.Problem, formulas: Formulas, model: Runnable) -> None:
    """Raise if every field that writes some variable rounds nearly all its variation away.

    A field with the format `d` asks for rounding, so it gives at most a warning.
    """
    found = list(_roundings(problem, formulas, model))
    kept = {name for own in found if own.field.is_whole or own.size <= _LOST for name in own.variables}
    if lost := next((own for own in found if own.variables - kept), None):
        raise UserError(f"the format rounds {min(lost.variables - kept)} away. {lost}")


def rounding_diagnostics(problem: sc.Problem, formulas: Formulas, model: Runnable) -> list[sc.Diagnostic]:
    notable = [own for own in _roundings(problem, formulas, model) if own.is_coarse or own.size > _NOTABLE]
    found = (
        sc.Diagnostic("coarse_format" if own.is_doubtful else "rounded_input", str(own)) for own in notable
    )
    return sorted(dict.fromkeys(found), key=lambda own: own.severity != "doubt")[:_MOST_NAMED]


def whole_parameters(formulas: Formulas, model: Runnable) -> frozenset[str]:
    """The parameters that reach the model as whole numbers, as a number of bolts does in `{{ n :d }}`."""
    stated = formulas.definition.data["parameters"]
    numbers = (name for name, value in stated.items() if not isinstance(value, list | str))
    return frozenset(name for name in numbers if _is_whole(name, formulas, _stated_fields(model)))


def _is_whole(name: str, formulas: Formulas, fields: list[Field]) -> bool:
    """Whether a parameter is a count: `d` writes a whole multiple of it, or no field shows its fractions."""
    parameters = formulas.definition.data["parameters"]
    tried = parameters | {name: round(parameters[name]) + np.array([0, 1, 0.1, 0.4])}
    moves_in_steps = []
    for field in fields:
        if name not in (behind := formulas.behind(field.expression.names)):
            continue
        exact = (
            np.broadcast_to(field.values(formulas.completed(tried, only=behind)), 4)
            if behind <= formulas.fixed
            else np.full(4, np.nan)
        )
        if not np.isfinite(exact).all():
            moves_in_steps.append(False)
            continue
        if (
            field.is_whole
            and abs(exact[1] - exact[0]) in range(1, _LARGEST_MULTIPLE + 1)
            and exact[2] != exact[0]
        ):
            return True
        here, following, *between = map(field.written, exact.tolist())
        moves_in_steps.append(following != here and not (exact[:2] % 1).any() and between == [here, here])
    return bool(moves_in_steps) and all(moves_in_steps)


def _stated_fields(model: Runnable) -> list[Field]:
    return [field for own in model.templates for field in own.stated] if isinstance(model, Program) else []


def _roundings(problem: sc.Problem, formulas: Formulas, model: Runnable) -> Iterator[_Rounding]:
    """Measure the rounding of each field, once for each pass of any loop around it."""
    if not isinstance(model, Program) or all(own.format == DEFAULT_FORMAT for own in _stated_fields(model)):
        return
    values = _sampled(problem, formulas)
    for template in model.templates:
        for field, seen in template.fields(values):
            if not field.expression.names.isdisjoint(formulas.definition.texts):
                continue
            variables = formulas.behind(field.expression.names).intersection(problem.variables)
            exact = field.values(seen)
            if (exact := exact[np.isfinite(exact)]).size:
                yield _rounding(field, variables if np.ptp(exact) else frozenset(), exact)


def _rounding(field: Field, variables: frozenset[str], exact: Floats) -> _Rounding:
    example = float(exact[0])
    if field.format == DEFAULT_FORMAT:
        return _Rounding(field, variables, 0.0, example)
    if not variables:
        return _Rounding(
            field, variables, abs(float(field.written(example)) / example - 1) if example else 0, example
        )
    errors = np.array([float(field.written(value)) for value in exact.tolist()]) - exact
    example = float(exact[np.argmax(np.abs(errors) >= np.abs(errors).max() / 4)])  # a clearly rounded value
    # Of a heavy-tailed variable, the middle half shows the spread that the format must resolve.
    spread = min(exact.std(), scipy.stats.iqr(exact, scale="normal") or math.inf)
    return _Rounding(field, variables, math.sqrt(12 * np.mean(errors**2)) / spread, example)


def _sampled(problem: sc.Problem, formulas: Formulas) -> Mapping[str, Any]:
    """Every name's values at the medians and at a Latin hypercube, which covers each variable's spread."""
    space = space_of(problem)
    count = _FEW_POINTS if space.is_large else _POINTS
    scores = np.tile(scipy.special.ndtri((np.arange(count) + 0.5) / count), (space.n, 1))
    u = np.hstack([np.zeros((space.n, 1)), np.random.default_rng(0).permuted(scores, axis=1)])
    return formulas.completed(space.named(space.to_physical(u)) | dict(problem.parameters))
