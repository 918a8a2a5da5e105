"""What every stage of xeddy shares.

Four modules define the project's own terms, and are the place to start: `blocks` (frame, block), `catalog` (slot, core,
water), `rows` (`Rows`) and `grid` (indices, positions, points). The others deal with units, times, attributes and
progress. A standard ensemble is what `ds.eddy.standardize()` returns: a Dataset on (member, time, y, x), in SI units.
"""
