"""One step of a linear Gaussian chain.

It maps the state z to the next state z' and to new observations y:

    [z'; y] = M z + intercept + noise,        noise ~ N(0, Q)

The first k numbers of the state are *free*: they evolve on their own, in small blocks, which saves most of the
work. The other r rows, the rest of z' and then y, are *coupled* to the whole state:

    M = | transition  0 |        Q = | state_cov   cross_cov^T |
        |    coupling   |            | cross_cov   coupled_cov |

`state_cov` is the covariance of the free numbers' noise, as in statsmodels.
The state's length may change from step to step.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from xeddy.estimation.gaussian.block_diagonal import BlockDiagonal


class Matrix(Protocol):
    """An array, or anything else that can multiply one, as can its transpose."""

    @property
    def T(self) -> "Matrix": ...

    def __matmul__(self, other: np.ndarray, /) -> np.ndarray: ...


class Step(NamedTuple):
    transition: sparse.csr_array  # (k, k)
    state_cov: BlockDiagonal  # (k, k)
    coupling: Matrix  # (r, state)
    cross_cov: np.ndarray  # (r, k)
    coupled_cov: np.ndarray  # (r, r)
    intercept: np.ndarray  # (k + r,)
    observed: np.ndarray  # y

    @property
    def free_size(self) -> int:
        """k."""
        return self.transition.shape[0]

    @property
    def next_size(self) -> int:
        """The length of z'."""
        return self.intercept.size - self.observed.size

    def apply(self, state: np.ndarray) -> np.ndarray:
        """M times the columns of `state`."""
        return np.concatenate([self.transition @ state[: self.free_size], self.coupling @ state])

    def apply_transpose(self, joint: np.ndarray) -> np.ndarray:
        """M^T times the columns of `joint`."""
        free, coupled = np.split(joint, [self.free_size])
        result = self.coupling.T @ coupled
        result[: self.free_size] += self.transition.T @ free
        return result

    def apply_noise_cov(self, joint: np.ndarray) -> np.ndarray:
        """Q times the columns of `joint`."""
        free, coupled = np.split(joint, [self.free_size])
        top = self.state_cov.matrix @ free + self.cross_cov.T @ coupled
        bottom = self.cross_cov @ free + self.coupled_cov @ coupled
        return np.concatenate([top, bottom])


def dense_step(matrix: np.ndarray, intercept: np.ndarray, covariance: np.ndarray, observed: np.ndarray) -> Step:
    """The step with M = `matrix` and Q = `covariance`, where there is no structure to use."""
    none = BlockDiagonal()
    return Step(none.matrix, none, matrix, np.empty((len(matrix), 0)), covariance, intercept, observed)
