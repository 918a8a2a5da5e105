"""Matrices made of small independent blocks, such as one for each mode of a field."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

# An eigenvalue of a block's correlation matrix below this is rounding, and stands for no noise at all.
_NEGLIGIBLE_EIGENVALUE = 1e-14


class BlockDiagonal:
    """A matrix with square blocks along its diagonal.

    Each of `stacks` is a (block, n, n) array of blocks of one size, and n may differ between stacks. Where a block's
    rows do not stand together in the matrix, `rows` lists the matrix rows of the first block, then those of the
    second, and so on.

    Examples
    --------
    >>> BlockDiagonal(np.full((1, 1, 1), 4.0), np.ones((1, 2, 2))).matrix.toarray().tolist()
    [[4.0, 0.0, 0.0], [0.0, 1.0, 1.0], [0.0, 1.0, 1.0]]
    """

    def __init__(self, *stacks: np.ndarray, rows: np.ndarray | None = None) -> None:
        self._stacks = [stack for stack in stacks if stack.size]
        self._rows = rows

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The whole matrix, in the sparse format that is quick to multiply by."""
        if not self._stacks:
            return sparse.csr_array((0, 0))
        matrix = sparse.block_diag([_along_diagonal(stack) for stack in self._stacks], "csr")
        if self._rows is None:
            return matrix
        order = np.argsort(self._rows)
        return matrix[order][:, order]

    @cached_property
    def entries(self) -> sparse.coo_array:
        """The whole matrix as lists of rows, columns and values, which are quick to add to a dense one."""
        return self.matrix.tocoo()

    @cached_property
    def root(self) -> sparse.csr_array:
        """A square root of this matrix, which must be a covariance: the L for which it equals L L^T."""
        return self._map_stacks(_root)

    @cached_property
    def inverse_root(self) -> sparse.csr_array:
        """The W for which W^T W is a generalized inverse of this covariance, and W `root` projects onto its noise."""
        return self._map_stacks(_inverse_root)

    def _map_stacks(self, function: Callable[[np.ndarray], np.ndarray]) -> sparse.csr_array:
        """Return the matrix that has `function(stack)` in the place of each stack of blocks."""
        stacks = [function(stack) for stack in self._stacks]
        return BlockDiagonal(*stacks, rows=self._rows).matrix


def _along_diagonal(stack: np.ndarray) -> sparse.bsr_array:
    """Return the sparse matrix that has the (block, n, n) blocks along its diagonal."""
    block_columns = np.arange(len(stack))
    row_starts = np.arange(len(stack) + 1)
    return sparse.bsr_array((stack, block_columns, row_starts))


def _root(stack: np.ndarray) -> np.ndarray:
    """Return a square root of each covariance in a (block, n, n) stack."""
    return _standard_deviations(stack)[:, :, None] * _correlation_power(stack, 0.5)


def _inverse_root(stack: np.ndarray) -> np.ndarray:
    """Return a generalized inverse of each block of `_root(stack)`."""
    return _correlation_power(stack, -0.5) / _standard_deviations(stack)[:, None, :]


def _standard_deviations(stack: np.ndarray) -> np.ndarray:
    """Return the (block, n) standard deviations of a stack of covariances. A 0 becomes 1, so that they can divide."""
    variance = np.diagonal(stack, axis1=1, axis2=2)
    return np.sqrt(np.where(variance > 0, variance, 1.0))


def _correlation_power(stack: np.ndarray, power: float) -> np.ndarray:
    """Return the correlation matrix of each covariance in a (block, n, n) stack, raised to `power`.

    A block's rows may differ in units, and the eigenvalues of the covariance itself would lose the small ones.
    """
    std = _standard_deviations(stack)
    eigenvalues, eigenvectors = np.linalg.eigh(stack / (std[:, :, None] * std[:, None, :]))
    raised = np.maximum(eigenvalues, _NEGLIGIBLE_EIGENVALUE) ** power
    raised = np.where(eigenvalues > _NEGLIGIBLE_EIGENVALUE, raised, 0.0)
    return (eigenvectors * raised[:, None, :]) @ eigenvectors.mT
