"""A grid of simulations: spread over processes or a Dask cluster, and kept as they finish."""
