"""SciPy's LinearOperator, with its batches, for maps that take columns."""
from math import prod

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._checks import Array, finite_array


class ColumnOperator(LinearOperator):
    """Vectors have the shape (..., N) or (N, 1), and matrices (..., N, K). A whole batch is one call of `_apply`."""

    def _apply(self, columns: Array, transposed: bool) -> Array:
        raise NotImplementedError

    def _on_matrices(self, x: Array, adjoint: bool) -> Array:
        stacked = np.moveaxis(finite_array(x, "x", allow_complex=True), -2, 0)
        columns = stacked.reshape(len(stacked), prod(stacked.shape[1:]))
        result = self._apply(columns.conj(), True).conj() if adjoint else self._apply(columns, False)
        return np.moveaxis(result.reshape(len(result), *stacked.shape[1:]), 0, -2)

    def _on_vectors(self, x: Array, adjoint: bool) -> Array:
        is_column = x.shape[-1] != self.shape[0 if adjoint else 1]
        return self._on_matrices(x, adjoint) if is_column else self._on_matrices(np.asanyarray(x).reshape(*x.shape, 1), adjoint)[..., 0]

    def _matmat(self, x: Array) -> Array:
        return self._on_matrices(x, False)

    def _rmatmat(self, x: Array) -> Array:
        return self._on_matrices(x, True)

    def _matvec(self, x: Array) -> Array:
        return self._on_vectors(x, False)

    def _rmatvec(self, x: Array) -> Array:
        return self._on_vectors(x, True)
