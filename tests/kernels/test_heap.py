import numpy as np

from tests.seeds import shifted
from xeddy.kernels import heap


def test_entries_leave_in_the_order_of_tuples():
    entries = [tuple(row) for row in np.random.default_rng(shifted(0)).integers(0, 5, (200, 3)).astype(float)]
    queue = np.empty((200, 3))
    for size, entry in enumerate(entries):
        assert heap.push(queue, size, entry) == size + 1
    assert [heap.pop(queue, size)[0] for size in range(200, 0, -1)] == sorted(entries)
