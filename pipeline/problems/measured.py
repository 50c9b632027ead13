"""The `data` of a variable. A file's values take the place of its name, so a store hashes and keeps them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.config.numbers import read_column, read_numbers
from pipeline.config.values import count, known_keys, number, text
from pipeline.problems.expression import normal_name
from pipeline.problems.models.bundle import located
from sormcore.internal import MAX_VALUES

_LAST_COLUMN = 16_384  # of a spreadsheet


def measured_values(given: Any, parameters: Mapping[str, Any], folder: Path) -> list[float] | str:
    """The values of a list, a file or a file's column; or the name of a parameter that is a list."""
    if isinstance(given, str) and normal_name(given) in parameters:
        if not isinstance(parameters[normal_name(given)], list):
            raise ValueError(f"data names the parameter {given!r}, which must then be a list of the values")
        return normal_name(given)
    if isinstance(given, list):
        _check_size(len(given))
        return [number("each value of data", value) for value in given]
    keys = known_keys("data", given, ("file", "column")) if isinstance(given, Mapping) else {"file": given}
    if not isinstance(keys.get("file"), str):
        raise ValueError("data must be a list of numbers, the name of a file, or {file: NAME, column: NAME}")
    path, column = located(folder, text("file", keys["file"])), keys.get("column")
    if column is None:
        values = read_numbers(path)[0]
    else:
        is_name = isinstance(column, str)
        values = read_column(
            path, text("column", column) if is_name else count("column", column, 1, _LAST_COLUMN)
        )
    _check_size(values.size)
    return [number(f"each value in {path}", value) for value in values.tolist()]


def _check_size(size: int) -> None:
    if size > MAX_VALUES:
        raise ValueError(f"data has {size:,} values; the limit is {MAX_VALUES:,}")
