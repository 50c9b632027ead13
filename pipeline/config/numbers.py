"""One list of numbers from a text, CSV or `.npy` file, as people save it."""

import csv
import re
from pathlib import Path

import numpy as np

from pipeline.config.values import parse_number
from pipeline.config.yamlfile import decode, read_bytes
from pipeline.messages.errors import UserError
from sormcore.internal import Floats

_MAX_BYTES = 2**23
_NUMERIC = re.compile(r"""["'\[(\s]*(?:[-+−]?[.,]?\d(?!\d*\s+[^\W\d]{2})|[-+]?(?:nan|inf)\b)""", re.I)
_WITH_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eEdD][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_UNCLEAR = "write one number on each line, as 1234.5"

_Row = tuple[int, list[str]]  # with the number of its line


def read_numbers(path: Path, what: str) -> tuple[Floats, str]:
    """With the file's own words for them. Of several columns, it is the one whose heading holds `what`."""
    raw = read_bytes(path, _MAX_BYTES)
    if raw.startswith(b"\x93NUMPY"):
        return _from_npy(path), ""
    if raw.startswith(b"PK\x03\x04"):
        raise UserError(f"{path} is a workbook or an archive; save the numbers as CSV, text or .npy")
    text = decode(raw, path).replace("\xa0", " ")
    lines = [
        (k, re.sub(r"(#|//|^\s*%).*", "", line).strip(" ")) for k, line in enumerate(text.split("\n"), 1)
    ]
    lines = [(k, line) for k, line in lines if line.strip(',;\t"[]')]
    if not lines:
        raise UserError(f"{path} holds no numbers")
    # Where no line begins with a number, the last may be a row that begins with its name.
    first = next((k for k, (_, line) in enumerate(lines) if _begins_data(line, k == 0)), len(lines) - 1)
    heading, body = lines[first - 1][1] if first else "", lines[first:]
    separator = _separator(path, heading, [line for _, line in body])
    rows = [(k, _cells(line, separator)) for k, line in body]
    if not _NUMERIC.match(body[0][1].lstrip(",;\t")) and len(rows[0][1]) > 1:
        heading = rows[0][1].pop(0)
    elif body[0][1].startswith("[") and "".join(line for _, line in body).count("[") == 1:
        rows = [(k, [cell]) for k, cells in rows for cell in cells]  # a printed array wraps anywhere
    chosen, words = _one_series(path, rows, _cells(heading, separator), what)
    words = words or " ".join(text.split("\n")[: body[0][0] - 1]) or heading
    return np.array([_number(path, k, cell) for k, cell in chosen]), words


def _begins_data(line: str, is_first: bool) -> bool:
    return bool(_NUMERIC.match(line.lstrip(",;\t"))) and not (is_first and line == ",0")  # pandas' heading


def _from_npy(path: Path) -> Floats:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError) as error:
        raise UserError(f"{path} is not an array of numbers: {error}") from None
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real  # as numpy.linalg.eigvals may give them
    if array.dtype.kind not in "fiu" or array.squeeze().ndim > 1:
        raise UserError(f"{path} must hold one row of real numbers, not {array.dtype} of shape {array.shape}")
    return np.array(array, dtype=float).ravel()


def _separator(path: Path, heading: str, lines: list[str]) -> str:
    """A space stands for any blank. Under every separator but the comma, a comma is a decimal one."""
    body = "\n".join(lines)
    if mark := next((mark for mark in ";\t" if mark in body), None):
        return mark
    words = body.translate(str.maketrans("[]()", "    ")).split()
    if "," not in body or "." in body or '"' in body:
        return "," if "," in body else " "
    if not all(map(_WITH_COMMA.fullmatch, words)):
        fields = re.split(r"[,\s]+", " ".join(words).strip(","))
        unclear = re.search(r"\d,\d", body) and (
            re.search(r",\s+\S*\d,\d|\d,0\d", body) or all(f.lstrip("-−") == "0" for f in fields[::2])
        )
        return _refuse(path) if unclear else ","
    before = [word.partition(",")[0] for word in words]
    if len(_cells(heading, ",")) == 2 and re.search(r",\S", heading):
        return ","
    unclear = len(words) == 1 or _counts(before) or all(_THOUSANDS.fullmatch(w) for w in words if "," in w)
    return _refuse(path) if unclear else " "


def _refuse(path: Path) -> str:
    raise UserError(f"{path}: it is unclear whether its commas are decimal ones; {_UNCLEAR}")


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip("[]() ").replace("\0", "?")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _counts(cells: list[str]) -> bool:
    """Whether they only number the values."""
    numbers = [parse_number(cell) for cell in cells]
    return len(cells) > 1 and numbers in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def _one_series(
    path: Path, rows: list[_Row], names: list[str], what: str
) -> tuple[list[tuple[int, str]], str]:
    """Its cells, and the heading that chose it, if one did."""
    while all(cells[:1] == [""] for _, cells in rows):  # a sheet's empty first columns
        rows, names = [(k, cells[1:]) for k, cells in rows], names[1:]
    width, named = len(rows[0][1]), [k for k, name in enumerate(names) if what in name.lower()]
    if uneven := next((k for k, cells in rows if len(cells) != width), None):
        raise UserError(f"{path}, line {uneven}: it has another number of cells than line {rows[0][0]}")
    if len(named) == 1 and len(names) == width > 1:
        return [(k, cells[named[0]]) for k, cells in rows], names[named[0]]
    if width == 1 or (width == 2 and _counts([cells[0] for _, cells in rows])):
        return [(k, cells[-1]) for k, cells in rows], ""
    if len(rows) == 1 or (len(rows) == 2 and _counts(rows[0][1])):
        return [(rows[-1][0], cell) for cell in rows[-1][1]], ""
    raise UserError(
        f"{path} has {len(rows):,} rows and {width:,} columns; keep one of either, or head a column `{what}`"
    )


def _number(path: Path, line: int, cell: str) -> float:
    written = cell.replace(",", ".") if "." not in cell else cell
    if (number := parse_number(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", written))) is None:  # Fortran's D
        shown = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
        raise UserError(f"{path}, line {line}: {shown}; {_UNCLEAR}")
    return float(number)
