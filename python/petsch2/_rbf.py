"""Interpolation by radial basis functions, with the meanings of SciPy's RBFInterpolator."""
import warnings
from itertools import combinations_with_replacement
from math import comb
from typing import Optional

import numpy as np
from numpy.typing import ArrayLike

from ._checks import AccuracyWarning, Array, SolveError, finite_array, number
from ._rbf_systems import BLOCK, KERNELS, System, compressed_sums, direct_sums
from ._runtime import run, thread_count

_DENSE_POINTS = 2500  # up to which LAPACK is the faster, in a plane
_MOST_DENSE_POINTS = 20_000  # 3.2 GB, for a system that the iteration cannot solve
_FEW, _DIRECT_ENTRIES = 400, 4_000_000  # targets or sources, and their pairs, up to which direct sums are the faster
_ALARMING = 1e-5  # an error, relative to the spread of the data
_REMEDIES = "add smoothing, merge close points, or choose a rougher kernel or a larger epsilon"


def _degree_for(kernel: str, degree: Optional[int]) -> int:
    least = KERNELS[kernel].least_degree
    if degree is None:
        return max(least, 0)
    if number(degree, "degree") != int(degree) or degree < -1:
        raise ValueError(f"`degree` must be at least -1, and a whole number, not {degree}")
    if degree < least:
        warnings.warn(f"`degree` should not be below {least} for the kernel {kernel!r}, or the system may be singular", stacklevel=3)
    return int(degree)


def _without_repeats(points: Array, values: Array, smoothing: Array) -> Array:
    """Selects one of each point that must be met exactly, and all others."""
    exact = np.flatnonzero(smoothing == 0)
    order = exact[np.lexsort(points[exact].T)]
    same = (points[order[1:]] == points[order[:-1]]).all(axis=1)
    first, second = order[:-1][same], order[1:][same]
    conflicts = np.flatnonzero((values[first] != values[second]).any(axis=1))
    if len(conflicts):
        raise SolveError(f"Singular matrix: rows {first[conflicts[0]]} and {second[conflicts[0]]} of `y` are the same point, "
                         "with different values. Merge them, or add smoothing")
    return np.delete(np.arange(len(points)), second)


