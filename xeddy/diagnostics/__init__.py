"""Fields that are computed from an ensemble's fields, such as vorticity, Lyapunov exponents and the stream function.

A standard ensemble is what `ds.eddy.standardize()` returns: a Dataset on (member, time, y, x), in SI units. A frame is
one (y, x) map, of one member at one time. A block is the frames that one dask task works on.
"""
