"""A resolved config as one validated `Run`."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pipeline.config.clusters import RECORDED_KEYS, ClusterSettings, OwnClient, parse_cluster
from pipeline.config.estimators import PYTHON, Estimator, parse_estimators
from pipeline.config.layers import TOP_KEYS
from pipeline.config.values import count, known_keys, text
from pipeline.messages.errors import UserError, blame
from pipeline.store.location import Location
from pipeline.studies.base import Study
from pipeline.studies.grid import parse_grid

# These keys of a stored config say where and under what name it ran. All the others decide the results.
CIRCUMSTANCES = ("name", "store", "cluster")


@dataclass(frozen=True)
class Run:
    study: Study
    cluster: ClusterSettings
    location: Location
    config: dict[str, Any]  # as it is stored: strict JSON, with no credentials

    def on(self, client: OwnClient | None) -> "Run":
        """This run on the caller's own Dask client, if there is one."""
        if client is None:
            return self
        return replace(self, cluster=client, config=self.config | {"cluster": {"kind": "client"}})


def parse_run(resolved: dict[str, Any], folders: Sequence[Path] = ()) -> Run:
    with blame():
        config = known_keys("", resolved, TOP_KEYS)
        name = text("name", config.get("name"))
        cluster = parse_cluster(config.get("cluster"))
        study = _study(config, folders)
        described = study.describe()
        if config.get("store") is None:
            digest = hashlib.sha256(json.dumps(described).encode()).hexdigest()[:10]
            stem = re.sub(r"[^\w.-]+", "_", name).strip("._-")[:50] or "study"
            location = Location.parse(f"outputs/{stem}-{digest}.zarr")
        else:
            location = Location.parse(text("store", config["store"]))
    recorded = {key: value for key, value in config["cluster"].items() if key in RECORDED_KEYS}
    return Run(
        study, cluster, location, {"name": name, **described, "store": str(location), "cluster": recorded}
    )


def _study(config: dict[str, Any], folders: Sequence[Path]) -> Study:
    estimators = parse_estimators(config.get("methods"), config.get("options"))
    seed = count("seed", config.get("seed"), 0, 2**63 - 1)
    if config.get("problem") is not None:
        for own in (estimator for estimator in estimators if estimator.method == PYTHON):
            raise UserError(f"options.{own.label}: a formula of your own can join only a grid of paraboloids")
        from pipeline.studies.sweep_config import parse_sweep

        return parse_sweep(config, estimators, seed, folders)
    for key in ("cases", "sweep", "design", "solve"):
        if config.get(key):
            raise UserError(f"`{key}` belongs to a study of a problem; name one with problem=NAME")
    return parse_grid(config, tuple(map(_with_formula, estimators)), seed)


def _with_formula(estimator: Estimator) -> Estimator:
    if estimator.method != PYTHON:
        return estimator
    from pipeline.problems.own_formula import OwnFormula

    with blame(f"options.{estimator.label}"):
        formula = OwnFormula.read(estimator.options)
    return replace(estimator, options=formula.options, formula=formula)


def differing_keys(stored: Any, wanted: Any, prefix: str = "") -> list[str]:
    """The dotted keys that decide results and differ between two stored configs."""
    if not (isinstance(stored, dict) and isinstance(wanted, dict)):
        return [] if stored == wanted else [prefix.rstrip(".")]
    if prefix in ("problem.variables.", "problem.parameters.", "problem.modes.") and list(stored) != list(
        wanted
    ):
        return [prefix.rstrip(".")]  # their order is that of a dimension
    keys = [key for key in stored | wanted if prefix or key not in CIRCUMSTANCES]
    return [
        name for key in keys for name in differing_keys(stored.get(key), wanted.get(key), f"{prefix}{key}.")
    ]
