"""The figures of `ds.eddy.plot`, and the HTML report of a catalog.

`methods.py` computes what a figure needs. `maps.py`, `charts.py` and `following.py` draw it, on the axes of
`canvas.py`. The files whose names start with `report` make the report, from the template in `page/`.
"""
