"""The geometry of swaths: which observations form one, where its passes begin, and the order of its pixels.

A *line* is the pixels across a swath that share one time. A *stretch* is a part of one satellite's observations with no
long gap in time. `points` are always (observation, 3) places in metres from the Earth's centre.
"""

import numpy as np

# SWOT's orbit, which is the only one with a swath: its inclination in degrees, and its period in seconds.
_INCLINATION = 77.6
_PERIOD = 6170.0
# Near the turning latitude, the middle of a line with missing pixels puts the satellite up to so many seconds wrong.
_TIMING_TOLERANCE = 120.0
# A swath that stays nearer the equator than this many degrees has not turned.
_LOWEST_TURNING_LATITUDE = 76.5

# A ground track is straight within a cube whose side is so many metres, and a swath fills some of the cube's width.
_CUBE = 100e3
# Points lie in a row if their standard deviation across it is less than so many metres.
_WIDEST_ROW = 1e3
_FEWEST_IN_A_ROW = 3


def find_swaths(points: np.ndarray, stretch: np.ndarray, repeats_time: np.ndarray) -> np.ndarray:
    """Say whether each observation's stretch is a swath. `repeats_time` is true if it has the time of the one before.

    All pixels of a line share one time. So do several points of a single track whose times are rounded to seconds, but
    those lie in a row.
    """
    counts = np.bincount(stretch)
    is_swath = np.bincount(stretch, weights=repeats_time) > counts / 2
    rows = np.flatnonzero(is_swath[stretch])
    if rows.size:
        cubes_per_side = 2 * int(abs(points).max() // _CUBE) + 3
        x, y, z = (points[rows] // _CUBE).astype(np.int64).T
        cube = ((stretch[rows] * cubes_per_side + x) * cubes_per_side + y) * cubes_per_side + z
        _, cube = np.unique(cube, return_inverse=True)
        is_in_a_row, _ = _fit_rows(points[rows], cube)
        is_swath &= np.bincount(stretch[rows], weights=is_in_a_row, minlength=counts.size) <= counts / 2
    return is_swath[stretch]


def order_across(points: np.ndarray, line: np.ndarray) -> np.ndarray:
    """Return the indices that put the pixels of each line in order across the swath. `line` counts up from 0.

    A file with one time for all of its lines keeps the order that it has.
    """
    is_in_a_row, distance_along_row = _fit_rows(points, line)
    return np.lexsort((np.where(is_in_a_row, distance_along_row, 0), line))


def find_new_passes(seconds: np.ndarray, lat: np.ndarray, follows_gap: np.ndarray) -> np.ndarray:
    """Say whether each line of one satellite starts a pass, given its time and its mean latitude, in order of time.

    A pass is half an orbit, from one turning latitude to the other. It goes on across a gap of any length if the
    satellite has come as far north or south as it does in that time without turning.
    """
    share_of_greatest_height = np.sin(np.radians(lat)) / np.sin(np.radians(_INCLINATION))
    seconds_from_equator = np.arcsin(np.clip(share_of_greatest_height, -1, 1)) / (2 * np.pi) * _PERIOD
    time_step = np.diff(seconds)
    time_unexplained = time_step - abs(np.diff(seconds_from_equator))
    is_too_quick = follows_gap[1:] & (time_unexplained < -_TIMING_TOLERANCE)
    starts_pass = np.append(True, (time_unexplained > _TIMING_TOLERANCE) | is_too_quick)

    # A turn that is seen from near by leaves no time unexplained.
    is_polar = abs(lat) > _LOWEST_TURNING_LATITUDE
    starts_visit = starts_pass | np.append(True, np.diff(is_polar * np.sign(lat)) != 0)
    polar_lines = np.flatnonzero(is_polar)
    steps_before = np.concatenate([[np.inf], time_step, [np.inf]])
    for visit in np.split(polar_lines, np.flatnonzero(starts_visit[polar_lines]))[1:]:
        turn = visit[np.argmax(abs(lat[visit]))]
        # The turn lies in the longer of the steps on either side of the most poleward line.
        first_of_pass = turn if steps_before[turn] > steps_before[turn + 1] else turn + 1
        starts_pass[first_of_pass : first_of_pass + 1] = True
    return starts_pass


def _fit_rows(points: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a straight row to each group of points. `group` holds every number from 0 to its largest.

    This returns, for each point, whether its group lies in such a row, and the metres eastward along the row.
    """
    counts = np.bincount(group)
    centres = np.stack([np.bincount(group, weights=axis) / counts for axis in points.T], axis=-1)
    offsets = points - centres[group]
    covariance = np.zeros((counts.size, 3, 3))
    for i, j in zip(*np.tril_indices(3)):
        covariance[:, i, j] = np.bincount(group, weights=offsets[:, i] * offsets[:, j]) / counts
    variances, directions = np.linalg.eigh(covariance, UPLO="L")
    is_row = (counts >= _FEWEST_IN_A_ROW) & (variances[:, 1] < _WIDEST_ROW**2)
    direction = directions[:, :, 2]
    points_west = np.cross(centres, direction)[:, 2] < 0
    direction[points_west] *= -1
    return is_row[group], np.einsum("ij,ij->i", offsets, direction[group])
