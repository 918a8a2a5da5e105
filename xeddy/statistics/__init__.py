"""Turns catalogs of eddies into counts, probabilities, distributions, and the consensus of the members.

A catalog has the dims (member, time, slot). A frame is one member at one time, and its eddies fill the first of its
slots. A step is the index of a time. A block is the frames of some members and some consecutive times, which one dask
task works on. Tasks take a block as `Rows`: a table of its eddies, without the empty slots. The `water` of a frame is
the mask of its cells that have data, packed eight cells to a byte.

Each function that the accessor calls has the options that the accessor's method of the same name describes.
"""
