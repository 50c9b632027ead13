"""The cases of a table in groups, such as by member or by action, and their indices as a table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.config.values import Floats
from pipeline.messages.tables import Table, as_label
from pipeline.store.layout import CASE

if TYPE_CHECKING:
    from pipeline.store.dataset import Cells
    from pipeline.store.store import Store

Column = np.typing.NDArray[Any]
_MOST_GROUPS = 30  # a column with more values is no grouping that a reader could take in


def case_columns(store: "Store | Cells") -> dict[str, Column]:
    """The columns of the table of cases, by their names in the dataset. A selection may have dropped some."""
    names = store.config.get("cases", {}).get("columns", ())
    return {name: store.read(name) for name in names if name != CASE and store.has(name)}


def is_text(column: Column) -> bool:
    return column.dtype.kind in "OTU"


def groupings(columns: Mapping[str, Column]) -> list[str]:
    """The columns that sort the cases into a few groups: those of text, or else that with fewest values."""
    counts = {name: len(set(map(str, column.tolist()))) for name, column in columns.items()}
    few = [name for name, count in counts.items() if 1 < count <= min(_MOST_GROUPS, columns[name].size - 1)]
    return [name for name in few if is_text(columns[name])] or sorted(few, key=counts.__getitem__)[:1]


def members(column: Column) -> dict[str, np.typing.NDArray[np.bool_]]:
    """Which cases each group holds. Texts keep the table's order, and numbers are sorted."""
    labels = np.array([as_label(value, 10) or "(empty)" for value in column.tolist()])
    order = labels if is_text(column) else labels[np.argsort(column, kind="stable")]
    return {label: labels == label for label in dict.fromkeys(order.tolist())}


def mean(values: Floats, weights: Floats | None = None) -> float:
    """NaN if a case that counts has no value, since a mean of the others would pass for that of all."""
    weights = np.ones(values.shape) if weights is None else weights
    counted = weights > 0
    with np.errstate(invalid="ignore"):
        return float(np.average(values[counted], weights=weights[counted])) if counted.any() else np.nan


def index_cell(index: float) -> str:
    return "-" if np.isnan(index) else f"{index:.3f}"


def indices_by_group(store: "Store | Cells", most_columns: int) -> list[Table]:
    """The mean and the range of the indices in each group, if the cases are the study's only long axis."""
    if "cases" not in store.config or "design" in store.config or not store.has("reliability_index"):
        return []
    index, columns = store.read("reliability_index"), case_columns(store)
    if index.size != len(index) or index.size < 2:
        return []
    index, weights = index.ravel(), _weights(columns, store.config["problem"]["parameters"])

    def row(label: str, chosen: Any) -> list[str]:
        own = index[chosen]
        means = [mean(own)] if weights is None else [mean(own), mean(own, weights[chosen])]
        return [label, f"{own.size:,}", *map(index_cell, (*means, own.min(), own.max()))]

    header = ["cases", "mean index", *["weighted mean"] * (weights is not None), "least", "greatest"]
    notes = ["A group has no figures if one of its cases has no answer."] * bool(np.isnan(index).any())
    whole = row("all cases", slice(None))
    return [
        Table([name, *header], [*(row(*pair) for pair in members(columns[name]).items()), whole], notes=notes)
        for name in groupings(columns)[:most_columns]
    ] or [Table(["", *header], [whole], notes=notes)]


def _weights(columns: Mapping[str, Column], parameters: Mapping[str, Any]) -> Floats | None:
    """The column that is named `weight`, unless it sets a parameter or cannot be a weight."""
    for name, column in columns.items():
        if (
            name.lower() == "weight"
            and name not in parameters
            and not is_text(column)
            and (column >= 0).all()
        ):
            return column.astype(float)
    return None
