"""Turns catalogs of eddies into counts, probabilities, distributions, and the consensus of the members.

A catalog has the dims (member, time, slot). A frame is one member at one time, and its eddies fill the first of its
slots. A step is the index of a time. A block is the frames of some members and some consecutive times, which one dask
task works on. Tasks take a block as `Rows`: a table of its eddies, without the empty slots. The `water` of a frame is
the mask of its cells that have data, packed eight cells to a byte.

A core is the centre of an eddy. `sign` is a polarity: +1 for cyclones, -1 for anticyclones, or None for both. The
consensus is the one catalog of the eddies that enough members have in common (see `consensus_graph.py`).

The kernels take places as 3-D points in metres (`Grid.points`). A chord is the straight line between two points, and
`periods` holds the length after which each of their three coordinates wraps round, or 0.

Where `ds.eddy` has a method with the name of a function here, that method's docstring describes the options.
"""
