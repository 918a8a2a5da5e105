"""The options of `xeddy.run` and `xeddy identify`, grouped by the step that takes them, and their stored form."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import xarray as xr

from xeddy.detection import identification
from xeddy.detection.criterion import Criterion
from xeddy.detection.methods import CRITERIA, Method, as_criterion, named_criterion
from xeddy.errors import InputError, quote_names
from xeddy.estimation.perturbation.members import perturb
from xeddy.io.grids.overrides import Overrides
from xeddy.runs.stored_options import as_json, restored

DEFAULT_METHOD = "okubo_weiss"

_READING = ("member_pattern", *(field.name for field in dataclasses.fields(Overrides)))
_PERTURBATION = ("perturb", "members", "length_scale", "time_scale")
_TRACKING = ("linking", "min_overlap", "max_distance", "max_gap")
_AGREEMENT = ("radius", "min_probability")
_CRITERION_PARAMETERS = {
    field.name
    for criterion in CRITERIA.values()
    for field in dataclasses.fields(criterion)  # type: ignore[arg-type]
}

# These choose among one run's files, and say nothing of the next run's.
_NOT_INHERITED = ("start", "end", "member_pattern")


@dataclasses.dataclass(frozen=True)
class IdentifyOptions:
    """The options that the user gave. Whatever was left out is None, False or absent from its group.

    An output folder stores them under these names, so the names must stay.
    """

    overrides: dict[str, Any]  # of `open_ensemble`
    perturbation: dict[str, Any]  # of `perturb`, with its error under the name "perturb"
    seed: int | None
    method: Method | None
    parameters: dict[str, Any]  # of the criterion that `method` names
    max_eddies: int | None
    outlines: bool
    tracking: dict[str, Any]  # of `track`
    agreement: dict[str, Any]  # of `consensus`
    measure: list[str] | None = None  # the names of the variables to measure
    vertical: bool = False

    @classmethod
    def from_keywords(
        cls,
        *,
        method: Method | None = None,
        seed: int | None = None,
        max_eddies: int | None = None,
        outlines: bool = False,
        measure: str | Sequence[str] | None = None,
        vertical: bool = False,
        **keywords: Any,
    ) -> Self:
        """Sort the keywords of `xeddy.run` into their groups."""
        known = {*_READING, *_PERTURBATION, *_TRACKING, *_AGREEMENT, *_CRITERION_PARAMETERS}
        if unknown := sorted(keywords.keys() - known):
            raise TypeError(
                f"Unexpected keyword argument {quote_names(unknown)}. A run takes the options of "
                "`xeddy identify --help`, with _ in place of -."
            )

        def group(names: tuple[str, ...]) -> dict[str, Any]:
            return {name: keywords[name] for name in names if keywords.get(name) is not None}

        # A criterion's parameter may be None on purpose, as filter_wavelength is to filter nothing.
        parameters = {name: value for name, value in keywords.items() if name in _CRITERION_PARAMETERS}
        if parameters and not isinstance(method, str | None):
            raise InputError(
                f"{quote_names(parameters)} can only go with a method that is given by name. Set the parameters in the "
                "criterion itself, as in xeddy.SSHContour(min_cells=9)."
            )
        if isinstance(method, Criterion) and type(method) in CRITERIA.values():
            # Its name and parameters can be stored, so that an append need not repeat them.
            parameters = identification.parameters_of(method)
            method = parameters.pop("method")
        return cls(
            overrides=group(_READING),
            perturbation=group(_PERTURBATION),
            seed=seed,
            method=method,
            parameters=parameters,
            max_eddies=max_eddies,
            outlines=bool(outlines),
            tracking=group(_TRACKING),
            agreement=group(_AGREEMENT),
            measure=_names_to_measure(measure),
            vertical=bool(vertical),
        )

    @property
    def vertices(self) -> int | None:
        """The vertices of each outline in the catalog, or None if it is to have no outlines."""
        needs_outlines = self.outlines or self.tracking.get("linking") == "overlap"
        return identification.VERTICES if needs_outlines else None

    def criterion(self, ensemble: xr.Dataset) -> Criterion:
        """Return the criterion that the options ask for, adapted to the ensemble."""
        method = DEFAULT_METHOD if self.method is None else self.method
        if isinstance(method, str):
            method = named_criterion(method, **self.parameters)
        return as_criterion(method, ensemble)

    def draw_members(self, fields: xr.Dataset) -> xr.Dataset:
        """Return the members that `perturb` asks for around one field. Without it, `fields` are the members."""
        options = dict(self.perturbation)
        error = options.pop("perturb", None)
        if error is not None:
            return perturb(fields, error=error, seed=self.seed or 0, may_read=True, **options)
        if options:
            flag = next(iter(options)).replace("_", "-")
            raise InputError(f"--{flag} applies to drawn members. Add --perturb with the error, as in --perturb err.")
        return fields

    def inheriting(self, earlier: "IdentifyOptions") -> "IdentifyOptions":
        """Return these options, with whatever was left out taken from an earlier run's."""
        merged: dict[str, Any] = {}
        for name, given in vars(self).items():
            before = getattr(earlier, name)
            if isinstance(given, dict):
                merged[name] = {key: value for key, value in before.items() if key not in _NOT_INHERITED} | given
            elif given is None or given is False:
                merged[name] = before
            else:
                merged[name] = given
        return IdentifyOptions(**merged)

    def to_stored(self) -> dict[str, Any]:
        """Return the options in types that JSON holds. An array or a function leaves only a mark."""
        # Release 0.2.0 appends to a folder only if it knows all of its options, and it would not measure.
        unused = [name for name in ("measure", "vertical") if not getattr(self, name)]
        return as_json({name: value for name, value in vars(self).items() if name not in unused})

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any], given: "IdentifyOptions") -> Self:
        """Return an earlier run's options. Arrays and functions were not stored, so they must be `given` again."""
        options = dict(stored)
        options["method"] = restored("method", stored["method"], given.method)
        for group in ("overrides", "parameters"):
            options[group] = {
                name: restored(name, value, getattr(given, group).get(name))
                for name, value in stored[group].items()
                if name not in _NOT_INHERITED
            }
        return cls(**options)


def _names_to_measure(measure: str | Sequence[str] | None) -> list[str] | None:
    """Return the option `measure` as a sorted list of names, or None if it names nothing."""
    names = [measure] if isinstance(measure, str) else measure
    if names is not None and not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        raise InputError(
            'measure names variables of the input, as in measure=["thetao", "so"]. To measure any other field, call '
            "catalog.eddy.measure(field) on the result."
        )
    return sorted(set(names)) if names else None
