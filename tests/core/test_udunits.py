"""Units are read as UDUNITS itself reads them. The comparison needs cf-units, and is skipped without it."""

import itertools
import random
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.seeds import shifted
from xeddy.core import udunits, units

BASE_UNITS = ("m", "kg", "s", "A", "K", "mol", "cd")
WORDS = ["m", "cm", "km", "meter", "Metres", "s", "sec", "seconds", "day", "h", "knots", "rad", "degrees", "kg", "%"]
NUMBERS = ["1", "2", "10", "100", "0.01", ".5", "1e-3", "1.E2", "-1", "(m/s)", "(2 km)", "(s-1)"]
POWERS = ["", "", "", "", "2", "-1", "-2", "+1", "^2", "^-1", "**-1", "**2", "²", "³", "0"]
JOINTS = [" ", " ", "  ", ".", "*", "-", "·", "/", "/", " / ", " per ", " PER ", "", " * "]


@pytest.fixture(scope="module")
def cf_units():
    return pytest.importorskip("cf_units")


def differences(cf_units, spellings):
    """Return the spellings that UDUNITS reads, and that xeddy refuses or reads otherwise."""
    different = []
    with cf_units.suppress_errors():
        for text in spellings:
            ours = udunits.parse(text)
            try:
                theirs = cf_units.Unit(text)
            except ValueError:
                continue
            if ours is None:
                if "lg(" not in theirs.definition:
                    different.append(text)
                continue
            in_si = cf_units.Unit(" ".join(f"{base}^{power}" for base, power in zip(BASE_UNITS, ours.powers)))
            ratio = theirs / in_si
            if not ratio.is_convertible("1") or abs(ratio.convert(1.0, "1") / ours.scale - 1) > 1e-13:
                different.append(text)
    return different


def test_every_word_of_udunits_with_prefixes_and_plurals(cf_units):
    words = set()
    prefixes = {"", "Kilo", "kk", "millik", "kmilli"}
    for path in Path(cf_units.__file__).parent.rglob("udunits2-*.xml"):
        found = prefixes if "prefixes" in path.name else words
        for element in ElementTree.parse(path).iter():
            if element.tag in ("name", "singular", "plural", "symbol") and (element.text or "").strip():
                found.add(element.text.strip())
    if not words:
        pytest.skip("This cf-units keeps its database elsewhere.")
    forms = [form for word in words for form in (word, f"{word}s", f"{word}es", word.lower(), word.capitalize())]
    prefixed = [prefix + word for prefix, word in itertools.product(prefixes, words) if len(word) < 7]
    assert differences(cf_units, [*forms, *prefixed]) == []


def test_products_quotients_and_powers(cf_units):
    draw = random.Random(shifted(0))

    def spelling():
        factors = [draw.choice(WORDS * 2 + NUMBERS) + draw.choice(POWERS) for _ in range(draw.randint(1, 3))]
        return factors[0] + "".join(draw.choice(JOINTS) + factor for factor in factors[1:])

    # A power of two digits could take the scale past what a float holds.
    spellings = [text for text in (spelling() for _ in range(5000)) if not re.search(r"[^\d\s/.]\d\d", text)]
    assert differences(cf_units, spellings) == []


@pytest.mark.parametrize(
    ("text", "target", "factor"),
    [
        ("1e-3 m", "m", 1e-3),
        ("m.s^-1", "m s-1", 1),
        ("cm/sec", "m s-1", 0.01),
        ("rad/day", "s-1", 1 / 86400),
        ("Kilometres", "m", 1000),
        ("min", "s", 60),
        ("seconds UTC", "s", 1),
        ("degrees_west", "degree", -1),
        ("g/cm³", "kg m-3", 1000),
    ],
)
def test_known_factors(text, target, factor):
    assert units.factor(text, target) == pytest.approx(factor, rel=1e-14)


@pytest.mark.parametrize("text", ["m @ 10", "m since 2000", "0 m", "1e999 m", "m/0", "m-1", "(m", "(" * 5000 + "m"])
def test_what_no_factor_turns_into_metres(text):
    assert units.factor(text, "m") is None
