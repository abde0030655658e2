"""Spreading work over threads, forks or a Dask cluster, within the resources that the process has."""
