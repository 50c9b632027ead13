"""Creating an empty store, so that a kill at any moment leaves either no store or a whole one."""

import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from pipeline.store.layout import Layout, regions
from pipeline.store.location import Location

_COMPRESSOR = {"id": "blosc", "cname": "lz4", "clevel": 1, "shuffle": 1}


def create_store(location: Location, layout: Layout, attrs: dict[str, Any]) -> None:
    if location.path:
        draft = location.path.with_name(f".{location.path.name}.draft")
        shutil.rmtree(draft, ignore_errors=True)  # a killed run's; the caller holds the lock
        try:
            _build(draft, layout, attrs)
            draft.replace(location.path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return
    # An object store cannot rename. The attributes go first and mark the folder as ours; the consolidated
    # metadata go last and mark it as whole.
    filesystem, root = location.filesystem()
    with tempfile.TemporaryDirectory() as folder:
        _build(Path(folder), layout, attrs)
        names = [path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file()]
        between = [name for name in names if name not in (".zattrs", ".zmetadata")]
        for batch in ([".zattrs"], between, [".zmetadata"]):
            filesystem.pipe({f"{root}/{name}": Path(folder, name).read_bytes() for name in batch})


def _build(folder: Path, layout: Layout, attrs: dict[str, Any]) -> None:
    root = zarr.create_group(folder, zarr_format=2, attributes=attrs)
    for dim, coord in layout.coords.items():
        text = coord.values.dtype == object
        array = root.create_array(
            dim,
            shape=coord.values.shape,
            dtype=str if text else coord.values.dtype,
            chunks=tuple(layout.chunks((dim,), 2**20).values()),
            fill_value=None,
            attributes={"_ARRAY_DIMENSIONS": [dim], "long_name": coord.long_name},
            config={"write_empty_chunks": True},
        )
        array[:] = coord.values
    for name, variable in layout.variables.items():
        chunks = _chunks(layout, name)
        array = root.create_array(
            name,
            shape=tuple(layout.sizes[dim] for dim in variable.dims),
            dtype=variable.dtype,
            chunks=tuple(chunks.values()),
            fill_value=variable.fill,
            compressors=_COMPRESSOR,  # type: ignore[arg-type]
            attributes={"_ARRAY_DIMENSIONS": list(variable.dims), "long_name": variable.long_name}
            | variable.attrs,
            config={"write_empty_chunks": variable.fill is None},
        )
        if variable.fill is None:
            array[...] = 0
        if name in layout.inputs:
            for region in regions(layout.sizes, chunks):
                values = layout.inputs[name](region)
                if not np.isnan(values).all():
                    array[tuple(region.values())] = values
    consolidate(root)


def _chunks(layout: Layout, name: str) -> dict[str, int]:
    dims = layout.variables[name].dims
    if name in layout.inputs:
        return layout.chunks(dims, 2**20)
    # Results share the chunks of the cells, so that one block is one chunk of each.
    cells = layout.chunks(layout.cell_dims, layout.block_cells)
    return {dim: cells.get(dim, layout.sizes[dim]) for dim in dims}


def consolidate(root: zarr.Group) -> None:
    with warnings.catch_warnings():
        # A killed write, or a file browser, may have left a file that zarr does not know.
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        zarr.consolidate_metadata(root.store, zarr_format=2)
