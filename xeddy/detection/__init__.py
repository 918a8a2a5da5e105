"""Turns fields into catalogs of eddies. `criteria/` has the criteria, and the other files have their steps.

These words are used throughout:

- A frame is one (y, x) map, of one member at one time. It is NaN on land.
- A core is the centre of an eddy, and its boundary is the contour that encloses it.
- `(j, i)` is the row and column of a cell, and `(row, column)` is a position that may lie between cells. North means
  towards higher rows, and east towards higher columns, whatever the grid's true orientation.
- Indices are unwrapped if they run on past a periodic edge, so that a shape that crosses the edge stays in one piece.
- `periodic` says whether the grid wraps round along y and along x. An edge that is not periodic is called closed, even
  in open water. A shape winds round the domain if it joins up with itself across a periodic edge.
- An ensemble in standard form is what `ds.eddy.standardize` returns: fields on (member, time, y, x), in SI units.
"""
