"""Reads gridded fields as a standard ensemble."""