class RBFInterpolator:
    """The interpolant ``sum_j w_j kernel(epsilon |x - y_j|) + polynomial(x)`` of scattered data.

    It is that of ``scipy.interpolate.RBFInterpolator`` with all points as neighbours, in time and memory that grow linearly.

    Parameters
    ----------
    y : array of shape (n, dim)
        The data's points.
    d : array of shape (n, ...)
        Their values, real or complex.
    smoothing : float, or array of shape (n,)
        Added to the diagonal. With 0 the interpolant passes through the data.
    kernel : str
        "linear", "thin_plate_spline", "cubic", "quintic", "multiquadric", "inverse_multiquadric", "inverse_quadratic" or "gaussian".
    epsilon : float, optional
        The factor of the distance: 1 by default for the first four kernels, and required for the others.
    degree : int, optional
        The polynomial's, or -1 for none. By default the least that the kernel needs, and at least 0.
    n_jobs : int, optional
        The number of threads. All cores by default.

    Attributes
    ----------
    misfit : float
        By how much the equations are missed, in root mean square and relative to the spread of `d`. Above 1e-5 it is reported by
        `AccuracyWarning`. A system that cannot be solved raises `SolveError`.

    Examples
    --------
    >>> import numpy as np, petsch2
    >>> y = np.random.default_rng(0).random((5000, 2))
    >>> f = petsch2.RBFInterpolator(y, np.sin(6 * y[:, 0]) * y[:, 1])
    >>> print(f([[np.pi / 12, 0.5]]).round(4))
    [0.5]
    """

    def __init__(self, y: ArrayLike, d: ArrayLike, smoothing: ArrayLike = 0.0, kernel: str = "thin_plate_spline",
                 epsilon: Optional[float] = None, degree: Optional[int] = None, *, n_jobs: Optional[int] = None) -> None:
        self.y = finite_array(y, "`y`")
        if self.y.ndim != 2 or self.y.shape[1] == 0:
            raise ValueError(f"`y` must be a 2-dimensional array, with a point in each row, not of shape {self.y.shape}")
        n, dim = self.y.shape
        self.d = finite_array(d, "`d`", allow_complex=True)
        if self.d.shape[:1] != (n,) or self.d.size == 0:
            raise ValueError(f"Expected the first axis of `d` to have length {n}, and `d` not to be empty, but its shape is {self.d.shape}")
        self.smoothing = finite_array(smoothing, "`smoothing`")
        if self.smoothing.shape not in ((), (n,)):
            raise ValueError(f"Expected `smoothing` to be one number or {n} numbers, not of shape {self.smoothing.shape}")
        self.smoothing = np.full(n, self.smoothing)
        self.kernel = str(kernel).lower()
        if self.kernel not in KERNELS:
            raise ValueError(f"`kernel` must be one of {', '.join(KERNELS)}, not {kernel!r}")
        if epsilon is None and not KERNELS[self.kernel].power:
            raise ValueError(f"`epsilon` must be specified for the kernel {self.kernel!r}")
        self.epsilon = 1.0 if epsilon is None else abs(number(epsilon, "`epsilon`"))
        if self.epsilon == 0:
            raise ValueError("`epsilon` must not be 0")
        self.degree = _degree_for(self.kernel, degree)
        terms = comb(self.degree + dim, dim)
        if terms > n:
            raise ValueError(f"At least {terms} data points are required for a polynomial of degree {self.degree} in {dim} dimensions")
        thread_count(n_jobs)
        self.n_jobs = n_jobs

        self._solve(self._normalized_system())
        if not self.misfit <= _ALARMING:
            warnings.warn(f"the interpolant misses the data by {self.misfit:.1e} of their spread, as the system is ill-conditioned: "
                          f"{_REMEDIES}", AccuracyWarning, stacklevel=2)

    def _normalized_system(self) -> System:
        values = self.d.reshape(len(self.d), -1).view(float)
        kept = _without_repeats(self.y, values, self.smoothing)
        points, values, smoothing = self.y[kept], values[kept], self.smoothing[kept]
        low, high = points.min(axis=0), points.max(axis=0)
        self._middle, self._half_widths = (low + high) / 2, np.where(high > low, (high - low) / 2, 1)

        # Where the tail makes epsilon a mere factor, the unit of length is free. This one keeps the entries small.
        kernel, self._factor = KERNELS[self.kernel], self.epsilon
        if kernel.power and self.degree >= kernel.least_degree and len(points) > 1:
            self._factor = 1 / ((high - low).max() or 1)
            smoothing = smoothing * (self._factor / self.epsilon)**kernel.power
        self._sources = (points - self._middle) * self._factor

        # The tail takes its least-squares share first, so that an offset costs no digits.
        polynomials = self._polynomials(points)
        self._coefficients, _, rank, _ = np.linalg.lstsq(polynomials, values, rcond=None)
        if rank < polynomials.shape[1]:
            raise SolveError(f"Singular matrix: the matrix of monomials does not have full column rank ({rank} of "
                             f"{polynomials.shape[1]}), as when points lie on a line. Drop a coordinate, or lower `degree`")
        sizes = np.abs(values).max(axis=0)
        sizes[sizes == 0] = 1
        self._spreads = sizes * np.maximum((values / sizes).std(axis=0), 1e-8)
        return System(self.kernel, self.degree, self._sources, smoothing, polynomials,
                      (values - polynomials @ self._coefficients) / self._spreads)

    def _polynomials(self, points: Array) -> Array:
        unit = (points - self._middle) / self._half_widths
        terms = [list(axes) for degree in range(self.degree + 1) for axes in combinations_with_replacement(range(unit.shape[1]), degree)]
        return np.array([unit[:, axes].prod(axis=1) for axes in terms]).reshape(len(terms), len(points)).T

    def _solve(self, system: System) -> None:
        n, dim = system.points.shape
        fits_densely = n <= _MOST_DENSE_POINTS
        if not fits_densely and not system.is_definite():
            raise ValueError(f"beyond {_MOST_DENSE_POINTS} points, `smoothing` must not be negative, and `degree` must be at least "
                             f"{KERNELS[self.kernel].least_degree} for the kernel {self.kernel!r}")
        solutions = []
        if system.is_definite() and n > min(_DENSE_POINTS * 2**max(0, dim - 2), _MOST_DENSE_POINTS):
            try:
                solutions.append(run(system.solve_iteratively, self.n_jobs))
            except SolveError as error:
                if not fits_densely:
                    raise SolveError(f"the system is too ill-conditioned to be solved on {n} points: {_REMEDIES}") from error
        if fits_densely and not any(misfit <= _ALARMING for _, _, misfit in solutions):
            solutions.append(system.solve_densely())
        self._weights, coefficients, self.misfit = min(solutions, key=lambda solution: solution[2])
        self._coefficients += coefficients * self._spreads

    def _chunk_evaluator(self, targets: Array, memory_budget: int = BLOCK) -> Array:
        return direct_sums(self.kernel, targets, self._sources, self._weights, memory_budget)

    def _sums(self, targets: Array) -> Array:
        m, n = len(targets), len(self._sources)
        if min(m, n) <= _FEW or m * n <= _DIRECT_ENTRIES:
            return self._chunk_evaluator(targets)
        sums, error = run(lambda: compressed_sums(self.kernel, targets, self._sources, self._weights), self.n_jobs)
        if not error <= _ALARMING and n <= _MOST_DENSE_POINTS:
            return self._chunk_evaluator(targets)
        if not error <= _ALARMING:
            warnings.warn(f"the values have errors of about {error:.1e} of the data's spread, as the weights are large or the points "
                          "far from the data", AccuracyWarning, stacklevel=3)
        return sums

    def __call__(self, x: ArrayLike) -> Array:
        """The interpolant at the rows of `x`, with shape (len(x), ...) as that of `d`."""
        points = finite_array(x, "`x`")
        if points.ndim != 2:
            raise ValueError(f"`x` must be a 2-dimensional array, with a point in each row, not of shape {points.shape}")
        if points.shape[1] != self.y.shape[1]:
            raise ValueError(f"Expected the second axis of `x` to have length {self.y.shape[1]}, not {points.shape[1]}")
        sums = self._sums((points - self._middle) * self._factor)
        values = np.ascontiguousarray(sums * self._spreads + self._polynomials(points) @ self._coefficients)
        return values.view(self.d.dtype).reshape(len(points), *self.d.shape[1:])
