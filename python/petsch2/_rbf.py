"""Interpolation by radial basis functions, with the meanings of SciPy's RBFInterpolator."""
import warnings
from math import comb
from typing import Any, Optional, Union

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, NotNumbersError, SolveError, finite_array, number
from ._rbf_points import monomial_slopes, monomials, require_thickness, without_repeats
from ._rbf_smoothing import choose_densely, choose_iteratively, without_copies
from ._rbf_systems import BLOCK, KERNELS, MOST_ERROR, System, compressed_sums, direct_sums
from ._runtime import check_n_jobs, run

_DENSE_POINTS = 2500  # up to which LAPACK is the faster, in a plane
_MOST_DENSE_POINTS = 20_000  # 3.2 GB, for a system that the iteration cannot solve
_MOST_EIGENVALUES = 4000  # for cross-validation: they cost ten dense solves, and the other way takes about as many iterative ones
_FEW, _DIRECT_ENTRIES = 400, 4_000_000  # targets or sources, and their pairs, up to which direct sums are the faster
_MOST_DIRECT_ENTRIES = 10**10  # a few minutes, for sums that no compression gets right
_SHELL = 8  # the ratio of the distances from the data within which targets are compressed together
_REMEDIES = "add smoothing, merge close points, or choose a rougher kernel or a larger epsilon"


def _dense_points(dim: int) -> int:
    return int(min(_DENSE_POINTS * 2**max(0, dim - 2), _MOST_DENSE_POINTS))


def _check_neighbors(neighbors: Any, least: int) -> None:
    """SciPy takes infinity for all points."""
    if neighbors is None or (isinstance(neighbors, float) and neighbors == np.inf):
        return
    if isinstance(neighbors, bool) or not isinstance(neighbors, (int, np.integer)) or neighbors < least:
        given = f"an array of shape {np.shape(neighbors)}" if np.ndim(neighbors) else repr(neighbors)
        raise NotNumbersError(f"the third argument is `neighbors`, which must be None or an integer of at least {least}, not {given}. "
                              "For smoothing, write `smoothing=`")


def _degree_for(kernel: str, degree: Optional[int]) -> int:
    least = KERNELS[kernel].least_degree
    if degree is None:
        return max(least, 0)
    if number(degree, "degree") != int(degree) or degree < -1:
        raise ValueError(f"`degree` must be at least -1, and a whole number, not {degree}")
    if degree < least:
        warnings.warn(f"`degree` should not be below {least} for the kernel {kernel!r}, or the system may be singular", stacklevel=3)
    return int(degree)


