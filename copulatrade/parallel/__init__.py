"""The executor that runs independent tasks, on threads or on Dask."""
