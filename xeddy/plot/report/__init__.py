"""The report: one HTML page that needs no network. `render.py` fills in the template in `page/`."""
