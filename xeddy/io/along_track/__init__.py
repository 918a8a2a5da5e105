"""Reads sea level along the tracks of satellites. `reader.py` is the place to start.

A *height* is a measurement of sea level. Its *kind* is "sla" if it is an anomaly from the mean sea surface, and "adt"
if it is the absolute dynamic topography, the height above the geoid.
"""
