"""Reading a dataset that a user has selected from, joined, or saved again with xarray."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pipeline.messages.errors import UserError
from pipeline.store.layout import CASE, CHUNK_CELLS, Region, regions, swept_dims
from pipeline.store.location import Location
from pipeline.store.store import GENERATOR, check_format, stored_attributes, warnings_of
from sormcore import Status

_NEEDED = ("log_pf", "error", "status")
_GRID = ("spectrum", "replicate", "n", "trace", "curvature", "estimator", "beta")
_AS_LISTS = "Select with lists, and keep the coordinates"


def open_dataset(location: Location) -> xr.Dataset:
    """Open one of our stores, or a copy of one made by `to_zarr` or `sorm export`."""
    with location.accessing("read"):
        filesystem, root = location.filesystem()
        if location.path and location.path.is_file() and location.path.suffix.lower() == ".nc":
            ds: xr.Dataset = xr.open_dataset(location.path, engine="h5netcdf", chunks={})
        elif filesystem.exists(f"{root}/zarr.json"):
            ds = xr.open_zarr(location.target, consolidated=False)
        elif stored_attributes(location) is None:
            raise UserError(f"there is no store at {location}")
        else:
            ds = xr.open_zarr(location.target, consolidated=filesystem.exists(f"{root}/.zmetadata"))
    if ds.attrs.get("generator") != GENERATOR or not {"config", "history"} <= ds.attrs.keys():
        raise UserError(f"{location} lacks the attributes of a sorm store; keep them when you save it")
    check_format(location, ds.attrs)
    return ds


def as_stored(ds: xr.Dataset) -> xr.Dataset:
    """Restore a store's dimensions, their order and its types to a dataset, or raise `UserError`."""
    if not isinstance(ds, xr.Dataset):
        raise UserError(f"this needs an xarray.Dataset, not {type(ds).__name__}")
    ds = ds.assign_attrs(
        {k: json.loads(v) for k in ("config", "history") if isinstance(v := ds.attrs.get(k), str)}
    )
    is_grid = (
        "beta" in ds.coords and "variable" not in ds.coords and "problem" not in ds.attrs.get("config", {})
    )
    if lacking := [name for name in (*_NEEDED, *["eigenvalues"] * is_grid) if name not in ds]:
        raise UserError(f"the dataset lacks {', '.join(lacking)}; keep all its variables")
    if is_grid:
        dims = [dim for dim in _GRID if dim != ("trace" if "curvature" in ds.coords else "curvature")]
    else:
        config = ds.attrs.get("config", {})
        swept = swept_dims(config) if "sweep" in config else ds["status"].dims
        dims = [*(str(dim) for dim in swept if dim != "estimator"), "estimator"]
    if lacking := [dim for dim in dims if dim not in ds.coords or not ds[dim].size]:
        raise UserError(f"the dataset has no values of {', '.join(lacking)}. {_AS_LISTS}")
    if further := [str(dim) for dim in ds["status"].dims if dim not in dims]:
        raise UserError(f"the dataset has a further dimension, {further[0]}; select one value of it")
    ds = ds.expand_dims(
        [dim for dim in (*dims, "variable", "parameter") if dim in ds.coords and dim not in ds.dims]
    )
    if "cases" in ds.attrs.get("config", {}):  # selecting one case has left its columns without a dimension
        columns = [name for name in ds.attrs["config"]["cases"]["columns"] if name in ds.coords]
        ds = ds.assign_coords(
            {
                name: ds[name].variable.set_dims(CASE)
                for name in columns
                if not ds[name].ndim and ds.sizes[CASE] == 1
            }
        )
    for dim in dims:
        if len(set(ds[dim].values.tolist())) < ds.sizes[dim]:
            raise UserError(f"the dataset has a value of {dim} twice; drop one, or join by `sorm merge`")
        if ds[dim].dtype.kind in "iuf" and (np.diff(ds[dim].values) < 0).any():
            ds = ds.sortby(dim)
    for name in ds.data_vars.keys() - {"pf", *_NEEDED}:
        # A join, or `expand_dims` above, may have repeated the variable along dimensions that it lacks.
        own = {
            "eigenvalues": ["trace", "curvature", "estimator", "beta"],
            "seconds": ["beta"] * (ds.sizes.get("beta") == 1),
        }
        if repeated := [
            dim for dim in (own.get(str(name), []) if is_grid else ["estimator"]) if dim in ds[name].dims
        ]:
            ds[name] = ds[name].max(repeated)
    status = ds["status"].fillna(int(Status.PENDING)).astype(np.int8)  # a join leaves gaps
    return ds.assign(status=status).transpose(*dims, ...)


@dataclass(frozen=True)
class Cells:
    """Gives a dataset from `as_stored` the reading methods of a `Store`, so that reports take either."""

    ds: xr.Dataset

    @property
    def config(self) -> dict[str, Any]:
        return dict(self.ds.attrs["config"])

    @property
    def history(self) -> list[dict[str, Any]]:
        return list(self.ds.attrs["history"])

    @property
    def warnings(self) -> list[str]:
        return warnings_of(self.history)

    @cached_property
    def estimators(self) -> list[str]:
        return [str(label) for label in self.ds["estimator"].values]

    @property
    def is_as_configured(self) -> bool:
        """Whether its axes and methods are still those that its config lists."""
        axes = self.config.get("grid") or self.config.get("sweep") or {}
        listed = {d: v for d, v in axes.items() if d in self.dims("status") and dict not in map(type, v)}
        methods = [label for label in self.estimators if label in self.config["methods"]]
        if "cases" in self.config and self.ds.sizes[CASE] != self.config["cases"]["rows"]:
            return False
        return methods == self.config["methods"] and all(
            self.read(d).tolist() == v for d, v in listed.items()
        )

    def has(self, name: str) -> bool:
        return name in self.ds.variables

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(map(str, self.ds[name].dims))

    def read(self, name: str, selection: dict[str, Any] | None = None) -> np.typing.NDArray[Any]:
        return np.asarray(self.ds[name].variable.isel(selection or {}, missing_dims="ignore").values)

    def regions(self) -> Iterator[Region]:
        status = self.ds["status"]
        chunks = status.chunksizes if status.size > CHUNK_CELLS else {}
        sizes = {str(dim): size for dim, size in status.sizes.items()}
        return regions(sizes, {dim: max(chunks.get(dim, [size])) for dim, size in sizes.items()})
