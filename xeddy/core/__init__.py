"""What every stage shares: the grid, the catalog's schema, dask blocks, units, times and provenance."""
