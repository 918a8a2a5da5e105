"""Ensembles from sea level."""
