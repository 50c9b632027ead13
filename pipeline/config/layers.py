"""Checking and merging layers of config. A layer is the content of one file, or one set of overrides."""

from pathlib import Path
from typing import Any

from pipeline.config.axes import RANGES
from pipeline.config.clusters import CLUSTER_KEYS
from pipeline.config.spectra import OWN_KEYS
from pipeline.config.values import known_keys, mapping
from pipeline.messages.errors import UserError
from sormcore import METHODS
from sormcore.internal import DATA_KEYS, lookup

TOP_KEYS = (
    "name",
    "grid",
    "spectra",
    "problem",
    "cases",
    "sweep",
    "design",
    "solve",
    "methods",
    "options",
    "seed",
    "store",
    "cluster",
)
SECTIONS = {
    "grid": ("beta", "n", "trace", "curvature", "spectrum", "replicates", *OWN_KEYS),
    "solve": ("target_error", "max_calls", "sensitivities", "batch", "expensive", "verify", "method"),
    "design": ("vary", "index", "pf", "between"),
    "cluster": CLUSTER_KEYS,
}
_OPTION_KEYS = {"method", "python", "files"} | {
    name for method in METHODS.values() for name in method.options
}


def spelled(data: dict[str, Any]) -> dict[str, Any]:
    """The layer with every key checked and in its standard spelling."""
    layer = known_keys("", data, TOP_KEYS)
    for section, keys in SECTIONS.items():
        if layer.get(section) is not None:
            layer[section] = known_keys(section, layer[section], keys)
    if layer.get("options") is not None:
        options: dict[str, Any] = {}
        for label, given in mapping("options", layer["options"]).items():
            label = lookup(label, METHODS) or label
            if label in options:
                raise UserError(f"options.{label} is given twice, in different spellings")
            pairs = mapping(f"options.{label}", given).items()
            options[label] = given and {lookup(key, _OPTION_KEYS) or key: value for key, value in pairs}
        layer["options"] = options
    return layer


def replacing(layer: dict[str, Any], folder: Path | None = None) -> dict[str, Any]:
    """Add nulls to a layer for the defaults that it rules out, such as grid.trace if it has grid.curvature.

    `folder` holds the layer's file. Paths of files in that folder are resolved, so they work from anywhere.
    """
    grid = layer.get("grid") or {}
    if own := [key for key in OWN_KEYS if grid.get(key) is not None]:
        found = {key: _beside(grid[key], folder) for key in own}
        layer = layer | {
            "grid": dict.fromkeys(("n", "spectrum", "trace", "curvature", *OWN_KEYS)) | grid | found
        }
    elif grid.get("curvature") is not None or grid.get("trace") is not None:
        layer = layer | {"grid": {"trace": None, "curvature": None} | grid}
    if layer.get("problem") is not None:
        layer = {"grid": None} | layer | {"problem": _problem_beside(layer["problem"], folder)}
    if layer.get("cases") is not None:
        layer = layer | {"cases": _beside(layer["cases"], folder)}
    if any((layer.get("design") or {}).get(key) is not None for key in ("index", "pf")):
        layer = layer | {"design": {"index": None, "pf": None} | layer["design"]}
    for label, given in (layer.get("options") or {}).items():
        if given and isinstance(given.get("python"), str):
            file, colon, function = given["python"].rpartition(":")
            found = given | {"python": f"{_beside(file, folder)}{colon}{function}"}
            layer = layer | {"options": layer["options"] | {label: found}}
    return layer


def _problem_beside(problem: Any, folder: Path | None) -> Any:
    """Find a problem's file; or if the problem stands in the layer itself, its files of measured values."""
    if not (isinstance(problem, dict) and isinstance(variables := problem.get("variables"), dict)):
        return _beside(problem, folder)

    def data(given: Any) -> Any:
        return (
            given | {"file": _beside(given.get("file"), folder)}
            if isinstance(given, dict)
            else _beside(given, folder)
        )

    def variable(own: Any) -> Any:
        return (
            {k: data(v) if lookup(k, DATA_KEYS) else v for k, v in own.items()}
            if isinstance(own, dict)
            else own
        )

    return problem | {"variables": {name: variable(own) for name, own in variables.items()}}


def _beside(value: Any, folder: Path | None) -> Any:
    return str(folder / value) if folder and isinstance(value, str) and (folder / value).is_file() else value


def merged(base: Any, layer: Any) -> Any:
    """Mappings merge key by key. Any other value replaces the one below it, and a range is replaced whole."""
    if not (isinstance(base, dict) and isinstance(layer, dict)) or base.keys() & RANGES:
        return layer
    return base | {key: merged(base.get(key), value) for key, value in layer.items()}
