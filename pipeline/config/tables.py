"""Tables of numbers as people and programs write them.

A table may have any separator, decimal commas, comments, a title above its header, and blank rows. The
functions here raise `ValueError` with a message that does not name the file, which the caller adds.
"""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby, islice

from pipeline.config.values import parse_number
from sormcore.internal import suggestion

COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]|N/?[AVD]\b)|//|^\s*%).*")  # but not a spreadsheet's error
# Fortran writes 1.2D+03, and drops the letter from a long exponent: 0.12-103. Nastran always does: 8.1633-3.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+)|([-+]\d{1,3}))?")
# What programs print in the place of a number that they do not have.
_NO_NUMBER = re.compile(r"[-+]?(nanq?(\(\w*\))?|inf|infinity|1\.#.*)|n/?a|null|none|\*+|#\S+", re.I)
_WITH_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))$")
_SUMMARY = re.compile(r"(total|sum|mean|average|avg|min|max|std|rms)", re.I)
_MARKS = ";\t|"  # separators that cannot be part of a number
_SAMPLE = 2000  # lines from which the layout is judged, so that a table of any length can be streamed
_TYPOGRAPHY = str.maketrans("\xa0−–", " --")

Line = tuple[int, str]  # with its number, from 1


def printed_number(text: str) -> float | None:
    """A number as a program prints it, or None. It may be infinite if its exponent is very large."""
    parts = _NUMBER.fullmatch(text.strip().replace("−", "-"))
    if parts is None or (parts[3] and "." not in parts[1]):  # 2024-12 is a date
        return None
    return float(f"{parts[1]}e{parts[2] or parts[3] or 0}")


def cell_number(cell: str) -> float | None:
    """The same, with a decimal point or a decimal comma."""
    written = cell if "." in cell else cell.replace(",", ".")
    number = parse_number(written)
    return printed_number(written) if number is None else float(number)


def content_lines(lines: Iterable[str]) -> Iterator[Line]:
    """The lines without their comments, less those that hold nothing else or only separators."""
    return ((number, content) for number, line in enumerate(lines, 1) if (content := _content(line)))


def _content(line: str) -> str:
    content = COMMENT.sub("", line.translate(_TYPOGRAPHY)).strip(" ")
    return content if content.strip(',;\t|" ') else ""


def split_cells(line: str, separator: str) -> list[str]:
    """Without the empty cells at the end. A space as the separator stands for any run of blanks."""
    line = line.strip(" ").replace("\0", "?")
    try:
        if '"' in line:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split() if separator == " " else line.split(separator)
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_separator(heading: str, lines: Sequence[str]) -> str:
    """The separator of these rows of numbers. Under any but the comma, a comma is a decimal one."""
    body = "\n".join(lines)
    if mark := next((mark for mark in _MARKS if mark in body), None):
        return mark
    words = body.split()
    if "," not in body or "." in body or '"' in body:
        return "," if "," in body else " "
    if not all(map(_WITH_COMMA.fullmatch, words)):
        fields = re.split(r"[,\s]+", " ".join(words).strip(","))
        separator = ","
        unclear = bool(re.search(r"\d,\d", body)) and bool(
            re.search(r",\s+\S*\d,\d|\d,0\d", body) or all(f.lstrip("-") == "0" for f in fields[::2])
        )
    elif len(split_cells(heading, ",")) == 2 and re.search(r",\S", heading):
        return ","
    else:
        separator, before = " ", [word.partition(",")[0] for word in words]
        thousands = all(_THOUSANDS.fullmatch(word) for word in words if "," in word)
        unclear = len(words) == 1 or only_count(before) or thousands
    if unclear:
        raise ValueError("it is unclear whether its commas are decimal ones")
    return separator


