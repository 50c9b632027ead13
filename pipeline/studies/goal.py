"""The `design` of a study: the parameter to size at each point, and the reliability that it must give."""

from dataclasses import dataclass
from typing import Any, Self

from pipeline.config.values import mapping, number, text
from pipeline.messages.errors import UserError, blame
from pipeline.problems.definition import Definition
from pipeline.problems.parameters import parameter_value
from sormcore.internal import target_index


@dataclass(frozen=True)
class Goal:
    vary: str
    index: float
    between: tuple[float, ...] | None

    @classmethod
    def parse(cls, value: Any, definition: Definition) -> Self | None:
        given = {key: own for key, own in mapping("design", value).items() if own is not None}
        if not given:
            return None
        with blame("design"):
            if not isinstance(given.get("vary"), str):
                raise UserError("name one parameter, as in design.vary=depth")
            if (vary := definition.parameter(text("vary", given["vary"]))) in definition.texts:
                raise UserError(f"{vary!r} is text, and only a number can be sized")
            index = number("index", given["index"]) if "index" in given else None
            target = target_index(index, parameter_value("pf", given["pf"]) if "pf" in given else None)
            if not isinstance(ends := given.get("between", []), list):
                raise UserError("write the range as design.between=[low,high]")
            return cls(vary, target, tuple(sorted(parameter_value("between", end) for end in ends)) or None)

    def described(self) -> dict[str, Any]:
        return {"vary": self.vary, "index": self.index, "between": self.between and list(self.between)}
