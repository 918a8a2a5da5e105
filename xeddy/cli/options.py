"""Hands groups of options to typer, and turns what was typed into what the Python functions take."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from xeddy.cli.option_groups import VALUE_NAMES, Group

Options = dict[str, Any]

# An output stays text until `local_path` has seen it, since a Path would make a folder's name of a URL.
Output = Annotated[str, typer.Option("--output", "-o", metavar="FOLDER", help="The folder to write into.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", metavar="", help="Replace this command's earlier output there.")
]
Resume = Annotated[bool, typer.Option("--resume", metavar="", help="Continue an interrupted run.")]
Seed = Annotated[int, typer.Option(metavar="INTEGER", help="The seed of the random draws.")]

Command = Callable[..., None]

_VALUE_NAMES_BY_TYPE: dict[object, str] = {str: "NAME", int: "INTEGER", float: "NUMBER", bool: ""}


class path(str):
    """An argument as it was typed, since it may be a URL or a glob. --help shows this name as its type."""


def with_groups(**groups: tuple[str, Group]) -> Callable[[Command], Command]:
    """Add groups of options to a command.

    Each keyword names an argument of the command, and gives a title for --help and the group. That argument then gets
    a dict of those of the group's options that were typed.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_options_grouped(**typed: Any) -> None:
            grouped = {}
            for argument, (_, group) in groups.items():
                values = {name: typed.pop(name) for name in group}
                grouped[argument] = {name: value for name, value in values.items() if value is not None}
            command(**typed, **grouped)

        # Typer reads a command's options from its signature, so it is shown one with every option spelled out.
        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for parameter in inspect.signature(command).parameters.values()
            if parameter.name not in groups
        ]
        for title, group in groups.values():
            parameters += [_as_parameter(name, kind, text, title) for name, (kind, text) in group.items()]
        with_options_grouped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_options_grouped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_options_grouped

    return decorate


def _as_parameter(name: str, kind: Any, help_text: str, title: str) -> inspect.Parameter:
    """Describe one option of a group as typer expects it. It is None unless it is typed."""
    value_name = VALUE_NAMES.get(name.removeprefix("reference_"), _VALUE_NAMES_BY_TYPE.get(kind))
    option = typer.Option(help=help_text, metavar=value_name, rich_help_panel=title)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def as_overrides(typed: Options, unnamed_units: str = "u") -> Options:
    """Return typed options in the types that the readers take.

    Where several `--units` are typed, one that names no variable is for the variable `unnamed_units`.
    """
    overrides = dict(typed)
    for name in ("periodic", "mask", "flag"):
        if typed.get(name, "").lower() in ("none", "false"):
            overrides[name] = False
    if typed.get("periodic", "").lower() == "true":
        overrides["periodic"] = True
    if "," in typed.get("member", ""):
        overrides["member"] = typed["member"].split(",")
    units = overrides.pop("units", None)
    if units:
        overrides["units"] = _parse_units(units, unnamed_units)
    return overrides


def _parse_units(typed: list[str], unnamed: str) -> str | dict[str, str]:
    """Return one plain `--units` as it is, and any others as a dict by variable."""
    if len(typed) == 1 and "=" not in typed[0]:
        return typed[0]
    by_variable = {}
    for item in typed:
        name, units = item.split("=", 1) if "=" in item else (unnamed, item)
        by_variable[name] = units
    return by_variable
