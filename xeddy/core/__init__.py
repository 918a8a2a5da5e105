"""What every stage of xeddy shares.

Three modules define the project's own terms, and are the place to start: `blocks` (frame, block), `catalog` (slot,
`Rows`, water) and `grid` (indices, positions, points). The others deal with units, times, attributes and progress.
"""
