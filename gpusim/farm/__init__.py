"""Plan batches and run them on threads or on Dask. The farm knows no model by name."""
