"""The options of `xeddy identify`, and whether those of an append match the earlier run's."""

import dataclasses
from typing import Any

import xarray as xr

from xeddy.cli.earlier import Earlier
from xeddy.cli.options import Options
from xeddy.core import provenance, times, units
from xeddy.core.grid import Grid
from xeddy.detection import identification
from xeddy.detection.criteria.lavd import LAVD
from xeddy.detection.criterion import Criterion
from xeddy.detection.methods import as_criterion, named_criterion
from xeddy.errors import InputError, listing
from xeddy.estimation.perturbation.members import perturb
from xeddy.statistics.probability import search_radius
from xeddy.tracking.joining import check_joinable
from xeddy.tracking.tracks import track, without_tracks

# Those that choose among one run's files, and say nothing of the next.
_OF_ONE_RUN = ("start", "end", "member_pattern")


@dataclasses.dataclass(frozen=True)
class Settings:
    """What was typed. Whatever was not is None, False or absent."""

    overrides: Options
    perturbation: Options
    seed: int | None
    method: str | None
    parameters: Options
    max_eddies: int | None
    outlines: bool
    tracking: Options
    agreement: Options

    def criterion(self, ensemble: xr.Dataset) -> Criterion:
        return as_criterion(named_criterion(self.method or "okubo_weiss", **self.parameters), ensemble)

    @property
    def vertices(self) -> int | None:
        return identification.VERTICES if self.outlines or self.tracking.get("linking") == "overlap" else None

    def members_of(self, opened: xr.Dataset) -> xr.Dataset:
        options = dict(self.perturbation)
        error = options.pop("perturb", None)
        if error is None and options:
            flag = next(iter(options)).replace("_", "-")
            raise InputError(f"--{flag} applies to drawn members. Add --perturb with the error, as in --perturb err.")
        return opened if error is None else perturb(opened, error=error, seed=self.seed or 0, may_read=True, **options)

    def after(self, earlier: "Settings") -> "Settings":
        """These, with whatever was not typed taken from an earlier run."""
        if self.method not in (None, earlier.method or "okubo_weiss"):
            raise _other_settings(["method"])
        merged: dict[str, Any] = {}
        for name, own in vars(self).items():
            before = getattr(earlier, name)
            if isinstance(own, dict):
                merged[name] = {key: value for key, value in before.items() if key not in _OF_ONE_RUN} | own
            else:
                merged[name] = before if own is None or own is False else own
        return Settings(**merged)


def check_appendable(earlier: Earlier, opened: xr.Dataset, settings: Settings) -> None:
    """Refuse what would not give the result of one run over all the times."""
    ensemble, old = settings.members_of(opened), earlier.catalog
    criterion = settings.criterion(ensemble)
    if isinstance(criterion, LAVD) or str(getattr(criterion, "sigma", "")) == "pooled":
        raise InputError(
            "With lavd or --sigma pooled, later times change the eddies of earlier ones, so they cannot be appended. "
            "Run on all the times with --overwrite. Giving --sigma as a number there allows appends."
        )
    before, now = (_resolved(own, opened) for own in (Settings(**earlier.options), settings))
    if differing := sorted(name for name in before.keys() | now.keys() if before.get(name) != now.get(name)):
        raise _other_settings(differing)
    new = identification.identify(ensemble, criterion, vertices=settings.vertices)
    check_joinable(without_tracks(old), new, "time")
    if type(old["time"].values[0]) is not type(new["time"].values[0]) and "O" in (
        old["time"].dtype.kind,
        new["time"].dtype.kind,
    ):
        raise InputError("The new times are on another calendar than the earlier ones. Convert them.")
    if times.in_seconds(new["time"]).min() <= times.in_seconds(old["time"]).max():
        raise InputError(
            f"The new times ({times.span(new['time'])}) overlap or precede those already there "
            f"({times.span(old['time'])}). Give only later ones, or choose them with --start."
        )


def _resolved(settings: Settings, opened: xr.Dataset) -> dict[str, Any]:
    """Every setting that shapes the result, with its default filled in, and in SI where it can be."""
    ensemble = settings.members_of(opened.isel(time=[0]))
    found = identification.identify(ensemble, settings.criterion(ensemble), vertices=settings.vertices)
    resolved = dict(track(found, **settings.tracking).attrs, outlines=settings.vertices)
    resolved["radius"] = search_radius(settings.agreement.get("radius"), Grid.from_dataset(opened))
    resolved["min_probability"] = settings.agreement.get("min_probability", 0.5)
    resolved["depth"] = units.metres(settings.overrides.get("depth", 0), "depth", sign="any")
    resolved |= provenance.storable({"level": settings.overrides.get("level")})
    return {name: value for name, value in resolved.items() if name not in ("understood", "catalog_sizes")}


def _other_settings(names: list[str]) -> InputError:
    return InputError(
        f"The earlier output was made with other settings ({listing(names)}). Leave those options out, and --append "
        "takes the earlier ones. To change them, run on all the times with --overwrite."
    )
