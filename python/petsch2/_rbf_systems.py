"""The system (K + diag(smoothing)) w + P c = d, P^T w = 0 of an RBF interpolant, and sums K w, densely and through MATH2."""
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from . import _h2
from ._checks import Array, SolveError


@dataclass(frozen=True)
class Kernel:
    profile: Callable[[Array], Array]  # of s^2, for s = epsilon r
    slope: Callable[[Array], Array]  # its derivative with respect to s, over s
    least_degree: int = -1  # of a tail on whose complement it is definite
    power: int = 0  # of epsilon, if that is only a factor
    length: float = 1.0  # at which the library's kernel of this name is the same


KERNELS = {
    "linear": Kernel(lambda q: -np.sqrt(q), lambda q: -1 / np.sqrt(q), 0, 1),
    "thin_plate_spline": Kernel(lambda q: xlogy(q, q) / 2, lambda q: np.log(q) + 1, 1, 2),
    "cubic": Kernel(lambda q: q * np.sqrt(q), lambda q: 3 * np.sqrt(q), 1, 3),
    "quintic": Kernel(lambda q: -q * q * np.sqrt(q), lambda q: -5 * q * np.sqrt(q), 2, 5),
    "multiquadric": Kernel(lambda q: -np.sqrt(1 + q), lambda q: -1 / np.sqrt(1 + q), 0),
    "inverse_multiquadric": Kernel(lambda q: 1 / np.sqrt(1 + q), lambda q: -(1 + q)**-1.5),
    "inverse_quadratic": Kernel(lambda q: 1 / (1 + q), lambda q: -2 / (1 + q)**2),
    "gaussian": Kernel(lambda q: np.exp(-q), lambda q: -2 * np.exp(-q), length=np.sqrt(0.5)),
}

TARGET = 1e-7  # for errors, in root mean square and relative to the spread of the data
MOST_ERROR = 1e-5  # likewise, beyond which a result is refused
_MOST_MISS = 30 * MOST_ERROR  # at any one point
_SLACK = 10  # times the target, within which another compression does not pay
_LEAST_TOLERANCE = 1e-13  # that assembly is sure to reach
MOST_ITERATIONS = 500
_HEAVY = 64  # weights that are summed directly, at a hundredth of a solve's cost
BLOCK = 2**18  # entries that direct sums hold at a time


def entries(kernel: str, targets: Array, sources: Array, gradient: bool = False) -> Array:
    """With `gradient`, here and below, each target has a row for each axis."""
    squares = cdist(targets, sources, "sqeuclidean")
    if not gradient:
        return KERNELS[kernel].profile(squares)
    slopes = KERNELS[kernel].slope(np.where(squares > 0, squares, 1))
    return np.reshape(slopes[:, None, :] * (targets[:, :, None] - sources.T), (-1, len(sources)))


