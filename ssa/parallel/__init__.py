"""Tasks on threads or on a dask cluster, and those that simulate straight into a store."""
