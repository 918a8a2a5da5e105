"""Describes the public interface: every function, class, argument and command-line flag.

Run it once for each release, from a checkout of that release:

    python -m tests.released.interface tests/released/interface_0.1.0.json

A record is never written again. `interface_0.1.0.json` is from commit 75cec0a, and `interface_0.2.0.json` from f11d04e.
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import typer.main

import xeddy
from xeddy.accessor import EddyAccessor
from xeddy.cli.app import app
from xeddy.estimation.altimetry import covariance
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.io.grids.overrides import Overrides
from xeddy.io.trajectories.conventions import COLUMN_NAMES
from xeddy.plot.methods import PlotMethods

POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def field_names(options):
    return [field.name for field in dataclasses.fields(options)]


# What each function's **options stands for.
FURTHER_KEYWORDS = {
    "assimilate": field_names(AssimilationSettings),
    "cross_validate": field_names(AssimilationSettings),
    "open_ensemble": field_names(Overrides),
    "EddyAccessor.standardize": field_names(Overrides),
    "open_trajectories": list(COLUMN_NAMES),
    "EddyAccessor.colocate": [*COLUMN_NAMES, "units", "time_origin", "dayfirst", "timezone", "decimal", "encoding"],
    "map_sea_level": list(covariance.UNITS),
}


def describe_call(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    keywords = {p.name for p in named if p.kind != p.POSITIONAL_ONLY} | set(FURTHER_KEYWORDS.get(name, ()))
    if any(p.kind == p.VAR_KEYWORD for p in parameters):
        keywords.add("**")
    return {
        "kind": "callable",
        "positional": [p.name for p in named if p.kind in POSITIONAL],
        "keywords": sorted(keywords),
        "required": [p.name for p in named if p.default is p.empty],
    }


def describe_class(name, cls):
    bases = [base for base in cls.__mro__ if base.__module__.startswith("xeddy")]
    if issubclass(cls, Exception):
        return {name: {"kind": "exception", "keywords": [base.__name__ for base in cls.__mro__]}}
    entries = {name: {"kind": "protocol"} if getattr(cls, "_is_protocol", False) else describe_call(name, cls)}
    for member in sorted({key for base in bases for key in (*vars(base), *inspect.get_annotations(base))}):
        if member == "__call__" or not member.startswith("_"):
            value, path = getattr(cls, member, None), f"{name}.{member}"
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            entries[path] = describe_call(path, value) if is_method else {"kind": "attribute"}
    return entries


def describe_command(name, command):
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p.param_type_name == "option"]
    flags = {flag: 0 if p.is_flag else p.nargs for p in options for flag in (*p.opts, *p.secondary_opts)}
    entry = {
        "kind": "command",
        "positional": [p.name for p in arguments],
        "keywords": sorted(" ".join([flag, *["VALUE"] * values]) for flag, values in flags.items()),
        "required": [p.name for p in command.params if p.required],
    }
    entries = {name: entry}
    for word, subcommand in getattr(command, "commands", {}).items():
        entries |= describe_command(f"{name} {word}", subcommand)
    return entries


def describe_interface():
    public = {name: getattr(xeddy, name) for name in xeddy.__all__}
    public |= {"EddyAccessor": EddyAccessor, "PlotMethods": PlotMethods}
    for name, value in inspect.getmembers(xeddy.tutorial, inspect.isfunction):
        if value.__module__ == "xeddy.tutorial" and not name.startswith("_"):
            public[f"tutorial.{name}"] = value
    entries = describe_command("xeddy", typer.main.get_command(app))
    for name, value in public.items():
        if inspect.isclass(value):
            entries |= describe_class(name, value)
        else:
            entries[name] = describe_call(name, value) if callable(value) else {"kind": "attribute"}
    return dict(sorted(entries.items()))


def find_breaks(released, current):
    """A sentence for each way in which a program written for `released` could fail on `current`."""
    breaks = []
    for name, old in released.items():
        new = current.get(name)
        if new is None or new["kind"] != old["kind"]:
            breaks.append(f"{name} is gone")
            continue
        positional = old.get("positional", [])
        if new.get("positional", [])[: len(positional)] != positional:
            breaks.append(f"{name} no longer takes {positional} in that order")
        breaks += [f"{name} has lost {word}" for word in old.get("keywords", []) if word not in new["keywords"]]
        breaks += [f"{name} now requires {word}" for word in new.get("required", []) if word not in old["required"]]
    return breaks


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in describe_interface().items()]
    with Path(sys.argv[1]).open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
