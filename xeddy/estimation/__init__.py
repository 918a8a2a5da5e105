"""Turns observations into ensembles: floes' trajectories, satellites' sea level, or one map with its error."""
