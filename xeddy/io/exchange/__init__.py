"""Writes and reads what other programs use: atlases, GeoJSON, CSV and Zarr."""
