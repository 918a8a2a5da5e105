"""Compares eddies with those of a reference: `match`, `verify` and `score`.

The **forecast** is the side that is judged, whether it is a forecast, a reanalysis or a free model. The **reference**
is the side that it is judged by. An eddy of the forecast that is paired with one of the reference is a **hit**. A lone
eddy of the reference is a **miss**, and a lone eddy of the forecast is a **false alarm**.
"""
