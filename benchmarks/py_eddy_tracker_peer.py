"""Runs in py-eddy-tracker's own environment: lists what it reads of an atlas, or times it on one field."""

import csv
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path

from py_eddy_tracker.dataset.grid import RegularGridDataset
from py_eddy_tracker.observations.tracking import TrackEddiesObservations


def identify(path: str, **options: object) -> None:
    grid = RegularGridDataset(path, "longitude", "latitude", **options)
    grid.bessel_high_filter("adt", 700)
    grid.eddy_identification("adt", "ugos", "vgos", datetime(2019, 2, 23), step=0.002, shape_error=55)


def load(folder: str) -> None:
    with Path(folder, "loaded.csv").open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["polarity", "time", "core_lon", "core_lat", "radius", "interpolated"])
        for name in ("Cyclonic", "Anticyclonic"):
            tracks = TrackEddiesObservations.load_file(f"{folder}/{name}.nc")
            for day, *values, virtual in zip(tracks.time, tracks.lon, tracks.lat, tracks.radius_e, tracks.virtual):
                rows.writerow([-tracks.sign_type, datetime(1950, 1, 1) + timedelta(float(day)), *values, bool(virtual)])


def time_field(field: str) -> None:
    # A small part first, so that compilation is not timed.
    identify(field, indexs={"longitude": slice(600, 700), "latitude": slice(100, 200)})
    started = time.perf_counter()
    identify(field)
    print(time.perf_counter() - started)


if __name__ == "__main__":
    {"load": load, "time": time_field}[sys.argv[1]](sys.argv[2])
