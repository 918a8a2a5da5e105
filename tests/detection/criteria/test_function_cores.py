import numpy as np

import xeddy


def test_the_dropped_cores_of_a_mask_count_in_no_other_frame():
    dumbbell = np.zeros((24, 24), bool)
    dumbbell[4:11, 3:10] = dumbbell[4:11, 14:21] = dumbbell[7, 10:14] = True
    catalog = xeddy.tutorial.altimetry(days=3, size=24).eddy.identify(lambda frame: dumbbell)
    assert catalog.eddy.to_dataframe()["cores"].tolist() == [1, 1, 1]
