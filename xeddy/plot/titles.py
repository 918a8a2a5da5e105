"""Puts the depth of a catalog's level into the title of each of its figures."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import xarray as xr
from matplotlib.axes import Axes

from xeddy.core import depths

Method = TypeVar("Method", bound=Callable[..., Any])


def with_depth_in_title(method: Method) -> Method:
    """Wrap a method of `PlotMethods`, so that the title of its first panel begins with the eddies' depth."""

    @functools.wraps(method)
    def draw(plot_methods: Any, *arguments: Any, **keywords: Any) -> Any:
        drawn = method(plot_methods, *arguments, **keywords)
        ax = _first_axes(drawn)
        prefix = depth_in_words(plot_methods._ds)
        if ax is not None and prefix and prefix not in ax.get_title():
            # The title's own artist is changed, since `set_title` would reset its size and place.
            ax.title.set_text(f"{prefix}, {ax.get_title()}" if ax.get_title() else prefix)
        return drawn

    return cast(Method, draw)


def depth_in_words(ds: xr.Dataset) -> str:
    """Return the level of a catalog, or of what was made from one, as in "eddies at 200 m". It is empty if unknown."""
    coords = depths.core_depth_in(ds.attrs) | depths.coordinates_of(ds)
    if depths.CORE_DEPTH not in coords:
        return ""
    metres = float(coords[depths.CORE_DEPTH])
    return f"eddies at {metres:.0f} m" if metres >= 10 else f"eddies at {metres:.2g} m"


def _first_axes(drawn: Any) -> Axes | None:
    """Return the axes of an artist, or of the first in a list or a dict of artists or axes."""
    if isinstance(drawn, dict):
        drawn = list(drawn.values())
    if isinstance(drawn, list | tuple):
        return drawn[0].axes if drawn else None
    return drawn.axes
