"""Reads gridded fields as a standard ensemble: `u` and `v` in m/s on (member, time, y, x), with NaN on land.

Start at `standard.py`, which takes the input through five stages. `records.py` has what they hand to each other.
What is peculiar to an ocean model is in `models/`, which also says how to add one.
"""
