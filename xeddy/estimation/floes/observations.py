"""What is seen of the floes: their positions and, where they are known, their angles.

With the motion m of `dynamics`, each component of a fix is

    y = design m + error,        error ~ N(0, obs_cov)
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse, special

from xeddy.estimation.floes.basis import Basis
from xeddy.estimation.floes.dynamics import Motion
from xeddy.estimation.floes.paths import Pieces

# A wavenumber times a radius is taken to be at least this, since the disc's averages divide by it.
_SMALLEST_SIZE = 1e-3


@dataclass(frozen=True)
class Positions:
    """Fixes of x and y. A floe is carried by the velocity, averaged over it as a disc."""

    error: float
    usual_acceleration: float

    columns: ClassVar[tuple[str, ...]] = ("x", "y")
    noise_name: ClassVar[str] = "noise"  # the parameter that sizes its unresolved current

    def lever(self, pieces: Pieces) -> float:
        """The slip is a speed already."""
        return 1.0

    def direction(self, basis: Basis) -> np.ndarray:
        """(2, mode): what takes each wave to u and v."""
        return basis.modes.direction

    @staticmethod
    def disc_average(z: np.ndarray) -> np.ndarray:
        """The share of a wave that moves a disc, 2 J1(z) / z, where z is the wavenumber times the radius."""
        z = np.maximum(z, _SMALLEST_SIZE)
        return 2 * special.j1(z) / z


@dataclass(frozen=True)
class Angles:
    """Fixes of the angle. A floe is turned by half the vorticity of the eddies, weighted as a disc's torque is."""

    error: float
    usual_acceleration: float
    usual_radius: float

    columns: ClassVar[tuple[str, ...]] = ("angle",)
    noise_name: ClassVar[str] = "spin_noise"

    def lever(self, pieces: Pieces) -> np.ndarray:
        """integral(r^3 dA) / integral(r^2 dA), which for a disc is 4/5 of the radius."""
        return 0.8 * np.where(pieces.radius > 0, pieces.radius, self.usual_radius)

    def direction(self, basis: Basis) -> np.ndarray:
        """(1, mode): what takes each wave to half the vorticity. For an eddy mode and its conjugate that is -k^2."""
        direction = np.zeros((1, basis.modes.size))
        direction[0, : basis.eddies.size] = -(basis.eddies.wavenumbers**2).sum(axis=0)
        return direction

    @staticmethod
    def disc_average(z: np.ndarray) -> np.ndarray:
        """The share of a wave that turns a disc, 8 J2(z) / z^2, with J2(z) = 2 J1(z) / z - J0(z)."""
        z = np.maximum(z, _SMALLEST_SIZE)
        return 8 * (2 * special.j1(z) / z - special.j0(z)) / z**2


Observable = Positions | Angles


def felt_waves(observable: Observable, basis: Basis, pieces: Pieces) -> np.ndarray:
    """(piece, mode): each wave in the middle of each piece, averaged over the floe where its size is known."""
    waves = basis.waves_at(pieces.x, pieces.y, pieces.wind)
    if pieces.radius.any():
        radii, index = np.unique(pieces.radius, return_inverse=True)
        wavenumber = np.hypot(*basis.modes.wavenumbers)
        not_wind = slice(basis.modes.size - basis.wind.size)
        waves[:, not_wind] *= observable.disc_average(np.outer(radii, wavenumber[not_wind]))[index]
    return waves


def design(motion: Motion) -> sparse.csr_array:
    """(fix, row): Z in y = Z m + error. It picks the position at each observed fix."""
    return motion.select(np.flatnonzero(_is_observed(motion)))


def obs_cov(motion: Motion, error: float) -> np.ndarray:
    """(fix, fix): error^2 I, since the fixes' errors are independent."""
    return error**2 * np.eye(int(_is_observed(motion).sum()))


def observed_values(motion: Motion) -> np.ndarray:
    """(fix, component): y, measured from each track's first fix."""
    return motion.pieces.value[motion.position_at[_is_observed(motion)]]


def withheld_design(motion: Motion) -> sparse.csr_array:
    """(withheld fix, row): picks each leg that a withheld floe completes. It joins the next state, unobserved."""
    return motion.select(np.flatnonzero(_is_withheld(motion)))


def withheld_tracks(motion: Motion) -> np.ndarray:
    """(withheld fix,): the tracks of those legs."""
    return motion.pieces.track[motion.position_at[_is_withheld(motion)]]


def _is_observed(motion: Motion) -> np.ndarray:
    return (motion.pieces.ends_leg & ~motion.pieces.withheld)[motion.position_at]


def _is_withheld(motion: Motion) -> np.ndarray:
    return (motion.pieces.ends_leg & motion.pieces.withheld)[motion.position_at]
