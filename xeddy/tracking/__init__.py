"""Joins the eddies of a catalog into tracks through time, in each member on its own.

A frame is one member at one time, and a step is the index of a time in the whole record. A block is the frames of
some members and some consecutive times, which one dask task works on. `tracks.py` is the entry point.
"""
