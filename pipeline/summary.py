"""Counts and errors for each estimator, from one pass over a store in constant memory."""

from dataclasses import dataclass

import numpy as np

from pipeline.config.estimators import reference_of
from pipeline.store.store import Store
from pipeline.tables import percent, table
from sormcore import Status
from sormcore.checks import Floats

_DROPPED_BITS = 14  # of a float32; the rest number a histogram's bins, each 0.2% wide


@dataclass(frozen=True)
class Summary:
    estimator: str
    counts: dict[Status, int]
    median_error: float
    worst_error: float


def summarise(store: Store, *, errors: bool = True) -> list[Summary]:
    labels, axis = store.estimators, store.dims("status").index("estimator")
    reference = reference_of(labels) if errors else None
    counts = np.zeros((len(labels), len(Status)), dtype=np.int64)
    histograms = np.zeros((len(labels), 2 ** (31 - _DROPPED_BITS) if reference else 0), dtype=np.int64)
    worst = np.full(len(labels), np.nan)
    for region in store.regions():
        positions = range(len(labels))[region["estimator"]]
        status = np.moveaxis(store.read("status", region), axis, 0)
        for position, codes in zip(positions, status, strict=True):
            counts[position] += np.bincount(codes.ravel(), minlength=len(Status))
        if reference is None:
            continue
        log_pf = np.moveaxis(store.read("log_pf", region), axis, 0)
        at = labels.index(reference)
        if at in positions:
            truth = log_pf[positions.index(at)]
        else:
            truth = store.read("log_pf", region | {"estimator": slice(at, at + 1)}).squeeze(axis)
        for position, values in zip(positions, log_pf, strict=True):
            with np.errstate(all="ignore"):
                error = np.abs(np.expm1(values - truth)).ravel()
                error = error[~np.isnan(error)]
                np.add.at(histograms[position], error.astype(np.float32).view(np.int32) >> _DROPPED_BITS, 1)
            if error.size:
                worst[position] = np.fmax(worst[position], error.max())
    return [
        Summary(
            label,
            dict(zip(Status, counts[i].tolist(), strict=True)),
            _median(histograms[i], worst[i]),
            worst[i],
        )
        for i, label in enumerate(labels)
    ]


def error_table(store: Store) -> str:
    """What a run ends with."""
    reference = reference_of(store.estimators)
    header = [
        "estimator",
        *(["median error", "worst error"] if reference else []),
        "ok",
        "doubtful",
        "no value",
    ]
    rows = []
    for row in summarise(store):
        ok, doubtful = row.counts[Status.OK], row.counts[Status.DOUBTFUL]
        counts = [f"{number:,}" for number in (ok, doubtful, sum(row.counts.values()) - ok - doubtful)]
        errors = [percent(row.median_error), percent(row.worst_error)] if reference else []
        rows.append([row.estimator, *(["reference", ""] if row.estimator == reference else errors), *counts])
    note = f"Errors are |Pf/{reference} - 1|." if reference else "Add `exact` to the methods to see errors."
    return f"{table(header, rows)}\n\n{note}"


def _median(histogram: np.typing.NDArray[np.int64], worst: float) -> float:
    if not histogram.any():
        return np.nan
    below = np.cumsum(histogram)
    bins = np.searchsorted(below, [(below[-1] + 1) // 2, below[-1] // 2 + 1])
    middles: Floats = ((bins << _DROPPED_BITS) + 2 ** (_DROPPED_BITS - 1)).astype(np.int32).view(np.float32)
    # The first bin holds exact zeros, and the last one what overflows.
    return float(
        np.fmin(np.mean([0.0 if b == 0 else float(m) for b, m in zip(bins, middles, strict=True)]), worst)
    )
