"""Draws an ensemble around one map of height or of currents, from the error that the map states.

`members.perturb` is the entry. It scales the correlated noise of `noise` by the error that `stated_error` reads.
"""
