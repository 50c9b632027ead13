"""Creating an empty store, so that a kill at any moment leaves either no store or a whole one."""

import json
import shutil
import tempfile
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import WrapperStore

from pipeline.store.layout import Layout, regions
from pipeline.store.location import Location

_COMPRESSOR = {"id": "blosc", "cname": "lz4", "clevel": 1, "shuffle": 1}
_INPUT_CHUNK = 2**20  # values of a coordinate or an input, which are written once and so can be large
_UPLOADED = 128  # files that are held in memory and uploaded at once


def create_store(
    location: Location, layout: Layout, attrs: dict[str, Any], fill: Callable[[Path], None] = lambda _: None
) -> None:
    """Build a draft, call `fill` on it, and move it into place. If `fill` raises, no store is made."""
    if location.path:
        draft = location.path.with_name(f".{location.path.name}.draft")
        shutil.rmtree(draft, ignore_errors=True)  # left by a killed run; the caller holds the lock
        try:
            _build(draft, layout, attrs)
            fill(draft)
            draft.replace(location.path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return
    # An object store cannot rename. The attributes go first and mark the folder as ours; the consolidated
    # metadata go last and mark it as whole.
    filesystem, root = location.filesystem()
    with tempfile.TemporaryDirectory() as folder:
        _build(Path(folder), layout, attrs)
        fill(Path(folder))
        filesystem.pipe_file(f"{root}/.zattrs", json.dumps(attrs | {"history": []}).encode())
        names = [path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file()]
        between = [name for name in names if name not in (".zattrs", ".zmetadata")]
        batches = (between[start : start + _UPLOADED] for start in range(0, len(between), _UPLOADED))
        for batch in (*batches, [".zattrs"], [".zmetadata"]):
            filesystem.pipe({f"{root}/{name}": Path(folder, name).read_bytes() for name in batch})


def _build(folder: Path, layout: Layout, attrs: dict[str, Any]) -> None:
    root = zarr.create_group(folder, zarr_format=2, attributes=attrs)
    for name in (*layout.coords, *layout.variables):
        add_array(root, layout, name)
    consolidate(root)


def add_array(root: zarr.Group, layout: Layout, name: str) -> None:
    if coord := layout.coords.get(name):
        dim = coord.along or name
        array = root.create_array(
            name,
            shape=coord.values.shape,
            dtype=str if coord.values.dtype == object else coord.values.dtype,
            chunks=tuple(layout.chunks((dim,), _INPUT_CHUNK).values()),
            fill_value=None,
            attributes={"_ARRAY_DIMENSIONS": [dim], "long_name": coord.long_name},
            config={"write_empty_chunks": True},
            overwrite=True,
        )
        array[:] = coord.values
        return
    variable, chunks = layout.variables[name], _chunks(layout, name)
    # By the CF conventions, a variable lists its further coordinates. xarray takes only those for such.
    further = " ".join(other for other, own in layout.coords.items() if own.along in variable.dims)
    array = root.create_array(
        name,
        shape=tuple(layout.sizes[dim] for dim in variable.dims),
        dtype=variable.dtype,
        chunks=tuple(chunks.values()),
        fill_value=variable.fill,
        compressors=_COMPRESSOR,  # type: ignore[arg-type]
        attributes={"_ARRAY_DIMENSIONS": list(variable.dims), "long_name": variable.long_name}
        | ({"coordinates": further} if further else {})
        | variable.attrs,
        config={"write_empty_chunks": variable.fill is None},
        overwrite=True,
    )
    if variable.fill is None:
        array[...] = 0
    if name in layout.inputs:
        for region in regions(layout.sizes, chunks):
            values = layout.inputs[name](region)
            if not np.isnan(values).all():
                array[tuple(region.values())] = values


def _chunks(layout: Layout, name: str) -> dict[str, int]:
    dims = layout.variables[name].dims
    if name in layout.inputs:
        return layout.chunks(dims, _INPUT_CHUNK)
    # Results share the chunks of the cells, so that one block is one chunk of each.
    cells = layout.chunks(layout.cell_dims, layout.block_cells)
    return {dim: cells.get(dim, layout.sizes[dim]) for dim in dims}


class _WithoutOtherFiles(WrapperStore[Store]):
    """A store that lists only its arrays and groups.

    zarr warns of any other file, such as the journal or what a killed write has left. A filter cannot hide
    that warning reliably, since Dask's threads replace the process's filters at any moment.
    """

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        async for name in self._store.list_dir(prefix):
            path = f"{prefix}/{name}".lstrip("/")
            if await self.exists(f"{path}/.zarray") or await self.exists(f"{path}/.zgroup"):
                yield name


def consolidate(root: zarr.Group) -> None:
    zarr.consolidate_metadata(_WithoutOtherFiles(root.store), zarr_format=2)
