"""Adds to a catalog what other fields say of each eddy: their values in it, and how deep it goes."""