class RBFInterpolator:
    """The interpolant ``sum_j w_j kernel(epsilon |x - y_j|) + polynomial(x)`` of scattered data.

    It is that of ``scipy.interpolate.RBFInterpolator`` with all points as neighbours, in time and memory that grow linearly.

    Parameters
    ----------
    y : array of shape (n, dim)
        The data's points.
    d : array of shape (n, ...)
        Their values, real or complex.
    neighbors : int, optional
        Taken, with a warning, so that calls of SciPy's class run. All points are used all the same.
    smoothing : float, array of shape (n,), or "auto"
        Added to the diagonal. With 0 the interpolant passes through the data. "auto" chooses one number by generalized
        cross-validation, which the attribute `smoothing` then holds for each point.
    kernel : str
        "linear", "thin_plate_spline", "cubic", "quintic", "multiquadric", "inverse_multiquadric", "inverse_quadratic" or "gaussian".
    epsilon : float, optional
        The factor of the distance: 1 by default for the first four kernels, and required for the others.
    degree : int, optional
        The polynomial's, or -1 for none. By default the least that the kernel needs, and at least 0.
    n_jobs : int, optional
        The number of threads, or -1 for all cores. By default OMP_NUM_THREADS; without it all cores, or one under mpiexec.
    device : {"cpu", "cuda", "auto"}
        Where the heavy steps run. "cuda" raises if no GPU is usable, and "auto" then takes the host.

    Attributes
    ----------
    misfit : float
        By how much the equations are missed, in root mean square and relative to the spread of `d`. It is at most 1e-5: a system
        that cannot be solved that well raises `SolveError`.

    Examples
    --------
    >>> import numpy as np, petsch2
    >>> y = np.random.default_rng(0).random((5000, 2))
    >>> f = petsch2.RBFInterpolator(y, np.sin(6 * y[:, 0]) * y[:, 1])
    >>> print(f([[np.pi / 12, 0.5]]).round(4))
    [0.5]
    """

    # For the pickles of release 0.2, which lack them.
    neighbors: Optional[int] = None
    device = "cpu"

    def __init__(self, y: ArrayLike, d: ArrayLike, neighbors: Optional[int] = None, smoothing: Union[ArrayLike, str] = 0.0,
                 kernel: str = "thin_plate_spline", epsilon: Optional[float] = None, degree: Optional[int] = None, *,
                 n_jobs: Optional[int] = None, device: str = "cpu") -> None:
        _check_neighbors(neighbors, 1)
        self.y = finite_array(y, "`y`")
        if self.y.ndim != 2 or self.y.shape[1] == 0:
            raise ValueError(f"`y` must be a 2-dimensional array, with a point in each row, not of shape {self.y.shape}")
        n, dim = self.y.shape
        self.d = finite_array(d, "`d`", allow_complex=True)
        if self.d.shape[:1] != (n,) or self.d.size == 0:
            raise ValueError(f"Expected the first axis of `d` to have length {n}, and `d` not to be empty, but its shape is {self.d.shape}")
        is_automatic = isinstance(smoothing, str)
        if is_automatic and smoothing != "auto":
            raise ValueError(f"`smoothing` must be numbers or 'auto', not {smoothing!r}")
        self.smoothing = finite_array(1 if is_automatic else smoothing, "`smoothing`")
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
        _check_neighbors(neighbors, terms)
        check_n_jobs(n_jobs)
        if device != "cpu":  # checks it, even for a system that LAPACK will solve
            run(lambda: None, n_jobs, device)
        self.neighbors = neighbors
        self.n_jobs = n_jobs
        self.device = device
        if neighbors is not None and neighbors != np.inf:  # from this line, so that Python shows it once for the whole program
            warnings.warn("petsch2.RBFInterpolator uses all points, whatever `neighbors` says, in time and memory that grow linearly")

        system = self._normalized_system()
        if is_automatic:
            factor = self._best_smoothing(system) / system.smoothing[0]
            self.smoothing, system.smoothing = factor * self.smoothing, factor * system.smoothing
        self._solve(system)

    def _normalized_system(self) -> System:
        values = self.d.reshape(len(self.d), -1).view(float)
        kept = without_repeats(self.y, values, self.smoothing)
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
        require_thickness(points, polynomials, self.degree, self._half_widths)
        sizes = np.abs(values).max(axis=0)
        sizes[sizes == 0] = 1
        self._spreads = sizes * np.maximum((values / sizes).std(axis=0), 1e-8)
        return System(self.kernel, self.degree, self._sources, smoothing, polynomials,
                      (values - polynomials @ self._coefficients) / self._spreads)

    def _polynomials(self, points: Array) -> Array:
        return monomials((points - self._middle) / self._half_widths, self.degree)

    def _best_smoothing(self, system: System) -> float:
        if not system.is_definite():
            raise ValueError(f"smoothing='auto' needs a `degree` of at least {KERNELS[self.kernel].least_degree} for {self.kernel!r}")
        distinct = without_copies(system)
        n, dim = distinct.points.shape
        if n <= min(_dense_points(dim), _MOST_EIGENVALUES):
            return choose_densely(distinct)
        return run(lambda: choose_iteratively(distinct), self.n_jobs, self.device)

    def _solve(self, system: System) -> None:
        n, dim = system.points.shape
        fits_densely = n <= _MOST_DENSE_POINTS
        if not fits_densely and not system.is_definite():
            raise ValueError(f"beyond {_MOST_DENSE_POINTS} points, `smoothing` must not be negative, and `degree` must be at least "
                             f"{KERNELS[self.kernel].least_degree} for the kernel {self.kernel!r}")
        solution = None
        if system.is_definite() and n > _dense_points(dim):
            try:
                solution = run(system.solve_iteratively, self.n_jobs, self.device)
            except SolveError as error:
                if not fits_densely:
                    raise SolveError(f"the system is too ill-conditioned to be solved on {n} points: {_REMEDIES}") from error
        if solution is None or (fits_densely and not solution.is_accurate()):
            solution = system.solve_densely()
        if not solution.is_accurate():
            raise SolveError(f"the system is too ill-conditioned, and its solution misses the data by {solution.worst_miss():.1e} of their "
                             f"spread: {_REMEDIES}")
        self._weights, self.misfit = solution.weights, solution.misfit
        self._coefficients += solution.coefficients * self._spreads

    def _chunk_evaluator(self, targets: Array, memory_budget: int = BLOCK, gradient: bool = False) -> Array:
        return direct_sums(self.kernel, targets, self._sources, self._weights, memory_budget, gradient)

    def _sums_in_shell(self, targets: Array, most_error: float, gradient: bool) -> Array:
        m, n = len(targets), len(self._sources)
        if min(m, n) <= _FEW or m * n <= _DIRECT_ENTRIES:
            return self._chunk_evaluator(targets, gradient=gradient)
        sums, error = run(lambda: compressed_sums(self.kernel, targets, self._sources, self._weights, gradient), self.n_jobs, self.device)
        if error <= most_error:
            return sums
        if n > _MOST_DENSE_POINTS and m * n > _MOST_DIRECT_ENTRIES:
            raise SolveError(f"the weights are too large for fast sums, whose errors would be {error:.1e} of the data's spread. Add "
                             f"smoothing, or ask for at most {max(_FEW, _MOST_DIRECT_ENTRIES // n)} points at a time, which are summed "
                             "directly")
        return self._chunk_evaluator(targets, gradient=gradient)

    def _sums(self, points: Array, gradient: bool) -> Array:
        """Far from the data the entries are large, and the values grow as the tail does. So each shell is compressed and judged alone."""
        targets = (points - self._middle) * self._factor
        distances = np.abs(targets).max(axis=1) / (np.abs(self._sources).max() or 1)
        shells = np.floor(np.log(np.maximum(distances, 1)) / np.log(_SHELL))
        sums = np.empty((len(targets), targets.shape[1] if gradient else 1, self._weights.shape[1]))
        for shell in np.unique(shells):
            members = shells == shell
            most_error = 2 * MOST_ERROR * _SHELL**(shell * max(self.degree, 0))
            sums[members] = self._sums_in_shell(targets[members], most_error, gradient).reshape(-1, *sums.shape[1:])
        return sums

    def _checked_points(self, x: ArrayLike) -> Array:
        points = finite_array(x, "`x`")
        if points.ndim != 2:
            raise ValueError(f"`x` must be a 2-dimensional array, with a point in each row, not of shape {points.shape}")
        if points.shape[1] != self.y.shape[1]:
            raise ValueError(f"Expected the second axis of `x` to have length {self.y.shape[1]}, not {points.shape[1]}")
        return points

    def __call__(self, x: ArrayLike) -> Array:
        """The interpolant at the rows of `x`, with shape (len(x), ...) as that of `d`."""
        points = self._checked_points(x)
        values = self._sums(points, False)[:, 0] * self._spreads + self._polynomials(points) @ self._coefficients
        return np.ascontiguousarray(values).view(self.d.dtype).reshape(len(points), *self.d.shape[1:])

    def gradient(self, x: ArrayLike) -> Array:
        """The interpolant's gradient at the rows of `x`, with shape (len(x), ..., dim).

        The kernel "linear" has a kink at each data point. There, that point's own term adds 0.
        """
        points = self._checked_points(x)
        tail = self._polynomials(points) @ (monomial_slopes(self.degree, self._half_widths) @ self._coefficients)
        slopes = self._sums(points, True) * (self._factor * self._spreads) + tail.swapaxes(0, 1)
        return np.moveaxis(np.ascontiguousarray(slopes).view(self.d.dtype).reshape(*points.shape, *self.d.shape[1:]), 1, -1)
