"""Reading of grids, trajectories and along-track data, and writing of results."""