def only_count(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., and so only number the rows."""
    numbers = [parse_number(cell) for cell in cells]
    return len(cells) > 1 and numbers in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def column_values(lines: Iterable[str], column: str | int) -> Iterator[float]:
    """The numbers under a header, or at a position from 1. It holds only the first lines in memory.

    Rows of text, such as a line of units, a repeated header or a footer, are skipped. A row of numbers that
    lacks this column's number is an error, since skipping it could hide the largest value.
    """
    rest = iter(lines)
    sample = list(islice(rest, _SAMPLE))
    layout = _Layout.of(sample, column)
    started, split_at = False, None if layout.separator == " " else layout.separator
    for number, line in enumerate(chain(sample, rest), 1):
        # Nearly every row of a long table is plain, and this way of reading it is five times as fast.
        if started and len(cells := line.split(split_at)) == layout.width and '"' not in line:
            try:
                if math.isfinite(float(cells[layout.anchor]) + (value := float(cells[layout.target]))):
                    yield value
                    continue
            except (ValueError, IndexError):
                pass
        if number > layout.header_line and (content := _content(line)):
            cells = split_cells(content, layout.separator)
            if layout.is_data(cells, number, started=started):
                started = True
                yield layout.value(cells, number)


@dataclass(frozen=True)
class _Layout:
    separator: str
    header_line: int  # 0 if the column was given by its position
    header: list[str]
    width: int  # of the usual row
    anchor: int  # the first cell of the usual row that holds a number. In a row of text, it holds none
    target: int
    has_points: bool  # whether the column has decimal points. A comma in it then separates thousands

    @classmethod
    def of(cls, sample: list[str], column: str | int) -> "_Layout":
        header_line, header, mark = _find_header(sample, column) if isinstance(column, str) else (0, [], "")
        lines = [line for number, line in content_lines(sample) if number > header_line]
        separator = mark or _separator_of(lines, header)
        rows = [split_cells(line, separator) for line in lines]
        # Of equally common kinds of row, the later wins: a title comes before the numbers.
        kinds = Counter(kind for row in reversed(rows) if any(kind := tuple(map(_is_value, row))))
        if not kinds:
            raise ValueError("it has no row of numbers")
        ((usual, _),) = kinds.most_common(1)
        target = column - 1 if isinstance(column, int) else _position(header, column, len(usual), separator)
        points = any("." in cell for row in rows for cell in row[target : target + 1] if _is_value(cell))
        return cls(separator, header_line, header, len(usual), usual.index(True), target, points)

    def is_data(self, cells: list[str], line: int, *, started: bool) -> bool:
        """Whether the row is one of numbers. `started` says whether there has been such a row."""
        anchor, target = (cells[k] if k < len(cells) else "" for k in (self.anchor, self.target))
        below_header = started or bool(self.header_line)
        if _is_value(anchor):
            # A title may begin with a number too, as in "3 storey frame", but has words and another width.
            words = any(cell and not _is_value(cell) for cell in cells[self.anchor :])
            return below_header or not words or len(cells) == self.width
        if cells == self.header:
            return False
        if not _is_value(target) or len(cells) != self.width:
            return started and (not anchor or self.anchor == self.target)
        if not anchor:
            return below_header or cells[1:] != [*map(str, range(len(cells) - 1))]  # pandas' header is ,0,1
        # A header may consist of node numbers, and a last row may hold totals.
        if _SUMMARY.match(anchor) or not (below_header or re.search(r"\d", anchor)):
            return False
        raise ValueError(f"line {line} has {anchor[:40]!r} where the other rows have a number")

    def value(self, cells: list[str], line: int) -> float:
        # With blanks between the cells, a missing cell would move all those after it.
        if len(cells) > max(self.width, len(self.header)) or (
            self.separator == " " and len(cells) < self.width
        ):
            raise ValueError(f"line {line} has {len(cells)} cells, and the other rows have {self.width}")
        if self.target >= len(cells) or not (cell := cells[self.target]):
            raise ValueError(f"line {line} has nothing in column {self.target + 1}")
        number = printed_number(cell) if self.has_points else cell_number(cell)
        if number is None or not math.isfinite(number):
            raise ValueError(f"{cell[:40]!r} in line {line} is not a finite number")
        return number


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")) or _NO_NUMBER.fullmatch(cell))


def _separator_of(lines: list[str], header: list[str]) -> str:
    """Judged from the longest run of lines that end in a number, so that a title has no say."""

    def ends_in_a_number(k: int) -> bool:
        words = re.findall(r'[^,;|\s"]+', lines[k])
        return bool(words) and (_is_value(words[-1]) or 2 * sum(map(_is_value, words)) >= len(words))

    runs = [list(run) for numeric, run in groupby(range(len(lines)), ends_in_a_number) if numeric]
    run = max(reversed(runs), key=len, default=[])
    body = [lines[k] for k in run if len(run) == 1 or k != run[0] or not re.search(r"[^\W\deEdD]", lines[k])]
    if header and all(len(line.split()) == len(header) and not {*line} & {*_MARKS} for line in body):
        return " "  # the header shows that any commas are decimal ones
    return find_separator(lines[run[0] - 1] if run and run[0] else "", body)


def _find_header(sample: list[str], name: str) -> tuple[int, list[str], str]:
    """The number of the header's line, its cells, and its separator unless that is a blank."""
    found, seen = None, list[str]()
    for number, raw in enumerate(sample, 1):
        line = raw.translate(_TYPOGRAPHY).strip(" ").lstrip("#%").strip(" ")  # NumPy writes it as a comment
        mark = next((mark for mark in _MARKS + "," if mark in line), "")
        cells = split_cells(line, mark) if mark else _words(line, name)
        if _matches(cells, name):
            found = number, cells, mark  # a title above the header may hold the name too
        elif not any(map(_is_value, cells)):
            seen = cells if len(cells) >= len(seen) else seen
        elif found and 2 * sum(map(_is_value, cells)) >= len(cells):
            break
    if found is None:
        raise ValueError(f"it has no column {name!r}" + (f"; {suggestion(name, seen)}" if seen else ""))
    return found


def _words(line: str, name: str) -> list[str]:
    """A header's cells between blanks. A unit in brackets, and the spaces of `name`, stay with their word."""
    if '"' in line:
        return split_cells(line, " ")
    return re.findall(rf"(?:{re.escape(name)}(?!\S)|\S+)(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?", line, re.I)


def _matches(header: list[str], name: str) -> list[int]:
    """The cells that equal the name; or else those that do so without regard to case and to a unit."""
    exact = [k for k, cell in enumerate(header) if cell == name]
    loose = (
        k for k, cell in enumerate(header) if name.lower() in (cell.lower(), _UNIT.sub("", cell).lower())
    )
    return exact or list(loose)


def _position(header: list[str], name: str, width: int, separator: str) -> int:
    position, *others = _matches(header, name)
    if others:
        raise ValueError(f"it has several columns {name!r}; give the column's position instead")
    if width > len(header) or (separator == " " and width != len(header)):
        raise ValueError(
            f"its header has {len(header)} cells and its rows have {width}, so it is unclear which column is "
            f"{name!r}; give the column's position instead"
        )
    return position
