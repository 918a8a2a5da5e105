"""Lets `--reference` take several paths, as it gets them from a shell's `--reference maps/*.nc`."""

from typing import Any

from typer.core import TyperCommand

_OPTION = "--reference"


class CommandWithReferences(TyperCommand):
    """A command in which every path from `--reference` to the next option belongs to the reference.

    Otherwise all but the first would silently count among the forecasts.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Repeat `--reference` before each of its paths, and then parse as usual."""
        repeated: list[str] = []
        in_references = False
        for previous, argument in zip(["", *args], args):
            if argument.startswith("-"):
                in_references = argument.partition("=")[0] == _OPTION
            elif in_references and previous != _OPTION:
                repeated.append(_OPTION)
            repeated.append(argument)
        return super().parse_args(ctx, repeated)
