"""Writes and reads the formats that other programs use: eddy atlases, GeoJSON, CSV and Zarr."""
