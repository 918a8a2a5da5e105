"""Margins that keep a value on the right side of a threshold that it meets exactly, whatever the rounding."""

# A greatest distance is multiplied by this, so that a point at exactly that distance is inside.
DISTANCE_MARGIN = 1 + 1e-9
# A threshold on a share is moved by this, so that 3 members of 10 count as a share of 0.3.
SHARE_MARGIN = 1e-9
