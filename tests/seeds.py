"""The seeds of the tests' random draws.

No test may rest on one lucky draw. `make test SEED=1` moves every seed that passes through `shifted`, so the whole
suite can be tried on other draws.
"""

import os

_SHIFT = 1000 * int(os.environ.get("XEDDY_TEST_SEED") or 0)


def shifted(seed):
    """Return `seed`, moved by the suite's own seed."""
    return seed + _SHIFT
