"""Converting a config given as Python objects into the plain values that a YAML file would give."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from omegaconf import Container

from pipeline.config.axes import MAX_AXIS
from pipeline.config.compose import inert
from pipeline.config.resolvers import resolved_in_place
from pipeline.config.sheets import Sheet
from pipeline.config.yamlfile import MAX_DEPTH
from pipeline.messages.errors import UserError
from sormcore import Problem


def as_plain(value: Any, key: str = "") -> Any:
    """Convert arrays, paths and OmegaConf nodes to lists, text and dicts. A `Problem` is left as it is.

    A table of cases becomes a `Sheet`, so that none of its cells is taken for an interpolation.
    """
    if value is None or isinstance(value, Problem) or type(value) in (str, int, float, bool):
        return value
    if key.lower() == "cases" and not isinstance(value, os.PathLike):
        is_frame = hasattr(value, "reset_index")
        return (
            value
            if isinstance(value, Sheet)
            else Sheet.of_data(key, value if is_frame else as_plain(value, "cases."))
        )
    if key.count(".") > MAX_DEPTH:
        raise UserError(f"{key[:80]} is nested deeper than the limit of {MAX_DEPTH}")
    if isinstance(value, Container):
        return inert(as_plain(resolved_in_place(value), key))
    if isinstance(value, os.PathLike):
        return inert(os.fspath(value))
    if isinstance(value, Mapping):
        return {str(name): as_plain(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
    if hasattr(value, "__array__"):
        if np.ma.is_masked(value):
            raise UserError(f"{key} has masked values; leave them out")
        array = np.asarray(value)
        _check_size(key, array.size)
        if array.dtype.kind == "f" and array.dtype.itemsize < 8:
            array = array.astype(str).astype(float)  # the 0.1 that was meant, not 0.10000000149
        return array.tolist() if array.dtype.kind in "iuf" else as_plain(array.tolist(), key)
    if isinstance(value, list | tuple | range):
        _check_size(key, len(value))
        return [as_plain(item, f"{key}.") for item in value]
    raise UserError(f"{key.rstrip('.') or 'a config'} cannot be a {type(value).__name__}")


def _check_size(key: str, size: int) -> None:
    if size > MAX_AXIS:
        raise UserError(f"{key} has {size:,} values; the limit is {MAX_AXIS:,}")
