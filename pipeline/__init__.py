"""Config → plan → Dask → zarr → report. `pipeline.analysis` is the one public module."""
