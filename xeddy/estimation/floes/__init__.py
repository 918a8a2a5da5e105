"""Floes and drifters as a linear Gaussian system."""
