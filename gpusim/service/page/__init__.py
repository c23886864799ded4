"""The gpusim page on the Dask dashboard."""
