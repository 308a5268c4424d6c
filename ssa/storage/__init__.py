"""The zarr store of a run, and the folder that holds it."""
