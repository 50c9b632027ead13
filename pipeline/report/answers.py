"""The checked answers of a problem sweep, as a table."""

from typing import TYPE_CHECKING

import numpy as np

from pipeline.config.estimators import CHECKED
from pipeline.messages.tables import Table, as_label, with_error
from pipeline.report.groups import case_columns, is_text
from pipeline.report.solution import answer_cells
from pipeline.report.summary import of_checked
from pipeline.store.layout import CASE
from pipeline.store.store import Store
from sormcore import Status

if TYPE_CHECKING:
    from pipeline.store.dataset import Cells

_MOST_COLUMNS, _LONGEST_CELL = 3, 30  # of the table of cases, so that a row fits on a line


def answers(store: "Store | Cells", most: int) -> Table | None:
    """A row for each point. A sweep of more than `most` shows an even selection, and the largest Pf."""
    if CHECKED not in store.estimators:
        return None
    dims = [dim for dim in store.dims("status") if dim != "estimator"]
    columns = [(dim, dim, store.read(dim)) for dim in dims]
    of_cases = sorted(case_columns(store).items(), key=lambda pair: not is_text(pair[1]))
    columns[1:1] = [(name, CASE, values) for name, values in of_cases[:_MOST_COLUMNS]]
    shape = of_checked(store, "status", {}).shape
    log_pf, error, status = (of_checked(store, name, {}).ravel() for name in ("log_pf", "error", "status"))
    shown, notes = np.arange(status.size), ["The error is one standard error of Pf."]
    if status.size > most:
        largest = np.nan_to_num(log_pf, nan=-np.inf).argmax()
        shown = np.union1d(np.linspace(0, status.size - 1, most - 1).round().astype(int), [largest])
        notes.append(
            f"These are {shown.size} of {status.size:,} points, with that of the largest Pf. "
            "`sorm export` writes them all."
        )
    sizes = _sizes(store, shown)
    rows = []
    for row, k in enumerate(shown):
        place = dict(zip(dims, np.unravel_index(k, shape), strict=True))
        rows.append(
            [
                *(_cell(values.item(place[dim])) for _, dim, values in columns),
                *(cells[row] for cells in sizes.values()),
                *answer_cells(*(None if np.isnan(own) else float(own) for own in (log_pf[k], error[k]))),
                str(Status(int(status[k]))),
            ]
        )
    header = [*(name for name, *_ in columns), *sizes, "Pf", "error", "index", "status"]
    texts = [k for k, (*_, values) in enumerate(columns) if is_text(values)]
    return Table(header, rows, left=[*texts, len(header) - 1], notes=notes)


def _cell(value: object) -> str:
    text = as_label(value, 10)
    return text if len(text) <= _LONGEST_CELL else "…" + text[1 - _LONGEST_CELL :]


def _sizes(store: "Store | Cells", shown: np.typing.NDArray[np.intp]) -> dict[str, list[str]]:
    """In a study with a `design`, a column with the value that was found at each point that is shown."""
    if "design" not in store.config or not (store.has("design_value") and store.has("design_standard_error")):
        return {}
    values, errors = (store.read(name).ravel()[shown] for name in ("design_value", "design_standard_error"))
    cells = ["-" if np.isnan(v) else with_error(v, e) for v, e in zip(values, errors, strict=True)]
    return {store.config["design"]["vary"]: cells}
