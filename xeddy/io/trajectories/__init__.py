"""Reads the trajectories of floes and drifters, and other tables of points in space and time.

A *fix* is one observed position of one floe or drifter, with its time. `reader.py` is the place to start.
"""
