"""Compiled building blocks: arrays in, arrays out."""
