"""A `Space` from distributions and correlations as a user gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sormcore.checks import brief, finite_number, suggestion, symmetric_matrix
from sormcore.variables.marginal import Marginal
from sormcore.variables.space import Pairs, Space

MAX_RANDOM_VARIABLES = 2000


def assemble_space(distributions: Mapping[str, Any], correlation: Any) -> Space:
    labelled: dict[str, Marginal] = {}
    rows: dict[str, int | slice] = {}
    for name, given in distributions.items():
        (marginals, vector), start = Marginal.components(name, given), len(labelled)
        rows[name] = slice(start, start + len(marginals)) if vector else start
        for index, marginal in enumerate(marginals):
            if (label := f"{name}[{index}]" if vector else name) in labelled:
                raise ValueError(f"{label!r} is both a variable and a component of a vector; rename it")
            labelled[label] = marginal
    if len(labelled) > MAX_RANDOM_VARIABLES:
        raise ValueError(f"there are {len(labelled):,} variables; the limit is {MAX_RANDOM_VARIABLES:,}")
    return Space(tuple(labelled), tuple(labelled.values()), _pairs(correlation, list(labelled)), rows)


def _pairs(correlation: Any, labels: list[str]) -> Pairs:
    if correlation is None:
        return {}
    try:
        rows = (
            [(*k, v) for k, v in correlation.items()]
            if isinstance(correlation, Mapping)
            else [*map(tuple, correlation)]
        )
    except TypeError:
        raise ValueError("correlation must be triples (name, name, value), or a matrix") from None
    if rows and rows[0] and not isinstance(rows[0][0], str):
        matrix = symmetric_matrix("correlation", rows)
        if len(matrix) != len(labels) or not np.allclose(np.diag(matrix), 1):
            raise ValueError(
                f"a correlation matrix must be {len(labels)} by {len(labels)}, with ones on its diagonal"
            )
        rows = [
            (labels[i], labels[j], matrix[i, j]) for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True)
        ]
    position = {label: row for row, label in enumerate(labels)}
    pairs: Pairs = {}
    for row in rows:
        if len(row) != 3:
            raise ValueError(f"a correlation is (name, name, value), not {brief(row)}")
        for name in row[:2]:
            if not isinstance(name, str) or name not in position:
                raise ValueError(f"correlation: unknown variable {brief(name)}; {suggestion(name, labels)}")
        what = f"the correlation between {row[0]} and {row[1]}"
        rho, (i, j) = finite_number(what, row[2]), sorted((position[row[0]], position[row[1]]))
        if i == j or not -1 < rho < 1:
            raise ValueError(
                f"{what} is impossible: it needs two variables and a value strictly between -1 and 1"
            )
        if pairs.setdefault((i, j), rho) != rho:
            raise ValueError(f"{what} is given twice, with different values")
    return {pair: rho for pair, rho in pairs.items() if rho}
