"""Parses tables of times and places as people write them, for the readers of floes, satellites and points alike.

A reader gets a `Table` from `text.py` or `table.py`, finds the columns that it needs with `columns.py`, and converts
their cells with `numerals.py`, `degrees.py` and `dates.py`. The reader supplies the column names of its own kind of
data, as a `Vocabulary`.
"""
