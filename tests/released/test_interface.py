"""A program written for a released xeddy must keep working."""

import json
from pathlib import Path

import pytest

from tests.released.interface import describe_call, describe_interface, find_breaks


@pytest.mark.parametrize("record", sorted(Path(__file__).parent.glob("interface_*.json")), ids=lambda path: path.stem)
def test_nothing_released_has_gone(record):
    assert find_breaks(json.loads(record.read_text()), describe_interface()) == []


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda data, size=1, extra=2, *, seed=None, more=3: None, None),
        (lambda size, data=1, *, seed=None: None, "order"),
        (lambda data, *, size=1, seed=None: None, "order"),
        (lambda data, size=1: None, "lost seed"),
        (lambda data, size=1, *, seed: None, "requires seed"),
    ],
)
def test_what_counts_as_a_break(later, expected):
    released = {"f": describe_call("f", lambda data, size=1, *, seed=None: None)}
    breaks = find_breaks(released, {"f": describe_call("f", later)})
    assert expected in breaks[0] if expected else not breaks
    assert find_breaks(released, {}) == ["f is gone"]
