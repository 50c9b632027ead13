"""Finding and grouping the rows of x, in ways that stay quick for a million components."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sormcore.base.checks import Indices
from sormcore.variables.conditional import Conditional
from sormcore.variables.dependence.fields import Field
from sormcore.variables.dependence.link import Link
from sormcore.variables.labels import Labels
from sormcore.variables.laws.law import Law
from sormcore.variables.laws.marginal import Marginal
from sormcore.variables.limits import MAX_CELLS

Index = slice | Indices


def as_index(rows: Sequence[int] | Indices) -> Index:
    """A slice if the rows follow one another, since that takes no copy of a long array."""
    if isinstance(rows, range):
        return slice(rows.start, rows.stop)
    if len(rows) == 1:
        return slice(rows[0], rows[0] + 1)
    index = np.asarray(rows, dtype=np.intp)
    return slice(index[0], index[-1] + 1) if index.size and (index[1:] - index[:-1] == 1).all() else index


def linked_rows(labels: Labels, link: Link) -> Sequence[int]:
    if len(link.labels) > MAX_CELLS and isinstance(link, Field):  # such a field has all of its cells
        return range(start := labels.index(link.labels[0]), start + len(link.labels))
    return [labels.index(label) for label in link.labels]


def grouped_marginals(laws: Mapping[Law | Conditional, Indices]) -> list[tuple[Law, Index]]:
    """Marginals grouped for one SciPy call: all lognormals, and any that differ only in loc and scale."""
    groups: dict[object, dict[Any, Indices]] = {}
    for m, rows in laws.items():
        if not isinstance(m, Conditional):
            key = ("lognorm" if m.kind == "lognorm" else m.shape_key) if isinstance(m, Marginal) else m.key
            groups.setdefault(key, {})[m] = rows
    return [_together(alike) for alike in groups.values()]


def _together(alike: Mapping[Any, Indices]) -> tuple[Law, Index]:
    first: Law = next(iter(alike))
    if len(alike) == 1:
        return first, as_index(alike[first])
    order = np.argsort(rows := np.concatenate(list(alike.values())), kind="stable")
    if not isinstance(first, Marginal) or all(other.key == first.key for other in alike):
        return first, as_index(rows[order])
    table = np.repeat(
        [(*m.shapes, m.loc, m.scale) for m in alike], [own.size for own in alike.values()], axis=0
    )
    *shapes, loc, scale = table[order].T[:, :, None]
    law = Marginal(first.family, tuple(shapes) if first.kind == "lognorm" else first.shapes, loc, scale)
    return law, as_index(rows[order])
