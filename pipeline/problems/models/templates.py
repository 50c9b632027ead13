"""Templates of a solver's input: each `{{ expression }}`, called a field, is replaced by its value.

The lines between `{% for i in range(...) %}` and `{% endfor %}` are repeated. All other text is unchanged.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pipeline.config.textfile import wide_encoding
from pipeline.messages.errors import RunError, blame
from pipeline.problems.expression import NAME, Expression, normal_name, parse

FIELD = re.compile(r"\{\{([^\r\n]*?)\}\}")
# The most digits that fit in the 20 characters which CalculiX and its kin read of a number.
DEFAULT_FORMAT = ".13g"
_FORMAT = re.compile(r"[<>]?[-+ ]?#?0?\d{0,2}(d|(\.\d{1,2})?[eEfFgG])|[<>]?([1-9]\d?)?s")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_TAG = re.compile(r"\{%-?\s*((?:end *)?(?:for|if)\b[^\r\n]*?)\s*-?%\}")
_FOR = re.compile(rf"for\s+({NAME.pattern})\s+in\s+range\s*\((.*)\)\s*:?")
_MARKS = ("\ufeff", "\xef\xbb\xbf")  # byte-order marks: that of UTF-16 or 32, and UTF-8's read as Latin-1
_MOST_PASSES = 10**6  # the most repeats of a loop, multiplied by those of the loops around it
_DEEPEST = 10  # loops within loops

Values = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Field:
    place: str  # its file and line
    text: str
    expression: Expression
    format: str

    def __str__(self) -> str:
        return f"{{{{ {self.text}{f' :{self.format}' * (self.format != DEFAULT_FORMAT)} }}}}"

    @property
    def is_whole(self) -> bool:
        return self.format.endswith("d")

    def values(self, values: Values) -> Any:
        """Evaluate the field, to one number or to one for each point."""
        try:
            with np.errstate(all="ignore"):
                found = np.asarray(self.expression.evaluate(values))
        except ValueError as error:
            raise ValueError(f"{self.place}: {self}: {error}") from None
        if found.ndim > 1 and len(found) > 1:
            raise ValueError(f"{self} is a vector; take one component, such as e[0], or use a loop")
        return found.ravel()

    def written(self, number: float) -> str:
        return format(round(number) if self.is_whole else number, self.format)

    def filled(self, values: Values) -> str:
        if isinstance(own := values.get(self._name), str):
            text = own if self.format == DEFAULT_FORMAT else format(own, self.format)
        elif np.isfinite(number := self.values(values)[0].item()):
            text = self.written(number)
        else:
            raise ArithmeticError(f"{self} is {number}")
        if self._width and len(text) > self._width:
            raise RunError(f"{text} is too wide for {self}, and would shift the columns")
        return text

    @property
    def _name(self) -> str:
        """The name, if the field consists of one name alone."""
        return "" if self.expression.parts else next(iter(self.expression.names), "")

    @cached_property
    def _width(self) -> int | None:
        found = re.match(r"\D*0?([1-9]\d?)", self.format.partition(".")[0])
        return int(found[1]) if found else None


@dataclass(frozen=True)
class _Loop:
    counter: str
    bounds: tuple[Field, ...]  # the arguments of `range`
    body: list["_Part"]


_Part = str | Field | _Loop


@dataclass(frozen=True)
class Template:
    parts: Sequence[_Part]
    names: frozenset[str]  # the variables, parameters and definitions that it takes
    stated: tuple[Field, ...]  # each field as it stands in the text, and each bound of a loop
    encoding: str = "utf-8"

    @classmethod
    def of_text(cls, name: str, text: str, known: Collection[str], encoding: str = "utf-8") -> Self:
        reader = _Reader(known, encoding)
        mark = next((mark for mark in _MARKS if text.startswith(mark)), "")
        reader.add(mark)
        # Most lines of a large deck are plain, and are passed over in one piece.
        start, number = len(mark), 1
        for line in _LINE.finditer(text, start):
            if "{{" in line[0] or "{%" in line[0]:
                reader.add(text[start : line.start()])
                with blame(place := f"{name}, line {number}"):
                    reader.read(line[0], place)
                start = line.end()
            number += 1
        reader.add(text[start:])
        if reader.loops:
            raise ValueError(f"{reader.loops[-1].bounds[0].place}: the loop has no {{% endfor %}}")
        return cls(reader.parts, frozenset(reader.names), tuple(reader.fields), encoding)

    @classmethod
    def of_file(cls, name: str, content: bytes, known: Collection[str]) -> Self:
        # Latin-1 keeps every byte of any encoding that extends ASCII, and a wide one keeps its mark.
        encoding = wide_encoding(content) or "latin-1"
        with blame(name if encoding != "latin-1" else ""):
            text = content.decode(encoding)
        template = cls.of_text(name, text, known, encoding)
        if not template.stated:
            raise ValueError(f"{name} has no {{{{ expression }}}}; list it under `files` if that is meant")
        return template

    def fields(self, values: Values) -> Iterator[tuple[Field, Values]]:
        """Each field and loop bound in the order of writing, with the values that it sees."""
        return ((part, seen) for part, seen, _ in _unrolled(self.parts, values) if isinstance(part, Field))

    def filled(self, values: Values) -> list[str]:
        """The text of every field. Raises `ArithmeticError` if a field is NaN or infinite."""
        return [field.filled(seen) for field, seen in self.fields(values)]

    def text(self, values: Values) -> str:
        return "".join(
            part if isinstance(part, str) else _as_read(part.filled(seen), self.encoding)
            for part, seen, printed in _unrolled(self.parts, values)
            if printed
        )


def _unrolled(
    parts: Sequence[_Part], values: Values, passes: int = 1
) -> Iterator[tuple[str | Field, Values, bool]]:
    """Expand the loops, and yield each part with the values that it sees and whether it is printed.

    `passes` is the product of the repeat counts of the enclosing loops.
    """
    for part in parts:
        if not isinstance(part, _Loop):
            yield part, values, True
            continue
        yield from ((bound, values, False) for bound in part.bounds)
        bounds = [int(bound.filled(values)) for bound in part.bounds]
        if bounds[2:] == [0]:
            raise ValueError(f"{part.bounds[0].place}: the step of range is 0")
        if range(*bounds)[_MOST_PASSES // passes :]:
            raise ValueError(f"{part.bounds[0].place}: the loop passes the limit of {_MOST_PASSES:,} repeats")
        for index in (indices := range(*bounds)):
            yield from _unrolled(
                part.body, {**values, part.counter: np.float64(index)}, passes * len(indices)
            )


class _Reader:
    def __init__(self, known: Collection[str], encoding: str) -> None:
        self.known, self.encoding = known, encoding
        self.parts: list[_Part] = []
        self.loops: list[_Loop] = []  # those that are still open
        self.names: set[str] = set()
        self.fields: list[Field] = []

    def add(self, part: _Part) -> None:
        (self.loops[-1].body if self.loops else self.parts).append(part)

    def read(self, line: str, place: str) -> None:
        if tag := _TAG.search(line):
            if tag[0] != line.strip():
                raise ValueError(f"{tag[0][:60]} must stand alone on its line")
            self._tag(_as_written(tag[1], self.encoding), place)
            return
        if re.match(r"\s*\{%\s*(end *)?for\b", line):
            raise ValueError("{% is not closed by %} on its line")
        for index, piece in enumerate(FIELD.split(line)):
            if index % 2:
                self.add(self._field(*_text_and_format(_as_written(piece, self.encoding)), place))
            elif "{{" in piece:
                raise ValueError("{{ is not closed by }} on its line")
            else:
                self.add(piece)

    def _tag(self, text: str, place: str) -> None:
        if text.replace(" ", "") == "endfor":
            if not self.loops:
                raise ValueError("{% endfor %} has no loop to end")
            self.loops.pop()
            return
        if not (found := _FOR.fullmatch(text)) or len(arguments := _arguments(found[2])) > 3:
            raise ValueError("the only tags are a loop's: {% for i in range(len(E)) %} and {% endfor %}")
        if (counter := normal_name(found[1])) in (*self.known, *(loop.counter for loop in self.loops)):
            raise ValueError(f"the name {counter!r} is taken; give the loop's counter another")
        if len(self.loops) == _DEEPEST:
            raise ValueError(f"the loops are nested deeper than the limit of {_DEEPEST}")
        self.add(loop := _Loop(counter, tuple(self._field(text, "d", place) for text in arguments), []))
        self.loops.append(loop)

    def _field(self, text: str, style: str, place: str) -> Field:
        counters = [loop.counter for loop in self.loops]
        expression = parse(text, [*self.known, *counters] if counters else self.known, counters)
        self.names |= expression.names.difference(counters)
        self.fields.append(Field(place, text.strip(), expression, style))
        return self.fields[-1]


def _arguments(text: str) -> list[str]:
    """Split at the commas that no bracket encloses."""
    found, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and not depth:
            found.append("")
        else:
            found[-1] += letter
    return found


def _text_and_format(written: str) -> tuple[str, str]:
    text, colon, style = written.rpartition(":")
    if not colon or "]" in style:
        return written, DEFAULT_FORMAT
    if not _FORMAT.fullmatch(style := style.strip()):
        raise ValueError(
            f"{style[:20]!r} is no format of a number, such as .12e, 10.3e or d, or of text, such as 8s"
        )
    return text, style


def _as_read(text: str, encoding: str) -> str:
    """Prepare a field's text for a file that was read as Latin-1, so that it is written as UTF-8."""
    return text.encode().decode(encoding) if encoding == "latin-1" else text


def _as_written(field: str, encoding: str) -> str:
    """Decode a field of a file that was read as Latin-1 again, so that names with accents come out right."""
    if encoding != "latin-1":
        return field
    try:
        return field.encode(encoding).decode("utf-8")
    except UnicodeDecodeError:
        return field.encode(encoding).decode("cp1252", "replace")
