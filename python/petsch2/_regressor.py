"""Gaussian-process regression in scikit-learn's manner."""
from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal, Optional, Union, overload

import numpy as np
from numpy.typing import ArrayLike

from ._checks import AccuracyWarning, Array, finite_array, one_or_each, positive_integer
from ._gp import Key, Process
from ._regressor_base import NotFittedError, Regressor
from ._regressor_columns import Columns
from ._regressor_pickles import from_release_2, keep_trend_in_degrees
from ._runtime import Result, run

Seed = Union[None, int, np.random.Generator, np.random.RandomState]

_KINDS = ("length", "variance", "smoothness", "angle", "nugget")
_SMOOTHNESS_BY_NAME = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5, "gaussian": np.inf}


class _BothAskedError(ValueError, RuntimeError):
    """Bad input, for which scikit-learn raises a RuntimeError."""


def _as_values(y: Optional[ArrayLike], count: int) -> Array:
    """With a row for each output."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None")
    values = finite_array(y, "y")
    if values.ndim not in (1, 2) or len(values) != count or values.shape[1:] == (0,):
        raise ValueError(f"y must have a value or a row of them for each of the {count} rows of X, but has shape {values.shape}")
    return np.ascontiguousarray(np.atleast_2d(values.T))


def _as_noises(noise: Optional[ArrayLike], values: Array) -> Sequence[Optional[Array]]:
    if noise is None:
        return [None] * len(values)
    table = finite_array(noise, "noise")
    rows = table.T if table.shape == values.T.shape else one_or_each(table, values.shape[1], "noise")
    return list(np.ascontiguousarray(np.broadcast_to(rows, values.shape)))


def _stacked(results: Sequence[Array], axis: int = -1) -> Array:
    """Several outputs get an axis."""
    return results[0] if len(results) == 1 else np.stack(results, axis)


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _seed(state: Seed) -> int:
    if isinstance(state, np.random.RandomState):
        state = state.randint(2**31)
    try:
        return int(np.random.default_rng(state).integers(2**31))
    except (TypeError, ValueError):
        raise ValueError(f"random_state must be None, an integer from 0, or a generator of NumPy's, not {state!r}") from None


def _in_users_form(process: Process, kind: str, table: dict[Key, Array]) -> Any:
    def of_kernel(index: int) -> Any:
        if (kind, index) not in table:
            return None
        is_list = kind == "length" and (len(table[kind, index]) > 1 or process.anisotropy in ("axes", "rotated"))
        return table[kind, index].copy() if is_list else float(table[kind, index][0])

    return of_kernel(0) if kind == "nugget" or len(process.kernels) == 1 else (of_kernel(0), of_kernel(1))


def _attributes_of(process: Process) -> dict[str, Any]:
    """Those of a fitted regressor. This makes the solve."""
    (values, errors), (coefficients, coefficient_errors) = process.estimates(), process.trend_coefficients()
    implied = {("smoothness", index): np.array([_SMOOTHNESS_BY_NAME[name]])
               for index, name in enumerate(process.kernels) if name in _SMOOTHNESS_BY_NAME}
    standard_errors = {kind: _in_users_form(process, kind, errors) for kind in _KINDS if (kind, 0) in errors or (kind, 1) in errors}
    copies, skipped = process.row_counts()
    return {**{kind + "_": _in_users_form(process, kind, {**values, **implied}) for kind in _KINDS}, "trend_coefficients_": coefficients,
            "standard_errors_": {**standard_errors, "trend_coefficients": coefficient_errors}, "n_copies_": copies, "n_skipped_": skipped}


class GaussianProcessRegressor(Regressor):
    """Exact Gaussian-process regression (kriging), in time and memory that grow linearly with the data.

    The model is ``y = trend + field + noise``. The trend is found by generalized least squares, the field has the covariance
    ``variance * kernel(distance / length)``, and the noise has the variance `nugget`.

    Parameters
    ----------
    kernel : str, or a pair of str
        "exponential", "matern32", "matern52", "gaussian", "matern" or another covariance of the library. A pair is their sum;
        `length`, `variance`, `smoothness` and `angle` are then pairs too.
    length, variance, nugget : float, optional
        Where the fit starts, or the values to keep without `optimize`. What is not given is always fitted. `length` may give one for
        each coordinate.
    smoothness : float, optional
        That of "matern", or the parameter of another kernel that has one. It is fitted unless it is given.
    trend : {"constant", "linear", "none"}
    anisotropic : "auto", bool or "rotated"
        Whether each coordinate has its own length. By default it has where the likelihood clearly asks for that, and beside a column
        of dates or longitude and latitude. With "rotated" the first two axes are also turned by `angle`.
    geographic : bool
        Whether two columns are longitude and latitude, in degrees: those that are named so, or else the first two. They share the
        first length, in kilometres.
    optimize : bool
        Whether `fit` also moves the parameters that are given.
    angle : float, optional
        The degrees from the first column's axis towards the second's.
    fixed : sequence of str
        The parameters that the fit leaves as they are, such as ``["nugget"]``.
    restricted : bool
        Whether the likelihood is the restricted one (REML).
    covariate_columns : sequence of int or str, optional
        The columns of `X` that are terms of the trend, and not coordinates.
    keep_copies : bool
        Whether a row that equals another, value and all, counts again. By default it does only where chance explains such rows.
    marks : {"refuse", "skip", "keep"}
        What happens to rows with a customary mark of a missing value, such as -9999, far from their column's other numbers.
    n_jobs : int, optional
        The number of threads, or -1 for all cores. By default OMP_NUM_THREADS; without it all cores, or one under mpiexec.
    verbose : bool
        Whether progress is printed to the standard error.
    device : {"cpu", "cuda", "auto"}
        Where products and cycles run. "cuda" raises if no GPU is usable, and "auto" then takes the host.

    Attributes
    ----------
    length_, variance_, nugget_, smoothness_, angle_
        The parameters in use, in the form that the constructor takes; None where the model has none. With several outputs, these
        and the next three are lists, with an item for each.
    n_copies_, n_skipped_ : int
        The rows that were left out as copies, and for a mark.
    trend_coefficients_ : array
        The trend at the middle of the data's extent, its slopes, and the factors of the covariates. The first is taken with each
        covariate at the middle of its range.
    standard_errors_ : dict
        Of each of those, by its name without the last underscore: 0 if it was not fitted, and infinite if the data do not determine it.
    log_marginal_likelihood_error_ : float
        The standard error of `log_marginal_likelihood()`.

    Examples
    --------
    >>> import numpy as np, petsch2
    >>> random = np.random.default_rng(0)
    >>> X = random.random((500, 2))
    >>> y = np.sin(6 * X[:, 0]) + 0.1 * random.standard_normal(500)
    >>> model = petsch2.GaussianProcessRegressor().fit(X, y)
    >>> mean, std = model.predict([[0.25, 0.5]], return_std=True)
    >>> print(f"{mean[0]:.1f}, with noise of {model.nugget_ ** 0.5:.1f}")
    1.0, with noise of 0.1
    """

    length_: Any
    variance_: Any
    nugget_: Any
    smoothness_: Any
    angle_: Any
    trend_coefficients_: Any
    standard_errors_: Any
    n_copies_: Any
    n_skipped_: Any

    def __init__(self, kernel: Union[str, Sequence[str]] = "matern32", length: Any = None, variance: Any = None,
                 nugget: Optional[float] = None, smoothness: Any = None, trend: Optional[str] = "constant",
                 anisotropic: Union[bool, Literal["auto", "rotated"]] = "auto", geographic: bool = False, optimize: bool = True, *,
                 angle: Any = None, fixed: Sequence[str] = (), restricted: bool = False,
                 covariate_columns: Optional[Sequence[Union[int, str]]] = None, keep_copies: bool = False,
                 marks: Literal["refuse", "skip", "keep"] = "refuse", n_jobs: Optional[int] = None, verbose: bool = False,
                 device: str = "cpu") -> None:
        self.kernel = kernel
        self.length = length
        self.variance = variance
        self.nugget = nugget
        self.smoothness = smoothness
        self.trend = trend
        self.anisotropic = anisotropic
        self.geographic = geographic
        self.optimize = optimize
        self.angle = angle
        self.fixed = fixed
        self.restricted = restricted
        self.covariate_columns = covariate_columns
        self.keep_copies = keep_copies
        self.marks = marks
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.device = device

    def __setstate__(self, state: dict[str, Any]) -> None:
        getattr(super(), "__setstate__", self.__dict__.update)(state if "marks" in state else from_release_2(state))

    def _run(self, work: Callable[[], Result]) -> Result:
        return run(work, self.n_jobs, self.device)

    def _kernels(self) -> list[str]:
        kernels = list(self.kernel) if isinstance(self.kernel, (list, tuple)) else [self.kernel]
        if len(kernels) not in (1, 2) or not all(isinstance(kernel, str) for kernel in kernels):
            raise ValueError(f"kernel must be a name such as 'matern32', or a pair of names, not {self.kernel!r}")
        return [str(kernel).lower() for kernel in kernels]

    def _given_parameters(self, kernels: list[str]) -> dict[Key, Array]:
        given = {}
        for kind in _KINDS:
            each = getattr(self, kind)
            if each is None or kind == "nugget" or len(kernels) == 1:
                each = [each]
            elif not isinstance(each, (list, tuple, np.ndarray)) or len(each) != 2:
                raise ValueError(f"{kind} must be a pair, one for each kernel, not {each!r}")
            for index, value in enumerate(each):
                implied = _SMOOTHNESS_BY_NAME.get(kernels[index]) if kind == "smoothness" else None
                if value is None or np.array_equal(value, implied or np.nan):
                    continue
                if implied:
                    raise ValueError(f"the smoothness of {kernels[index]!r} is {implied}: use kernel='matern' for {value}")
                given[kind, index] = finite_array(value, kind)
                if given[kind, index].ndim > (kind == "length") or given[kind, index].size == 0:
                    raise ValueError(f"{kind} cannot have shape {given[kind, index].shape}")
        return given

    def _fixed_parameters(self, given: dict[Key, Array]) -> set[Key]:
        kinds = [self.fixed] if isinstance(self.fixed, str) else [] if self.fixed is None else list(self.fixed)
        for kind in kinds:
            if kind not in _KINDS or getattr(self, kind) is None:
                raise ValueError(f"fixed names {kind!r}, which must be one of {', '.join(_KINDS)} and be given a value")
        return {key for key in given if not _flag(self.optimize, "optimize") or key[0] in kinds or key[0] == "smoothness"}

    def _anisotropy(self, columns: Columns, given: dict[Key, Array]) -> str:
        named = {"auto": "automatic", "rotated": "rotated"}.get(self.anisotropic) if isinstance(self.anisotropic, str) else None
        chosen = named or ("axes" if _flag(self.anisotropic, "anisotropic") else "isotropic")
        has_time = len(columns.coordinates) > 1 and not set(columns.coordinates).isdisjoint(columns.times)
        if chosen == "automatic" and has_time and not columns.geographic:
            keeps_one = any(kind == "length" and given[kind, index].size == 1 for kind, index in self._fixed_parameters(given))
            chosen = "isotropic" if keeps_one else "axes"
        if chosen == "isotropic" and has_time:
            raise ValueError("a column of dates cannot share a length with another column: give a length for each, or none")
        if chosen == "isotropic" and columns.geographic and len(columns.coordinates) > 2:
            warnings.warn("with anisotropic=False the columns beside longitude and latitude are in kilometres", UserWarning, stacklevel=3)
        return chosen

    def fit(self, X: ArrayLike, y: ArrayLike, noise: Optional[ArrayLike] = None,
            covariates: Optional[ArrayLike] = None) -> GaussianProcessRegressor:
        """Fits the parameters, and conditions the field on the values `y` at the rows of `X`.

        `noise` is each value's own variance, which is added to the nugget. `covariates`, of shape (n,) or (n, k), are further terms
        of the trend. `y` may have a column for each of several outputs, which are fitted one by one.
        A column of dates or ISO times counts in days. `SolveError` reports a fit or a solve that fell short.
        """
        columns = Columns.of(X, covariates, self.covariate_columns, _flag(self.geographic, "geographic"))
        points, table = columns.split(X, covariates, type(self).__name__)
        if len(points) == 0:
            raise ValueError("X has 0 samples")
        kernels = self._kernels()
        given = self._given_parameters(kernels)
        values, fixed, anisotropy = _as_values(y, len(points)), self._fixed_parameters(given), self._anisotropy(columns, given)
        processes = [Process(kernels, "none" if self.trend is None else self.trend, anisotropy, columns.geographic,
                             _flag(self.restricted, "restricted"), bool(self.verbose), given, points, output, variances, table,
                             _flag(self.keep_copies, "keep_copies"), self.marks)
                     for output, variances in zip(values, _as_noises(noise, values))]
        if hasattr(self, "_is_of_release_2"):
            for process in processes:
                keep_trend_in_degrees(process, columns)
            fixed = fixed if self.optimize else set(self._run(processes[0].estimates)[0])

        signals, outcomes = zip(*self._run(lambda: [(one.fit(fixed), _attributes_of(one)) for one in processes]))
        self._processes, self._columns = processes, columns
        for name in outcomes[0]:
            setattr(self, name, outcomes[0][name] if len(outcomes) == 1 else [outcome[name] for outcome in outcomes])
        self.n_features_in_ = columns.count
        self.__dict__.pop("feature_names_in_", None)
        if columns.names:
            self.feature_names_in_ = np.array(columns.names, dtype=object)
        if np.any(self.n_copies_):
            warnings.warn(f"{self.n_copies_} rows are copies of others, and count once: keep_copies=True keeps them", stacklevel=2)
        if not all(signals):
            warnings.warn("nothing can be fitted, as y lies on the trend or all points coincide: only means can be predicted",
                          AccuracyWarning, stacklevel=2)
        return self

    def _fitted(self) -> list[Process]:
        if not hasattr(self, "_processes"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet: call fit first")
        return self._processes

    def _for_each_output(self, work: Callable[[Process], tuple[Any, ...]]) -> tuple[Any, ...]:
        processes = self._fitted()
        return tuple(map(_stacked, zip(*self._run(lambda: [work(process) for process in processes]))))

    def _targets(self, X: ArrayLike, covariates: Optional[ArrayLike]) -> tuple[Array, Array]:
        self._fitted()
        return self._columns.split(X, covariates, type(self).__name__)

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False, covariates: Optional[ArrayLike] = None, *,
                return_cov: Literal[False] = False, include_noise: bool = False) -> Array:
        ...

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True, "exact"], covariates: Optional[ArrayLike] = None, *,
                include_noise: bool = False) -> tuple[Array, Array]:
        ...

    @overload
    def predict(self, X: ArrayLike, *, covariates: Optional[ArrayLike] = None, return_cov: Literal[True],
                include_noise: bool = False) -> tuple[Array, Array]:
        ...

    def predict(self, X: ArrayLike, return_std: Union[bool, Literal["exact"]] = False, covariates: Optional[ArrayLike] = None, *,
                return_cov: bool = False, include_noise: bool = False) -> Any:
        """The conditional mean of trend plus field at the rows of `X`, and its standard deviation or its covariance if asked.

        The deviation is within 2% of the exact one. That, with ``return_std="exact"``, and the covariance take one solve for each
        row. `include_noise` adds the nugget, as for new measurements. Several outputs go along a last axis.
        """
        points, table = self._targets(X, covariates)
        if isinstance(return_std, str) and return_std != "exact":
            raise ValueError(f"return_std must be True, False or 'exact', not {return_std!r}")
        if return_std and return_cov:
            raise _BothAskedError("At most one of return_std or return_cov can be requested.")

        def of_output(process: Process) -> tuple[Array, ...]:
            means, nugget = process.predict(points, table), process.estimates()[0]["nugget", 0][0] if include_noise else 0
            if return_cov:
                return means, process.covariance(len(points)) + nugget * np.eye(len(points))
            return (means, np.hypot(process.deviations(len(points), return_std == "exact"), nugget**0.5)) if return_std else (means,)

        results = self._for_each_output(of_output)
        return results if return_std or return_cov else results[0]

    def leave_one_out(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of each measurement given all the others, noise included.

        The parameters stay as they were fitted. A row leaves together with its copies, and a skipped one gets NaN.
        """
        means, deviations = self._for_each_output(Process.leave_one_out)
        return means, deviations

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Seed = None, covariates: Optional[ArrayLike] = None) -> Array:
        """Draws trend plus field at the rows of `X`, given the data. The shape is (len(X), n_samples), with several outputs between."""
        points, table = self._targets(X, covariates)
        count, seed = positive_integer(n_samples, "n_samples"), _seed(random_state)
        draws = self._run(lambda: [process.sample(points, table, count, seed ^ output) for output, process in enumerate(self._processes)])
        return _stacked(draws, axis=1)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: Optional[ArrayLike] = None, covariates: Optional[ArrayLike] = None) -> float:
        """The coefficient of determination, R^2, averaged over the outputs. Under ``marks="skip"`` rows with a mark do not count."""
        points, table = self._targets(X, covariates)
        outputs = _as_values(y, len(points))
        if len(outputs) != len(self._processes):
            raise ValueError(f"y has {len(outputs)} outputs, but the model was fitted to {len(self._processes)}")
        weights = np.full(len(points), one_or_each(1 if sample_weight is None else sample_weight, len(points), "sample_weight"))

        def of_output(process: Process, values: Array) -> float:
            sound = process.unmarked(points, table, values)
            guesses = process.predict(points[sound], table[sound]), np.average(values[sound], weights=weights[sound])
            error, spread = (np.average((values[sound] - guess)**2, weights=weights[sound]) for guess in guesses)
            return float(1 - error / spread) if spread > 0 else float(error == 0)

        return float(np.mean(self._run(lambda: list(map(of_output, self._processes, outputs)))))

    def log_marginal_likelihood(self) -> float:
        """The log likelihood of the data at the parameters in use and the best trend, or the restricted one; summed over the outputs."""
        return float(np.sum(self._for_each_output(Process.log_likelihood)[0]))

    @property
    def log_marginal_likelihood_error_(self) -> float:
        """The standard error of `log_marginal_likelihood()`, whose determinant is estimated beyond the dense limit."""
        return float(np.sum(self._for_each_output(Process.log_likelihood)[1]))  # the outputs share their probes
