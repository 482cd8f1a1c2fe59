"""A kernel matrix as a SciPy LinearOperator."""
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Optional, TypeVar, Union, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from . import _h2
from ._checks import AccuracyWarning, Array, SolveError, finite_array, number, one_or_each, positive_integer
from ._operator import ColumnOperator
from ._runtime import run

Result = TypeVar("Result")

_PROMISED = 3  # times the target: the library's solves end above it only where rounding allows no better
_ROUNDING = 1e-12  # of |A|_F |x|: the most that rounding, the tightest compression and a regularizing shift leave of a residual


def _as_points(values: ArrayLike, name: str) -> Array:
    points = finite_array(values, name)
    if points.ndim not in (1, 2) or points.size == 0:
        raise ValueError(f"{name} must have shape (n,) or (n, dim) and not be empty, but has shape {points.shape}")
    return points.reshape(len(points), -1)


def _rows_and_columns(points: ArrayLike, sources: Optional[ArrayLike]) -> tuple[Array, Array]:
    rows = _as_points(points, "points")
    columns = rows if sources is None else _as_points(sources, "sources")
    if rows.shape[1] != columns.shape[1]:
        raise ValueError(f"points have {rows.shape[1]} coordinates and sources have {columns.shape[1]}")
    return rows, columns


class KernelMatrix(ColumnOperator):
    """The matrix ``variance * kernel(|points[i] - sources[j]| / length) + diag(nugget)``, in linear time and memory.

    Parameters
    ----------
    points : array of shape (n, dim) or (n,)
        The point of each row.
    kernel : str or callable
        One of the library's names, such as "gaussian", "exponential", "matern32" or "laplace_3d", or a function that maps an
        array of r / length to the kernel's values. The function is called only to tabulate it. A vector kernel, such as
        "rotne_prager", has three consecutive rows and columns for each point.
    length : float, or array of shape (dim,)
        One length, or one for each axis. One is that of the named kernel's own formula, and Laplace's, Stokes's and Kelvin's have
        none; several divide the coordinates.
    variance : float
    nugget : float, or array of shape (n,)
    sources : array of shape (m, dim), optional
        The point of each column, if not `points`.
    tolerance : float, optional
        The relative error of the compression. By default it is 1e-9, and `solve` gets to the exact kernel's solution by itself. A
        tolerance that is given is kept, and `solve` then solves with the compressed matrix.
    parameter : float, optional
        That of a named kernel which has one, such as the smoothness of "matern".
    normals : array with the shape of the sources, optional
        Each column is then the derivative along its source's normal: a dipole, whose moment is the normal's length.
    n_jobs : int, optional
        The number of threads, or -1 for all cores. By default OMP_NUM_THREADS; without it all cores, or one under mpiexec.
    device : {"cpu", "cuda", "auto"}
        Where the heavy steps run. "cuda" raises if no GPU is usable, and "auto" then takes the host.

    Examples
    --------
    >>> import numpy as np, petsch2
    >>> points = np.random.default_rng(0).random((5000, 2))
    >>> A = petsch2.KernelMatrix(points, "matern32", length=0.1, nugget=1e-2)
    >>> b = np.sin(6 * points[:, 0])
    >>> np.allclose(A @ A.solve(b), b, atol=1e-6)
    True
    """

    def __init__(self, points: ArrayLike, kernel: Union[str, _h2.RadialFunction], length: ArrayLike = 1.0, variance: float = 1.0,
                 nugget: ArrayLike = 0.0, sources: Optional[ArrayLike] = None, tolerance: Optional[float] = None, *,
                 parameter: Optional[float] = None, normals: Optional[ArrayLike] = None, n_jobs: Optional[int] = None,
                 device: str = "cpu") -> None:
        rows, columns = _rows_and_columns(points, sources)
        lengths = one_or_each(length, rows.shape[1], "length")
        if (lengths <= 0).any():
            raise ValueError(f"length must be positive, not {lengths}")
        nuggets = one_or_each(nugget, len(rows), "nugget", allow_complex=True)
        variance = number(variance, "variance")
        tolerance = None if tolerance is None else number(tolerance, "tolerance")
        parameter = None if parameter is None else number(parameter, "parameter")
        directions = None if normals is None else _as_points(normals, "normals")
        if directions is not None and directions.shape != columns.shape:
            raise ValueError(f"normals must have the shape of the sources, {columns.shape}, not {directions.shape}")

        self._rebuild = partial(type(self), rows, kernel, lengths, variance, nuggets, columns, tolerance, parameter=parameter,
                                normals=directions, n_jobs=n_jobs, device=device)
        self._has_one_set = np.array_equal(rows, columns)

        def define() -> _h2.Matrix:
            matrix = _h2.Matrix.of_kernel(rows, columns, kernel, lengths, parameter=parameter, variance=variance, nugget=nuggets)
            if directions is not None:
                matrix.set_normals(directions)
            self._is_presumed_definite = (callable(kernel) and self._has_one_set and directions is None and not matrix.is_complex
                                          and variance > 0 and bool((nuggets >= 0).all()))
            if self._is_presumed_definite:
                matrix.declare_definite(True)
            return matrix

        self._assemble(define, tolerance, n_jobs, device)

    @classmethod
    def from_entries(cls, points: ArrayLike, entries: _h2.Entries, symmetric: bool = False, spd: bool = False, *,
                     sources: Optional[ArrayLike] = None, tolerance: Optional[float] = None,
                     n_jobs: Optional[int] = None, device: str = "cpu") -> "KernelMatrix":
        """The matrix of any entries that vary smoothly between distant points, such as integrals over boundary elements.

        Parameters
        ----------
        points : array of shape (n, dim) or (n,)
            The point of each row, such as its element's centroid.
        entries : callable
            ``entries(rows, cols)`` takes two arrays of indices, in any order, and returns that block, of shape
            (len(rows), len(cols)). Solves call it again, so it must keep giving the same values.
        symmetric : bool
            Declares that the matrix equals its transpose, which halves the work and the memory.
        spd : bool
            Declares that it is symmetric, or if complex Hermitian, and positive definite. That selects CG, and allows `logdet`.
        sources, tolerance, n_jobs, device
            As in the constructor.

        Examples
        --------
        >>> import numpy as np, petsch2
        >>> x = np.linspace(0, 1, 1000)
        >>> A = petsch2.KernelMatrix.from_entries(x, lambda i, j: np.minimum.outer(x[i], x[j]) + 1, spd=True)
        >>> print((A @ np.ones(1000))[-1].round(3))
        1500.0
        """
        rows, columns = _rows_and_columns(points, sources)
        if not callable(entries):
            raise ValueError(f"entries must be a function of the rows' and the columns' indices, not {type(entries).__name__}")
        tolerance = None if tolerance is None else number(tolerance, "tolerance")

        def define() -> _h2.Matrix:
            matrix = _h2.Matrix.of_entries(rows, columns, entries)
            if symmetric:
                matrix.declare_symmetric()
            if spd:
                matrix.declare_definite(True)
            return matrix

        self: KernelMatrix = cls.__new__(cls)
        self._rebuild = partial(cls.from_entries, rows, entries, symmetric, spd, sources=columns, tolerance=tolerance, n_jobs=n_jobs,
                                device=device)
        self._has_one_set = np.array_equal(rows, columns)
        self._is_presumed_definite = False
        self._assemble(define, tolerance, n_jobs, device)
        return self

    def _assemble(self, define: Callable[[], _h2.Matrix], tolerance: Optional[float], n_jobs: Optional[int], device: str) -> None:
        def assemble() -> _h2.Matrix:
            matrix = define()
            matrix.assemble(tolerance)
            return matrix

        self._tolerance = tolerance
        self._n_jobs = n_jobs
        self._device = device
        self._solver: Optional[_h2.Solver] = None
        self._gradient: Optional[_h2.Matrix] = None
        self._matrix = run(assemble, n_jobs, device)
        super().__init__(np.dtype(complex if self._matrix.is_complex else float), self._matrix.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._rebuild, ()

    def _apply(self, columns: Array, transposed: bool) -> Array:
        return run(lambda: self._matrix.multiply(columns, transposed), self._n_jobs, self._device)

    def gradient(self, q: ArrayLike) -> Array:
        """The gradient of ``A @ q`` at the points: of shape (n, dim) for `q` of shape (m,), and (n, k, dim) for (m, k).

        A source on its target adds 0, and so does the nugget. The first call compresses a second matrix, to the same tolerance.
        """
        charges = finite_array(q, "q", allow_complex=True)
        n, m = self.shape
        if charges.ndim not in (1, 2) or len(charges) != m:
            raise ValueError(f"q must have shape ({m},) or ({m}, k), not {charges.shape}")

        def multiply() -> Array:
            if self._gradient is None:
                gradient = self._matrix.gradient()
                gradient.assemble(self._tolerance)
                self._gradient = gradient
            return self._gradient.multiply(charges if charges.ndim == 2 else charges[:, None])

        return np.moveaxis(run(multiply, self._n_jobs, self._device).reshape(n, self._matrix.dim, *charges.shape[1:]), 1, -1)

    def _with_solver(self, work: Callable[[_h2.Solver], Result]) -> Result:
        """A user's function is taken for positive definite until the solver finds that it is not."""
        if not self._has_one_set:
            raise ValueError("solve, logdet and preconditioner need a matrix whose sources are its points")

        def attempt() -> Result:
            self._solver = self._solver or _h2.Solver(self._matrix)
            return work(self._solver)

        def attempts() -> Result:
            try:
                return attempt()
            except SolveError:
                if not (self._is_presumed_definite and self._solver and self._solver.met_indefiniteness()):
                    raise
            self._is_presumed_definite, self._solver = False, None
            self._matrix.declare_definite(False)
            return attempt()

        return run(attempts, self._n_jobs, self._device)

    def solve(self, b: ArrayLike, rtol: Optional[float] = None, maxiter: int = 500) -> Array:
        """Solves ``A x = b``, for `b` of shape (n,) or (n, k).

        ``|b - A x| / |b|`` is then at most 3 `rtol`, with the exact kernel unless the matrix was given a `tolerance`. By default `rtol`
        is 1e-8, or that tolerance if it is larger. Where rounding allows no solver this, `AccuracyWarning` says what was reached. Any
        other outcome is a `SolveError`.
        """
        right = finite_array(b, "b", allow_complex=True)
        if right.ndim not in (1, 2) or len(right) != self.shape[0]:
            raise ValueError(f"b must have shape ({self.shape[0]},) or ({self.shape[0]}, k), not {right.shape}")
        target = max(1e-8, self._tolerance or 0) if rtol is None else number(rtol, "rtol")
        if not 0 < target < 1:
            raise ValueError(f"rtol must lie in (0, 1), and is {target}")
        maxiter = positive_integer(maxiter, "maxiter")
        if right.size == 0:
            return right
        columns = right.reshape(len(right), -1)
        scales = np.abs(columns).max(axis=0)  # so that no square overflows or vanishes
        columns = columns / np.where(scales > 0, scales, 1)

        def solve_and_check(solver: _h2.Solver) -> tuple[Array, Array]:
            x = solver.solve(columns, target, maxiter)
            if self._tolerance is None:
                return x, self._matrix.residuals(columns, x)
            return x, np.linalg.norm(columns - self._matrix.multiply(x), axis=0)

        x, residuals = self._with_solver(solve_and_check)
        sizes = np.linalg.norm(columns, axis=0).clip(min=1)
        worst = (residuals / sizes).max()
        if not worst <= _PROMISED * target:
            norm = np.linalg.norm(self @ np.random.default_rng(0).standard_normal((len(x), 4))) / 2
            if not np.all(residuals <= np.maximum(_PROMISED * target * sizes, _ROUNDING * norm * np.linalg.norm(x, axis=0))):
                raise SolveError(f"the relative residual is {worst:.1e}, for a target of {target:.1e}: the compressed matrix misses some "
                                 "entries. They must vary smoothly between distant points, and have any symmetry that is declared")
            warnings.warn(f"the relative residual is {worst:.1e}, for a target of {target:.1e}: rounding allows no less. A larger nugget "
                          "would lower it", AccuracyWarning, stacklevel=2)
        return np.reshape(x * scales, right.shape)

    @overload
    def logdet(self, return_error: Literal[False] = False) -> float:
        ...

    @overload
    def logdet(self, return_error: Literal[True]) -> tuple[float, float]:
        ...

    def logdet(self, return_error: bool = False) -> Union[float, tuple[float, float]]:
        """Estimates log det A for a positive definite matrix; with `return_error`, also that estimate's standard error."""
        def estimate(solver: _h2.Solver) -> tuple[float, float]:
            if not self._matrix.is_definite():
                raise ValueError("logdet needs a positive definite matrix, such as a covariance with a nugget")
            return solver.log_determinant()

        value, error = self._with_solver(estimate)
        return (value, error) if return_error else value

    def preconditioner(self) -> LinearOperator:
        """The multigrid cycle, which approximates the inverse: the `M` of SciPy's `cg` and `gmres`."""
        self._with_solver(_h2.Solver.set_up)
        return _Cycle(self)


class _Cycle(ColumnOperator):
    def __init__(self, matrix: KernelMatrix) -> None:
        super().__init__(matrix.dtype, matrix.shape)
        self._matrix = matrix

    def _apply(self, columns: Array, transposed: bool) -> Array:
        return self._matrix._with_solver(lambda solver: solver.precondition(columns, transposed))
