"""Getting workers: threads, a local Dask cluster, or someone's scheduler."""
