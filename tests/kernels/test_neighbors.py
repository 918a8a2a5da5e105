import numpy as np
import pytest
from scipy.spatial import KDTree

from xeddy.kernels.neighbors import pairs_within


@pytest.mark.parametrize("reach", [0.03, 0.4, 0.8])
@pytest.mark.parametrize("period", [0.0, 1.0])
def test_pairs_equal_a_k_d_tree(reach, period):
    rng = np.random.default_rng(0)
    queries, points = rng.random((2, 150, 3)) * [1, 1, 0.2]
    starts, index, _ = pairs_within(queries, points, reach, np.array([period, period, 0]))
    expected = KDTree(points, boxsize=[1, 1, 10] if period else None).query_ball_point(queries, reach)
    assert [sorted(index[a:b]) for a, b in zip(starts, starts[1:])] == [sorted(found) for found in expected]
