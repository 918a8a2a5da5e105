import gc
import io
import os
from pathlib import Path

import dask
import pytest
import scipy.linalg  # noqa: F401  (loaded first, so that the limit reaches its library too)
import xarray as xr
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

# The tests already run side by side, one to a core.
threadpool_limits(1)
# Dask and xarray make many small objects, and collecting them so often takes a twentieth of the suite's time.
gc.set_threshold(50_000, 20, 100)
os.environ.setdefault("MPLBACKEND", "agg")

# Property tests draw the same examples in every run, and none may fail because the machine is slow.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real files."""
    if not os.environ.get("XEDDY_TEST_DATA"):
        pytest.skip("XEDDY_TEST_DATA is unset, so there are no real files to test on")
    return Path(os.environ["XEDDY_TEST_DATA"])


@pytest.fixture
def no_compute():
    """A context in which any dask computation fails."""

    def refuse(*_, **__):
        raise AssertionError("something was computed")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture
def arithmetic_keeps_attributes():
    """That is the default of recent releases of xarray, and not of the oldest that xeddy allows."""
    with xr.set_options(keep_attrs=True):
        yield


@pytest.fixture
def blank_charts(monkeypatch):
    """Leaves the report's three charts undrawn. They are a quarter of a small run, and tests/plot looks at them."""
    from PIL import Image

    blank = io.BytesIO()
    Image.new("RGB", (1, 1)).save(blank, "png")
    monkeypatch.setattr("xeddy.plot.report.render.as_png", lambda *_, **__: blank.getvalue())


@pytest.fixture
def command(capsys):
    """Runs the xeddy command, and returns its exit code and all that it printed."""
    from xeddy.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return run
