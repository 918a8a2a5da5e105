"""Reads sea level along the tracks of satellites."""
