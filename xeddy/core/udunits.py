"""Reads a unit that is written in the grammar of UDUNITS-2, which CF prescribes, such as "cm s-1" or "1e-3 m/day".

UDUNITS itself is a C library, which pip cannot install on every machine without a compiler. Its units are listed in
`udunits.txt`. Units with an origin ("m @ 10") and logarithmic units are not read, since no factor converts them.
"""

import functools
import math
import re
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

_BASE_UNITS = ("m", "kg", "s", "A", "K", "mol", "cd")
_HIGHEST_POWER = 255

_PREFIXES = (
    ("yotta", "Y", 1e24),
    ("zetta", "Z", 1e21),
    ("exa", "E", 1e18),
    ("peta", "P", 1e15),
    ("tera", "T", 1e12),
    ("giga", "G", 1e9),
    ("mega", "M", 1e6),
    ("kilo", "k", 1e3),
    ("hecto", "h", 1e2),
    # This comes before "d", with which its symbol begins.
    ("deka", "da", 1e1),
    ("deci", "d", 1e-1),
    ("centi", "c", 1e-2),
    ("milli", "m", 1e-3),
    ("micro", "u", 1e-6),
    ("micro", "\N{MICRO SIGN}", 1e-6),
    ("micro", "\N{GREEK SMALL LETTER MU}", 1e-6),
    ("nano", "n", 1e-9),
    ("pico", "p", 1e-12),
    ("femto", "f", 1e-15),
    ("atto", "a", 1e-18),
    ("zepto", "z", 1e-21),
    ("yocto", "y", 1e-24),
)

_LETTER = r"[A-Za-z_°µ\u00c0-\U0010ffff]"
# A word may hold digits, as "H2O" does, but those at its end are a power.
_WORD = re.compile(rf"""[%'"]|{_LETTER}(?:[0-9]*{_LETTER})*""")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_INTEGER = re.compile(r"[-+]?[0-9]+")
_POWER = re.compile(r"(?:\^|\*\*)[-+]?[0-9]+|[¹²³]+")
_POWER_TO_DIGITS = str.maketrans("¹²³", "123", "^*")
_DIVIDED_BY = re.compile(r"\s*/\s*|\s+per\s*", re.IGNORECASE | re.ASCII)
_TIMES = re.compile(r"[-.*·]|\s+", re.ASCII)
_OPENING = re.compile(r"\(")
_CLOSING = re.compile(r"\)")


@dataclass(frozen=True)
class Unit:
    """A multiple `scale` of a product of SI's base units, with these `powers`. An angle is a pure number of radians."""

    scale: float
    powers: tuple[int, ...] = (0,) * len(_BASE_UNITS)

    def __mul__(self, other: "Unit") -> "Unit":
        return Unit(self.scale * other.scale, tuple(left + right for left, right in zip(self.powers, other.powers)))

    def __pow__(self, exponent: int) -> "Unit":
        return Unit(self.scale**exponent, tuple(power * exponent for power in self.powers))


def parse(text: str) -> Unit | None:
    """Return the unit that `text` spells, or None if it spells none.

    Examples
    --------
    >>> parse("km2 s-1")
    Unit(scale=1000000.0, powers=(2, 0, -1, 0, 0, 0, 0))
    """
    parser = _Parser(text)
    try:
        unit = parser.product()
    except (ValueError, ArithmeticError, RecursionError):
        return None
    is_usable = parser.is_at_end() and unit.scale != 0 and math.isfinite(unit.scale)
    return unit if is_usable else None


