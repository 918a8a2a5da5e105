"""The figures of `ds.eddy.plot`, and the HTML report of a catalog.

`methods.py` computes what a figure needs. `maps.py`, `charts.py` and `following.py` draw it, on the axes of
`canvas.py`. `report/` makes the report.
"""
