import numpy as np
import pytest
from scipy.spatial import KDTree

from tests.seeds import shifted
from xeddy.kernels.neighbors import pairs_within


@pytest.mark.parametrize("reach", [0.03, 0.4, 0.8])
@pytest.mark.parametrize("period", [0.0, 1.0])
def test_pairs_equal_a_k_d_tree(reach, period):
    rng = np.random.default_rng(shifted(0))
    queries, points = rng.random((2, 150, 3)) * [1, 1, 0.2]
    starts, indices, _ = pairs_within(queries, points, reach, np.array([period, period, 0]))
    expected = KDTree(points, boxsize=[1, 1, 10] if period else None).query_ball_point(queries, reach)
    near_each_query = np.split(indices, starts[1:-1])
    assert [sorted(near) for near in near_each_query] == [sorted(near) for near in expected]
