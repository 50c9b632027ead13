"""The zarr store: its place, its layout, and the only code that writes its arrays and attributes."""
