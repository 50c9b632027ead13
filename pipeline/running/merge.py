"""Joining stores that share their problem and options into one."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.axes import AxisPlan, TextAxis, check_cells
from pipeline.config.estimators import stored_estimators
from pipeline.config.spectra import OWN, stored_spectra
from pipeline.messages.errors import UserError, blame
from pipeline.problems.models.journal import lasting_lines
from pipeline.running.record import closed, new_entry
from pipeline.store.create import create_store
from pipeline.store.layout import CASE, Layout, Match
from pipeline.store.location import Location
from pipeline.store.reuse import copy_unchanged, first_conflict
from pipeline.store.store import Store, new_attributes, saved_again, stored_attributes
from pipeline.studies.cases import Cases, joined_cases, renumbered
from pipeline.studies.grid import parse_grid
from pipeline.studies.run import differing_keys
from pipeline.studies.sampled import SUMS
from pipeline.studies.sweep_layout import LABELLED, sweep_layout

_LABELS = ("spectrum", "replicate", "estimator")  # the dimensions of cells that are not numeric axes


def merge_stores(sources: Sequence[Store], target: Location, command: str) -> None:
    """Write a new store with the cells of all the sources. A cell that none has finished is pending."""
    for source in sources:
        source.location.refuse_inside(target)
        _check_alike(sources[0], source)
    with blame():
        cases = joined_cases([*map(Cases.of_store, sources)]) if "cases" in sources[0].config else None
        config, layout = _joined(sources, cases)
    for source in sources:
        if source.dims("status") != layout.cell_dims:
            raise saved_again(source.location)
    entry: dict[str, Any] = new_entry(command) | {"merged": [str(source.location) for source in sources]}
    inherited: list[dict[str, Any]] = []

    def fill(draft: Path) -> None:
        store = Store(Location.parse(str(draft)), lambda: True)
        for source in sources:
            renamed = {CASE: cases.found_in(Cases.of_store(source), cases.columns)} if cases else {}
            inherited.extend(_inherited(source, renamed.get(CASE)))
            if cell := first_conflict(source, store, layout, renamed):
                raise UserError(f"{source.location} conflicts with a store before it, at {cell}")
            names = [name for name in layout.variables if name not in layout.inputs and source.has(name)]
            matches = [Match((SUMS,), {})] * (SUMS in names) + [
                Match(tuple(n for n in names if n != SUMS), renamed)
            ]
            entry["cells_copied"] += copy_unchanged(source, store, layout, matches)
            _add_calls(source, store)
        store.history += [*inherited, closed(entry, "merged")]
        store.save_history()

    with target.locked():
        if stored_attributes(target) is not None:
            raise UserError(f"{target} exists already; choose another name for the merged store")
        with target.accessing("create"):
            create_store(target, layout, new_attributes(config | {"store": str(target)}), fill)
    target.remove_lock_file()


def _inherited(source: Store, rows: dict[str, str] | None) -> Iterator[dict[str, Any]]:
    """The source's history. `rows` maps each case's label in the merged store to that in the source."""
    for run in source.history:
        relabelled = {} if rows is None else {"warnings": [*renumbered(run.get("warnings", ()), rows)]}
        yield {"store": str(source.location)} | run | relabelled


def _axes(store: Store) -> list[str]:
    if "problem" in store.config:
        return list(store.config.get("sweep", ()))
    return [dim for dim in store.dims("status") if dim not in _LABELS]


def _joined_axis(parts: Sequence[np.typing.NDArray[Any]]) -> np.typing.NDArray[Any]:
    """Numbers are sorted, and texts keep their order."""
    values = np.concatenate(parts)
    return np.unique(values) if values.dtype.kind in "iuf" else TextAxis.of(values.tolist()).values()


def _check_alike(first: Store, other: Store) -> None:
    axes = map(other.read, {*_axes(other), "replicate"}.intersection(other.dims("status")))
    if any(values.dtype.kind in "iuf" and (np.diff(values) <= 0).any() for values in axes):
        raise saved_again(other.location)

    def shared(config: dict[str, Any]) -> dict[str, Any]:
        kept = {key: config.get(key) for key in ("problem", "design", "solve", "seed")} | {
            "cases": "cases" in config
        }
        return kept | {
            key: dict.fromkeys(config.get(key, {}).keys() - {"eigenvalues"}, 1) for key in ("grid", "sweep")
        }

    if keys := differing_keys(shared(first.config), shared(other.config)):
        hint = "; for further draws, use grid.replicates" * (keys == ["seed"] and "grid" in first.config)
        raise UserError(f"{first.location} and {other.location} differ in: {', '.join(keys[:10])}{hint}")


def _agreed(sources: Sequence[Store], what: str, each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Merge the sources' mappings from label to meaning, and raise if two disagree about a label."""
    found: dict[str, tuple[Any, Store]] = {}
    for source, meanings in zip(sources, each, strict=True):
        for label, meaning in meanings.items():
            first, holder = found.setdefault(label, (meaning, source))
            if first != meaning:
                raise UserError(f"{holder.location} and {source.location} differ in {what} {label}")
    return {label: meaning for label, (meaning, _) in found.items()}


def _joined(sources: Sequence[Store], cases: Cases | None) -> tuple[dict[str, Any], Layout]:
    first, configs = sources[0], [source.config for source in sources]
    labelled = [{e.label: e for e in stored_estimators(config)} for config in configs]
    estimators = _agreed(sources, "the options of", labelled)
    axes = {dim: _joined_axis([s.read(dim) for s in sources]) for dim in _axes(first)}
    check_cells(len(estimators), len(cases) if cases else 1, *(values.size for values in axes.values()))
    listed = {dim: values.tolist() for dim, values in axes.items()}
    if "problem" not in first.config:
        spectra = _agreed(sources, "the spectrum", [*map(stored_spectra, configs)])
        if OWN in spectra and axes["n"].size > 1:
            raise UserError("own eigenvalues have one n, so they merge only with stores of that n")
        grid = {key: value for config in configs for key, value in config["grid"].items()} | listed
        grid |= {
            "spectrum": [*spectra],
            "replicates": max(config["grid"]["replicates"] for config in configs),
        }
        labels = {key: value for config in configs for key, value in config.get("spectra", {}).items()}
        study = parse_grid({"grid": grid, "spectra": labels}, (*estimators.values(),), first.config["seed"])
        return {"name": first.config["name"], **study.describe(), "cluster": {}}, study.layout
    files = [{k: v for run in source.history for k, v in run.get("files", {}).items()} for source in sources]
    _agreed(sources, "the file", files)
    options = {key: value for config in configs for key, value in config["options"].items()}
    sweep = {
        dim: v if axes[dim].dtype == object else AxisPlan(tuple(v)).described() for dim, v in listed.items()
    }
    config = first.config | {"sweep": sweep, "methods": [*estimators], "options": options, "cluster": {}}
    config |= {"cases": cases.described()} if cases else {}
    names = {
        dim: [*map(str, first.read(dim))] if first.has(dim) and dim not in axes else [] for dim in LABELLED
    }
    return config, sweep_layout(axes, [*estimators], names, cases, first.config.get("design", {}).get("vary"))


def _add_calls(source: Store, store: Store) -> None:
    """Append the source's journal to the merged store's, so that a rerun can reuse the model's calls."""
    if source.journal_path and source.journal_path.exists() and (path := store.make_journal_folder()):
        with path.open("ab") as ours:
            ours.writelines(lasting_lines(source.journal_path))
