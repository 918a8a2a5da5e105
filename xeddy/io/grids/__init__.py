"""Reads gridded fields as a standard ensemble: `u` and `v` in m/s on (member, time, y, x), with NaN on land.

Start at `standard.py`, which takes the input through five stages. `records.py` has what they hand to each other.
What is peculiar to an ocean model is in `models/`, which also says how to add one.

These words are used throughout:

- The *flow* is the input's velocities, or else the stream function or the height from which they are derived.
- A *role* is what a variable stands for, whatever it is called: "u", "v", "ssh" or "psi".
- The *standard grid* is the result's: its axes ascend, y lies anticlockwise from x, and it is cut to `region=`.
- A *halo* is a set of rows or columns that only repeat others, as at the east-west seam of a global model.
- A field's *shift* is where its first point lies, in cells from the first cell centre, along y and x.
- A grid is a *map* if it has x and y in metres and also longitudes, and a *plane* if it has no longitudes. A variable
  called `plane`, of the type `Plane`, is something else: the names of the y dim and the x dim, on any kind of grid.
"""
