"""The tables of a calibration: the factors, and the indices by group before and after."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pipeline.calibration.rounds import Round, Rounds
from pipeline.calibration.search import Found
from pipeline.config.values import Floats
from pipeline.messages.tables import Table, with_error
from pipeline.report import groups

MOST_GROUPINGS = 3


def closeness(one: Round, target: float, weights: Floats, chosen: Any = slice(None)) -> dict[str, float]:
    """The weighted mean index of the chosen cases, its scatter about the target, and the least index."""
    index, weights = one.index[chosen], weights[chosen]
    return {
        "mean_index": groups.mean(index, weights),
        "rms_deviation": float(np.sqrt(groups.mean((index - target) ** 2, weights))),
        "least_index": float(index[weights > 0].min()) if weights.any() else np.nan,
    }


def factor_table(found: Found) -> Table:
    rows = [
        [name, f"{found.first.factors[name]:g}", with_error(found.last.factors[name], error)]
        for name, error in (found.errors or {}).items()
    ]
    return Table(["factor", "before", "calibrated"], rows, notes=["The error is one standard error."])


def group_tables(found: Found, rounds: Rounds) -> Iterator[Table]:
    def row(label: str, chosen: Any) -> list[str]:
        before, after = (
            closeness(one, found.target, rounds.weights, chosen) for one in (found.first, found.last)
        )
        figures = (groups.index_cell(own[key]) for key in before for own in (before, after))
        return [label, f"{rounds.weights[chosen].sum():.1%}", *figures]

    header = [
        "weight",
        *(f"{what} {when}" for what in ("mean", "rms", "least") for when in ("before", "after")),
    ]
    notes = [
        "Of the indices: their weighted mean, their root mean square distance from the target, and the least."
    ]
    columns, whole = groups.case_columns(found.last.store), row("all cases", slice(None))
    for name in groups.groupings(columns)[:MOST_GROUPINGS] or [""]:
        rows = [row(*pair) for pair in groups.members(columns[name]).items()] if name else []
        yield Table([name, *header], [*rows, whole], notes=notes)