class _Parser:
    """Reads a unit from left to right. Each method takes one part of the grammar, or raises a ValueError."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._position = 0

    def is_at_end(self) -> bool:
        """Say whether all the text is read."""
        return self._position == len(self._text)

    def product(self) -> Unit:
        """Read factors up to the end or to a closing bracket. A division applies to the next factor alone."""
        unit = self._factor()
        while not self.is_at_end() and not self._is_at(_CLOSING):
            if self._take(_DIVIDED_BY):
                unit *= self._factor() ** -1
                continue
            # A dot or a hyphen multiplies, unless it begins a number.
            if not self._is_at(self._number_here()):
                self._take(_TIMES)
            unit *= self._factor()
        return unit

    def _factor(self) -> Unit:
        """Read a word, a number or a bracket, with its power if it has one."""
        if word := self._take(_WORD):
            unit = _look_up(word)
        elif number := self._take(self._number_here()):
            unit = Unit(float(number))
        elif self._take(_OPENING):
            unit = self.product()
            if not self._take(_CLOSING):
                raise ValueError("A bracket is not closed.")
        else:
            raise ValueError("A factor is missing.")
        return unit ** self._power()

    def _power(self) -> int:
        """Read a power, as in "m2", "m^2" or "m**2". With none it is 1."""
        written = self._take(_POWER)
        next_number = self._number_here().match(self._text, self._position)
        if not written and next_number and _INTEGER.fullmatch(next_number[0]):
            written = self._take(_INTEGER)
        power = int(written.translate(_POWER_TO_DIGITS) or 1)
        if abs(power) > _HIGHEST_POWER:
            raise ValueError("The power is too high.")
        return power

    def _number_here(self) -> re.Pattern[str]:
        """Return the form that a number may take here. Right after a word it is whole, so that "m2.s" is m2 times s."""
        before = re.sub(r"(\^|\*\*)[-+]?[0-9]+$", "", self._text[: self._position])
        return _INTEGER if _WORD.fullmatch(before[-1:]) else _NUMBER

    def _is_at(self, pattern: re.Pattern[str]) -> bool:
        return pattern.match(self._text, self._position) is not None

    def _take(self, pattern: re.Pattern[str]) -> str:
        """Return the text that `pattern` matches here, which may be none, and move past it."""
        match = pattern.match(self._text, self._position)
        if match is None:
            return ""
        self._position = match.end()
        return match[0]


@functools.lru_cache(maxsize=512)
def _look_up(word: str) -> Unit:
    """Return the unit of a name or a symbol, which may have prefixes. A whole word wins: "min" is no milli-inch."""
    table = _table()
    scale = 1.0
    may_take_symbol = True
    while word.lower() not in table.names and word not in table.symbols:
        by_name = [(name, size) for name, _, size in _PREFIXES if word.lower().startswith(name)]
        by_symbol = [(symbol, size) for _, symbol, size in _PREFIXES if may_take_symbol and word.startswith(symbol)]
        if not by_name and not by_symbol:
            raise ValueError(f"'{word}' is no unit.")
        if not by_name:
            may_take_symbol = False
        prefix, size = (by_name or by_symbol)[0]
        word = word[len(prefix) :]
        scale *= size
    definition = table.names.get(word.lower()) or table.symbols[word]
    if definition in _BASE_UNITS:
        return Unit(scale, tuple(int(base == definition) for base in _BASE_UNITS))
    return Unit(scale) * _Parser(definition).product()


class _Table(NamedTuple):
    """The definition of each unit, by its names in lower case and by its symbols. That of a base unit is its symbol."""

    names: dict[str, str]
    symbols: dict[str, str]


@functools.cache
def _table() -> _Table:
    """Read `udunits.txt`."""
    table = _Table({}, {})
    for row in resources.files("xeddy.core").joinpath("udunits.txt").read_text("utf-8").splitlines():
        if not row or row.startswith("#"):
            continue
        names, symbols, definition = (column.strip() for column in row.split("|"))
        definition = definition or symbols
        table.symbols.update(dict.fromkeys(symbols.split(), definition))
        for name in names.lower().split():
            singular, _, plural = name.partition("/")
            table.names[singular] = definition
            table.names[plural or _regular_plural(singular)] = definition
    return table


def _regular_plural(name: str) -> str:
    if re.search(r"[^aeiou]y$", name):
        return f"{name[:-1]}ies"
    return f"{name}es" if name.endswith(("s", "x", "z", "ch", "sh")) else f"{name}s"
