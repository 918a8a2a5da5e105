"""Matrices made of small independent blocks, such as one for each mode of a field."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

# An eigenvalue of a block's correlation matrix below this is rounding, and stands for no noise at all.
_NEGLIGIBLE = 1e-14


class BlockDiagonal:
    """Square blocks along a diagonal. Each of `stacks` is (block, n, n), and n may differ between stacks.

    Where a block's rows do not stand together in the matrix, `rows` lists them, block after block.

    Examples
    --------
    >>> BlockDiagonal(np.full((1, 1, 1), 4.0), np.ones((1, 2, 2))).matrix.toarray().tolist()
    [[4.0, 0.0, 0.0], [0.0, 1.0, 1.0], [0.0, 1.0, 1.0]]
    """

    def __init__(self, *stacks: np.ndarray, rows: np.ndarray | None = None) -> None:
        self.stacks, self._rows = [stack for stack in stacks if stack.size], rows

    @cached_property
    def matrix(self) -> sparse.csr_array:
        if not self.stacks:
            return sparse.csr_array((0, 0))
        parts = [sparse.bsr_array((stack, np.arange(len(stack)), np.arange(len(stack) + 1))) for stack in self.stacks]
        matrix = sparse.block_diag(parts, "csr")
        if self._rows is None:
            return matrix
        order = np.argsort(self._rows)
        return matrix[order][:, order]

    @cached_property
    def entries(self) -> sparse.coo_array:
        return self.matrix.tocoo()

    @cached_property
    def root(self) -> sparse.csr_array:
        """L, with L L^T equal to this covariance."""
        return self._map_blocks(lambda stack: _deviations(stack)[:, :, None] * _correlation_power(stack, 0.5))

    @cached_property
    def inverse_root(self) -> sparse.csr_array:
        """The W for which W^T W is a generalized inverse of this covariance, and W L projects onto its noise."""
        return self._map_blocks(lambda stack: _correlation_power(stack, -0.5) / _deviations(stack)[:, None, :])

    def _map_blocks(self, function: Callable[[np.ndarray], np.ndarray]) -> sparse.csr_array:
        return BlockDiagonal(*map(function, self.stacks), rows=self._rows).matrix


def _deviations(stack: np.ndarray) -> np.ndarray:
    """(block, n) standard deviations, with 1 in place of 0 so that they can divide."""
    variance = np.diagonal(stack, axis1=1, axis2=2)
    return np.sqrt(np.where(variance > 0, variance, 1.0))


def _correlation_power(stack: np.ndarray, power: float) -> np.ndarray:
    """Each block's correlation matrix to a power. Correlations, because a block's rows may differ in units."""
    deviation = _deviations(stack)
    values, vectors = np.linalg.eigh(stack / (deviation[:, :, None] * deviation[:, None, :]))
    raised = np.where(values > _NEGLIGIBLE, np.maximum(values, _NEGLIGIBLE) ** power, 0.0)
    return (vectors * raised[:, None, :]) @ vectors.mT
