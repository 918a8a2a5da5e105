"""Maps sea level from along-track altimetry by kriging, and draws members that carry the map's uncertainty.

`preparation.fit_model` averages the heights along each pass, fits their covariance, and cuts the map into overlapping
tiles. The result is a `SeaLevelModel`. Fields are computed from that lazily: `kriging` solves one tile, `mosaic` blends
the tiles, and `backend` wraps the result as Datasets.
"""
