"""Compiled building blocks, which take plain arrays and return plain arrays.

A kernel is a function that numba compiles; `compiled.py` has the decorators. Kernels work in index space: a field is a
(y, x) array with NaN on land, `(j, i)` is the whole row and column of a cell, and `(row, column)` is a position that
may lie between cells.
"""