def _row_blocks(rows: int, columns: int, block: int = BLOCK) -> list[slice]:
    step = max(1, block // columns)
    return [slice(start, min(rows, start + step)) for start in range(0, rows, step)]


def direct_sums(kernel: str, targets: Array, sources: Array, weights: Array, block: int = BLOCK, gradient: bool = False) -> Array:
    each = targets.shape[1] if gradient else 1
    sums = np.empty((each * len(targets), weights.shape[1]))
    for rows in _row_blocks(len(targets), each * len(sources), block):
        sums[each * rows.start:each * rows.stop] = entries(kernel, targets[rows], sources, gradient) @ weights
    return sums


def _split(weights: Array) -> tuple[Array, Array]:
    """The rows with the largest weights, and the weights without them.

    The compression's error grows with the weights, and on measured data a few close pairs of points hold nearly all of their norm.
    """
    heavy = np.argsort(np.abs(weights).max(axis=1))[-_HEAVY:]
    light = weights.copy()
    light[heavy] = 0
    return heavy, light


def _rms(columns: Array) -> float:
    return float(np.linalg.norm(columns, axis=0).max() / np.sqrt(len(columns)))


@dataclass
class Solution:
    weights: Array
    coefficients: Array  # of the tail
    residual: Array  # of the matrix that was solved with
    misfit: float  # the root mean square of the residual with the exact kernel

    def worst_miss(self) -> float:
        return max(self.misfit, float(np.abs(self.residual).max()))

    def is_accurate(self) -> bool:
        return self.misfit <= MOST_ERROR and self.worst_miss() <= _MOST_MISS


@dataclass
class System:
    """Each column of `values` has a spread of about 1."""

    kernel: str
    degree: int
    points: Array
    smoothing: Array
    polynomials: Array
    values: Array

    def solve_densely(self) -> Solution:
        n, size = self.polynomials.shape
        matrix = np.zeros((n + size, n + size))
        for rows in _row_blocks(n, n):
            matrix[rows, :n] = entries(self.kernel, self.points[rows], self.points)
        matrix[np.diag_indices(n)] += self.smoothing
        matrix[:n, n:], matrix[n:, :n] = self.polynomials, self.polynomials.T
        right = np.vstack([self.values, np.zeros((size, self.values.shape[1]))])
        _, _, solution, zero_pivot = lapack.dgesv(matrix.T, right, overwrite_a=True)
        if zero_pivot or not np.isfinite(solution).all():
            raise SolveError("Singular matrix: add smoothing, or raise epsilon")
        weights, coefficients = solution[:n], solution[n:]
        fitted = direct_sums(self.kernel, self.points, self.points, weights) + self.smoothing[:, None] * weights
        residual = self.values - fitted - self.polynomials @ coefficients
        return Solution(weights, coefficients, residual, _rms(residual))

    def matrix(self) -> _h2.Matrix:
        """Ready to be assembled, inside `run`."""
        matrix = _matrix(self.kernel, self.points, self.points, self.smoothing)
        matrix.set_tail(self.degree)
        return matrix

    def weights_by(self, solver: _h2.Solver) -> Array:
        return solver.solve(self.values, TARGET / 2 / max(_rms(self.values), 10 * TARGET), MOST_ITERATIONS)

    def solve_iteratively(self) -> Solution:
        """For a definite system, inside `run`."""
        matrix = self.matrix()
        matrix.assemble(None)
        weights = self.weights_by(_h2.Solver(matrix))

        # The tail is what the kernel's part leaves of the values.
        heavy, light = _split(weights)
        rest = self.values - direct_sums(self.kernel, self.points, self.points[heavy], weights[heavy])
        rest[heavy] -= self.smoothing[heavy, None] * weights[heavy]
        residual = rest - matrix.multiply(light)
        coefficients = np.linalg.lstsq(self.polynomials, residual, rcond=None)[0]
        tail = self.polynomials @ coefficients
        misfit = matrix.residuals(rest - tail, light).max() / np.sqrt(len(weights))
        return Solution(weights, coefficients, residual - tail, float(misfit))

    def is_definite(self) -> bool:
        return self.degree >= KERNELS[self.kernel].least_degree and bool((self.smoothing >= 0).all())


def _matrix(kernel: str, targets: Array, sources: Array, smoothing: Array = np.zeros(1)) -> _h2.Matrix:
    nugget = smoothing if np.ptp(smoothing) else np.array(smoothing[0])
    return _h2.Matrix.of_kernel(targets, sources, kernel, np.array(KERNELS[kernel].length), nugget=nugget)


def compressed_sums(kernel: str, targets: Array, sources: Array, weights: Array, gradient: bool) -> tuple[Array, float]:
    """K w and its error, inside `run`."""
    heavy, light = _split(weights)
    random = np.random.default_rng(0)
    sample = entries(kernel, random.choice(targets, 256), random.choice(sources, 256), gradient)
    growth = np.sqrt(np.mean(sample**2)) * np.linalg.norm(light, axis=0).max()  # of the tolerance into the error
    matrix = _matrix(kernel, targets, sources)
    if gradient:
        matrix = matrix.gradient()
    tolerance = TARGET / max(growth, 1)
    while True:  # large weights magnify the compression's error, so the tolerance follows the error that is measured
        tolerance = max(tolerance, _LEAST_TOLERANCE)
        matrix.assemble(tolerance)
        sums = matrix.multiply(light)
        error = float(matrix.residuals(sums, light).max() / np.sqrt(len(sums)))
        tolerance = min(tolerance, matrix.measured_error())
        if not error > _SLACK * TARGET or tolerance <= _LEAST_TOLERANCE:
            return sums + direct_sums(kernel, targets, sources[heavy], weights[heavy], gradient=gradient), error
        tolerance *= TARGET / error
