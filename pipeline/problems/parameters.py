"""The value of a problem's parameter: a number, a list of numbers, or text."""

import re
from typing import Any

from pipeline.config.values import listed, number, plain, text
from pipeline.config.yamlfile import Document
from pipeline.messages.errors import UserError
from sormcore.internal import brief, lookup, per_cent

# Text without quotes that is more likely a mistyped number or a formula: 50 kN, 5O000, .inf, n/a, h/2, 2*pi.
# The name of a file may begin with a digit.
_NUMBER_LIKE = re.compile(
    r"[-+−(]*\.?\d(?!.*\w\.[^\W\d]\w*$).*|[-+]?\.?(nan|inf|infinity)|n/?a|pi|.*[*^].*", re.I
)


def parameter_value(key: str, value: Any) -> float:
    return number(key, value if (fraction := per_cent(value)) is None else fraction)


def text_value(key: str, value: Any) -> str:
    """Another value for a text parameter. A number is refused, since 007 has already become 7."""
    if isinstance(value, int | float):
        raise UserError(f"{key} is text, so put {brief(value)} in quotes")
    return text(key, value)


def stated_parameter(value: Any) -> float | list[float] | str:
    if _is_text(value):
        return text("its value", value)
    if isinstance(value, list):
        return [parameter_value("each of its values", item) for item in listed("it", value)]
    return parameter_value("its value", value)


def refuse_mistyped_numbers(document: Document) -> None:
    """A parameter such as `load: 50 kN` must not pass for text, which a template would write as it is."""
    key = lookup("parameters", document.data) or ""
    parameters = document.data[key] if isinstance(document.data.get(key), dict) else {}
    for name, value in parameters.items():
        if not _is_text(value) or (key, name) in document.quoted:
            continue
        words = re.split(r"\s*[-+/]\s*", value.lstrip("-"))
        is_formula = all(word in parameters or not _is_text(word) for word in words)
        if _NUMBER_LIKE.fullmatch(value) or (is_formula and value != name):
            raise UserError(
                f"{document.where(key, name)}: parameters.{name}: its value must be a number, not "
                f"{brief(value)}. Leave out any unit, and put a formula under `define`. If text is meant, "
                "put it in quotes"
            )


def _is_text(value: Any) -> bool:
    return isinstance(plain(value), str) and per_cent(value) is None
