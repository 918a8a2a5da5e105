"""One step of a linear Gaussian state-space model.

A step maps the state z to the next state z' and to new observations y:

    [z'; y] = M z + intercept + noise,        noise ~ N(0, Q)

The stacked vector [z'; y] is called the *joint* vector. The first k numbers of the state are *free*: they evolve on
their own, in small blocks, which saves most of the work. The other r rows of the joint vector, which are the rest of z'
and then y, are *coupled* to the whole state:

    M = | transition  0 |        Q = | state_cov   cross_cov^T |
        |    coupling   |            | cross_cov   coupled_cov |

`state_cov` is the covariance of the free numbers' noise, as in statsmodels. The state's length may change from step to
step.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from xeddy.estimation.gaussian.block_diagonal import BlockDiagonal


class Matrix(Protocol):
    """Anything that can multiply an array from the left, and whose transpose can too. An array is one."""

    @property
    def T(self) -> "Matrix": ...

    def __matmul__(self, other: np.ndarray, /) -> np.ndarray: ...


class Step(NamedTuple):
    """The matrices and observations of one step, with k free rows and r coupled rows. The module defines them."""

    transition: sparse.csr_array  # (k, k)
    state_cov: BlockDiagonal  # (k, k)
    coupling: Matrix  # (r, state)
    cross_cov: np.ndarray  # (r, k)
    coupled_cov: np.ndarray  # (r, r)
    intercept: np.ndarray  # (k + r,)
    observed: np.ndarray  # the values that y was seen to have

    @property
    def free_size(self) -> int:
        """The number k of leading numbers of the state that evolve on their own."""
        return self.transition.shape[0]

    @property
    def next_size(self) -> int:
        """The length of the next state z'."""
        return self.intercept.size - self.observed.size

    def apply(self, state: np.ndarray) -> np.ndarray:
        """Return M @ `state`, for one state or for a state in each column."""
        return np.concatenate([self.transition @ state[: self.free_size], self.coupling @ state])

    def apply_transpose(self, joint: np.ndarray) -> np.ndarray:
        """Return M^T @ `joint`, for one joint vector or for one in each column."""
        free, coupled = np.split(joint, [self.free_size])
        product = self.coupling.T @ coupled
        product[: self.free_size] += self.transition.T @ free
        return product

    def apply_noise_cov(self, joint: np.ndarray) -> np.ndarray:
        """Return Q @ `joint`, for one joint vector or for one in each column."""
        free, coupled = np.split(joint, [self.free_size])
        free_rows = self.state_cov.matrix @ free + self.cross_cov.T @ coupled
        coupled_rows = self.cross_cov @ free + self.coupled_cov @ coupled
        return np.concatenate([free_rows, coupled_rows])


def dense_step(matrix: np.ndarray, intercept: np.ndarray, covariance: np.ndarray, observed: np.ndarray) -> Step:
    """Return the step with M = `matrix` and Q = `covariance`, for a model in which no number of the state is free."""
    empty = BlockDiagonal()
    return Step(
        transition=empty.matrix,
        state_cov=empty,
        coupling=matrix,
        cross_cov=np.empty((len(matrix), 0)),
        coupled_cov=covariance,
        intercept=intercept,
        observed=observed,
    )
