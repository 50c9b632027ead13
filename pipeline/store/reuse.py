"""Copying the cells that a rerun leaves unchanged from the old store into the new one."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pipeline.store.layout import Layout, Match, unfinished
from pipeline.store.store import Block, Store

Indices = dict[str, np.typing.NDArray[np.intp]]
_ROUNDING = 1e-9  # how far one cell's ln Pf may differ between two grids or machines


def copy_unchanged(old: Store, new: Store, layout: Layout, wanted: Iterable[Match]) -> int:
    """Fill unfinished cells of `new` from `old`, and return how many."""
    if old.dims("status") != layout.cell_dims:
        return 0
    old_labels = {dim: old.read(dim) for dim in layout.cell_dims}
    matches = [match for match in wanted if all(map(old.has, match.variables))]
    copied = 0
    for region in new.regions():
        block = Block(new, layout, region)
        for match in matches:
            if overlap := _overlap(block, old_labels, match.renamed):
                copied += _copy(old, block, layout, match, *overlap)
        block.flush()
    return copied


def _overlap(
    block: Block, old_labels: dict[str, Any], renamed: dict[str, dict[str, str]]
) -> tuple[Indices, Indices] | None:
    """The indices of the cells that the block and the old store share, in each of the two; or None."""
    here: Indices = {}
    there: Indices = {}
    for dim, labels in old_labels.items():
        here[dim], there[dim] = _pairs(block.labels(dim), labels, renamed.get(dim))
    return (here, there) if all(index.size for index in here.values()) else None


def _pairs(labels: Any, old: Any, renamed: dict[str, str] | None) -> tuple[Any, Any]:
    """The positions of the labels that both have, in the block and in the old store."""
    if labels.dtype == object or renamed is not None:
        positions = {str(label): index for index, label in enumerate(old)}
        names = labels if renamed is None else [renamed.get(str(label)) for label in labels]
        found = np.array([positions.get(name, -1) for name in names])  # type: ignore[arg-type]
    else:
        nearest = np.minimum(np.searchsorted(old, labels), old.size - 1)
        found = np.where(old[nearest] == labels, nearest, -1)
    return np.flatnonzero(found >= 0), found[found >= 0]


def _copy(old: Store, block: Block, layout: Layout, match: Match, here: Indices, there: Indices) -> int:
    cell_dims = layout.cell_dims
    wanted = unfinished(block.view("status")[np.ix_(*here.values())])
    if "status" in match.variables:
        wanted &= ~unfinished(old.read("status", there))
    if not wanted.any():
        return 0
    for name in match.variables:
        variable = layout.variables[name]
        absent = [dim for dim in cell_dims if dim not in variable.dims]
        if variable.adds and any(block.region[dim].start for dim in absent):
            continue  # the first block of the row carries the whole sum
        index = np.ix_(*(here[dim] for dim in cell_dims if dim not in absent))
        current = np.asarray(block.edit(name)[index])
        mask = np.asarray(wanted.any(axis=tuple(map(cell_dims.index, absent))))
        mask = mask.reshape(mask.shape + (1,) * (current.ndim - mask.ndim))
        if "status" not in match.variables:
            mask = mask & np.isnan(current)  # a resumed rerun may be further on than the old store
        block.edit(name)[index] = np.where(mask, old.read(name, there), current)
    return int(wanted.sum()) if "status" in match.variables else 0


def first_conflict(old: Store, new: Store, layout: Layout, renamed: dict[str, dict[str, str]]) -> str | None:
    """Describe the first cell that both stores have finished with different results, if there is one."""
    old_labels = {dim: old.read(dim) for dim in layout.cell_dims}
    for region in new.regions():
        block = Block(new, layout, region)
        if not (overlap := _overlap(block, old_labels, renamed)):
            continue
        here, there = overlap
        status, log_pf = (block.view(name)[np.ix_(*here.values())] for name in ("status", "log_pf"))
        if unfinished(status).all():
            continue
        theirs = old.read("status", there)
        same = np.isclose(log_pf, old.read("log_pf", there), rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True)
        for cell in np.argwhere(~(unfinished(status) | unfinished(theirs) | (same & (status == theirs))))[:1]:
            return ", ".join(
                f"{dim}={block.labels(dim)[here[dim][i]]}" for dim, i in zip(here, cell, strict=True)
            )
    return None
