"""What is seen of the floes: their positions and, where they are known, their angles.

With m the motion of `dynamics`, each component of the observed fixes is

    y = design m + error,        error ~ N(0, obs_cov)

`__init__.py` defines an observed fix, a leg, a piece, a withheld track and the slip.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse, special

from xeddy.estimation.floes.basis import Basis
from xeddy.estimation.floes.dynamics import Motion
from xeddy.estimation.floes.paths import Pieces

# A wavenumber times a radius is taken to be at least this, since the averages over a disc divide by it.
_SMALLEST_DISC = 1e-3
# The lever of the drag's torque is integral(r^3 dA) / integral(r^2 dA), which for a disc is this share of its radius.
_LEVER_PER_RADIUS = 0.8


@dataclass(frozen=True)
class Positions:
    """How fixes of x and y depend on the flow. A floe is carried by the velocity, averaged over the floe as a disc."""

    error: float  # the standard deviation of each coordinate, in metres
    usual_acceleration: float  # in m/s2, for when no track tells it

    columns: ClassVar[tuple[str, ...]] = ("x", "y")
    noise_name: ClassVar[str] = "noise"  # the field of `FloeParameters` that sizes the unresolved current

    def lever(self, pieces: Pieces) -> float:
        """Return the factor that turns the slip into a speed. It is 1, since the slip of a velocity is a speed."""
        return 1.0

    def direction(self, basis: Basis) -> np.ndarray:
        """Return the (2, mode) factors that turn each wave into u and v."""
        return basis.modes.direction

    @staticmethod
    def disc_average(z: np.ndarray) -> np.ndarray:
        """Return the share of a wave that moves a disc, 2 J1(z) / z, where z is the wavenumber times the radius."""
        z = np.maximum(z, _SMALLEST_DISC)
        return 2 * special.j1(z) / z


@dataclass(frozen=True)
class Angles:
    """How fixes of the angle depend on the flow.

    A floe is turned by half the vorticity of the eddies, weighted over the floe as the torque on a disc is.
    """

    error: float  # the standard deviation, in radians
    usual_acceleration: float  # in rad/s2, for when no track tells it
    usual_radius: float  # in metres, for floes of unknown size

    columns: ClassVar[tuple[str, ...]] = ("angle",)
    noise_name: ClassVar[str] = "spin_noise"  # the field of `FloeParameters` that sizes the unresolved spin

    def lever(self, pieces: Pieces) -> np.ndarray:
        """Return, for each piece, the length that turns the slip of the spin into a speed."""
        return _LEVER_PER_RADIUS * np.where(pieces.radius > 0, pieces.radius, self.usual_radius)

    def direction(self, basis: Basis) -> np.ndarray:
        """Return the (1, mode) factors that turn each wave into half the vorticity.

        For an eddy mode together with its conjugate the factor is -|k|^2. The other modes turn no floe.
        """
        direction = np.zeros((1, basis.modes.size))
        direction[0, : basis.eddies.size] = -(basis.eddies.wavenumbers**2).sum(axis=0)
        return direction

    @staticmethod
    def disc_average(z: np.ndarray) -> np.ndarray:
        """Return the share of a wave that turns a disc, 8 J2(z) / z^2, where z is the wavenumber times the radius."""
        z = np.maximum(z, _SMALLEST_DISC)
        bessel_j2 = 2 * special.j1(z) / z - special.j0(z)
        return 8 * bessel_j2 / z**2


Observable = Positions | Angles


def felt_waves(observable: Observable, basis: Basis, pieces: Pieces) -> np.ndarray:
    """Return each wave in the middle of each piece as (piece, mode), averaged over the floe where its size is known."""
    waves = basis.waves_at(pieces.x, pieces.y, pieces.wind)
    if pieces.radius.any():
        radii, radius_of_piece = np.unique(pieces.radius, return_inverse=True)
        wavenumber = np.hypot(*basis.modes.wavenumbers)
        all_but_wind = slice(basis.modes.size - basis.wind.size)
        waves[:, all_but_wind] *= observable.disc_average(np.outer(radii, wavenumber[all_but_wind]))[radius_of_piece]
    return waves


def design(motion: Motion) -> sparse.csr_array:
    """Return the matrix that picks the position at each observed fix out of the motion."""
    return motion.select(_observed_rows(motion))


def obs_cov(motion: Motion, error: float) -> np.ndarray:
    """Return the (fix, fix) covariance of the observed fixes' errors, which are independent."""
    return error**2 * np.eye(_observed_rows(motion).size)


def observed_values(motion: Motion) -> np.ndarray:
    """Return the (fix, component) observations of the step, each measured from its track's first fix."""
    return motion.pieces.observed_change[motion.position_pieces[_observed_rows(motion)]]


def withheld_design(motion: Motion) -> sparse.csr_array:
    """Return the matrix that picks, out of the motion, the displacement of each withheld leg that ends in the step.

    These displacements join the next state, and are not observed.
    """
    return motion.select(_withheld_rows(motion))


def withheld_tracks(motion: Motion) -> np.ndarray:
    """Return the track of each withheld leg that ends in the step, in the order of `withheld_design`."""
    return motion.pieces.track[motion.position_pieces[_withheld_rows(motion)]]


def _observed_rows(motion: Motion) -> np.ndarray:
    """Return the rows of the motion that are positions at observed fixes."""
    ends_observed_leg = motion.pieces.ends_leg & ~motion.pieces.withheld
    return np.flatnonzero(ends_observed_leg[motion.position_pieces])


def _withheld_rows(motion: Motion) -> np.ndarray:
    """Return the rows of the motion that are positions at the ends of withheld legs."""
    ends_withheld_leg = motion.pieces.ends_leg & motion.pieces.withheld
    return np.flatnonzero(ends_withheld_leg[motion.position_pieces])
