"""Text with `{{ expression }}` in it, of which only those places change, and only into numbers."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pipeline.config.textfile import wide_encoding
from pipeline.messages.errors import RunError, blame
from pipeline.problems.expression import Expression, parse

FIELD = re.compile(r"\{\{([^\r\n]*?)\}\}")
# The most digits that fit in the 20 characters which CalculiX and its kin read of a number.
_DEFAULT_FORMAT = ".13g"
_FORMAT = re.compile(r"[<>]?[-+ ]?#?0?\d{0,2}(d|(\.\d{1,2})?[eEfFgG])")


@dataclass(frozen=True)
class _Field:
    text: str
    expression: Expression
    format: str

    def number(self, values: Mapping[str, Any]) -> str:
        with np.errstate(all="ignore"):
            value = np.asarray(self.expression.evaluate(values))
        if value.size != 1:
            raise ValueError(f"{{{{ {self.text} }}}} is a vector; take one component, such as e[0]")
        if not np.isfinite(number := value.item()):
            raise ArithmeticError(f"{{{{ {self.text} }}}} is {number}")
        text = format(round(number) if self.format.endswith("d") else number, self.format)
        if (width := re.match(r"\D*0?([1-9]\d?)", self.format.partition(".")[0])) and len(text) > int(
            width[1]
        ):
            raise RunError(
                f"{text} is too wide for {{{{ {self.text} :{self.format} }}}}, and would shift the columns"
            )
        return text


@dataclass(frozen=True)
class Template:
    pieces: tuple[str, ...]  # the text around the fields
    fields: tuple[_Field, ...]
    encoding: str = "utf-8"

    @classmethod
    def of_text(cls, name: str, text: str, known: Collection[str], encoding: str = "utf-8") -> Self:
        parts, fields, line = FIELD.split(text), [], 1
        for index, part in enumerate(parts):
            if index % 2:
                with blame(f"{name}, line {line}"):
                    fields.append(_field(_as_written(part, encoding), known))
            elif "{{" in part:
                line += _line_ends(part.partition("{{")[0])
                raise ValueError(f"{name}, line {line}: {{{{ is not closed by }}}} on its line")
            line += _line_ends(part)
        return cls(tuple(parts[::2]), tuple(fields), encoding)

    @classmethod
    def of_file(cls, name: str, content: bytes, known: Collection[str]) -> Self:
        # Latin-1 keeps every byte of any encoding that extends ASCII, and a wide one keeps its mark.
        encoding = wide_encoding(content) or "latin-1"
        with blame(name if encoding != "latin-1" else ""):
            text = content.decode(encoding)
        template = cls.of_text(name, text, known, encoding)
        if not template.fields:
            raise ValueError(f"{name} has no {{{{ expression }}}}; list it under `files` if that is meant")
        return template

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(field.expression.names for field in self.fields))

    def numbers(self, values: Mapping[str, Any]) -> list[str]:
        """Raises `ArithmeticError` where one has no value."""
        return [field.number(values) for field in self.fields]

    def text(self, values: Mapping[str, Any]) -> str:
        return "".join(a + b for a, b in zip(self.pieces, [*self.numbers(values), ""], strict=True))


def _field(written: str, known: Collection[str]) -> _Field:
    text, colon, style = written.rpartition(":")
    if not colon or "]" in style:
        text, style = written, _DEFAULT_FORMAT
    if not _FORMAT.fullmatch(style := style.strip()):
        raise ValueError(f"{style[:20]!r} is no format of a number, such as .12e, 10.4f or d")
    return _Field(text.strip(), parse(text, known), style)


def _as_written(field: str, encoding: str) -> str:
    """A name with accents, from the bytes that Latin-1 stood for."""
    if encoding != "latin-1":
        return field
    try:
        return field.encode(encoding).decode("utf-8")
    except UnicodeDecodeError:
        return field.encode(encoding).decode("cp1252", "replace")


def _line_ends(text: str) -> int:
    return len(re.findall(r"\r\n?|\n", text))
