"""Joins the eddies of a catalog into tracks through time, in each member on its own.

A frame is one member at one time, and a step is the index of a time in the whole record. A block is the frames of
some members and some consecutive times, which one dask task works on. `tracks.py` is the entry point.

A core is the centre of an eddy in one frame, and a link joins two cores of one track. The kernels take places as 3-D
points in metres (`Grid.points`). A chord is the straight line between two points, and `periods` holds the length after
which each of their three coordinates wraps round, or 0. `water` is a frame's mask of the cells that have data, packed
eight cells to a byte. A track is censored if its start or end could not be seen (see `censoring.py`).
"""
