import numpy as np

from tests.seeds import shifted
from xeddy.kernels import stencil


def test_rolling_a_periodic_field_with_land_rolls_its_differences():
    field = np.random.default_rng(shifted(0)).normal(size=(9, 10))
    field[4, 5] = np.nan
    expected = np.array(stencil.differences(field, (True, True)))
    for shift in np.ndindex(field.shape):
        rolled = stencil.differences(np.roll(field, shift, (0, 1)), (True, True))
        np.testing.assert_allclose(rolled, np.roll(expected, shift, (1, 2)), atol=1e-12)
