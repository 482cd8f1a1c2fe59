"""Gaussian-process regression in scikit-learn's manner."""
from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Literal, Optional, Union, overload

import numpy as np
from numpy.typing import ArrayLike

from ._checks import AccuracyWarning, Array, finite_array, one_or_each, positive_integer
from ._gp import Key, Process
from ._regressor_base import DataConversionWarning, NotFittedError, Regressor
from ._runtime import run

Seed = Union[None, int, np.random.Generator, np.random.RandomState]

_KINDS = ("length", "variance", "smoothness", "angle", "nugget")
_SMOOTHNESS_BY_NAME = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5, "gaussian": np.inf}
_ALARMING_RESIDUAL = 1e-4
_NEAR_NUGGET_FLOOR = 1e-7  # of the field's variance


def _as_inputs(X: ArrayLike) -> Array:
    points = finite_array(X, "X")
    if points.ndim != 2:
        raise ValueError(f"X must have shape (n_samples, n_features), not {points.shape}. Reshape your data, as with X.reshape(-1, 1)")
    if points.shape[1] == 0:
        raise ValueError(f"X has 0 feature(s) (shape={points.shape}) while a minimum of 1 is required.")
    return points


def _as_values(y: Optional[ArrayLike], count: int) -> Array:
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None")
    values = finite_array(y, "y")
    if values.shape == (count, 1):
        warnings.warn("A column-vector y was passed when a 1d array was expected.", DataConversionWarning, stacklevel=3)
    elif values.shape != (count,):
        raise ValueError(f"y must have one value for each of the {count} rows of X, but has shape {values.shape}")
    return values.ravel()


def _as_covariates(covariates: Optional[ArrayLike], count: int) -> Array:
    table = np.zeros((count, 0)) if covariates is None else finite_array(covariates, "covariates")
    if table.ndim not in (1, 2) or len(table) != count:
        raise ValueError(f"covariates must have one row for each of the {count} rows of X, but have shape {table.shape}")
    return table if table.ndim == 2 else table[:, None]


def _column_names(table: Any) -> Optional[list[str]]:
    columns = list(getattr(table, "columns", ()))
    return columns if columns and all(isinstance(name, str) for name in columns) else None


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
        Where the fit starts, or the values to use without `optimize`. By default they are guessed from the data. With
        `anisotropic`, `length` may give one for each column.
    smoothness : float, optional
        That of "matern", or the parameter of another kernel that has one. It is fitted unless it is given.
    trend : {"constant", "linear", "none"}
    anisotropic : bool or "rotated"
        Whether each column has its own length. With "rotated" the first two axes are also turned by `angle`.
    geographic : bool
        Whether the first two columns are longitude and latitude, in degrees. They share one length, in kilometres.
    optimize : bool
        Whether `fit` maximizes the likelihood.
    angle : float, optional
        The degrees from the first column's axis towards the second's.
    fixed : sequence of str
        The parameters that the fit leaves as they are, such as ``["nugget"]``.
    restricted : bool
        Whether the likelihood is the restricted one (REML).
    n_jobs : int, optional
        The number of threads. All cores by default.
    verbose : bool
        Whether progress is printed to the standard error.

    Attributes
    ----------
    length_, variance_, nugget_, smoothness_, angle_
        The parameters in use, in the form that the constructor takes; None where the model has none.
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

    def __init__(self, kernel: Union[str, Sequence[str]] = "matern32", length: Any = None, variance: Any = None,
                 nugget: Optional[float] = None, smoothness: Any = None, trend: Optional[str] = "constant",
                 anisotropic: Union[bool, Literal["rotated"]] = False, geographic: bool = False, optimize: bool = True, *,
                 angle: Any = None, fixed: Sequence[str] = (), restricted: bool = False, n_jobs: Optional[int] = None,
                 verbose: bool = False) -> None:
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
        self.n_jobs = n_jobs
        self.verbose = verbose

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

    def _fixed_parameters(self, process: Process) -> set[Key]:
        kinds = [self.fixed] if isinstance(self.fixed, str) else [] if self.fixed is None else list(self.fixed)
        for kind in kinds:
            if kind not in _KINDS or getattr(self, kind) is None:
                raise ValueError(f"fixed names {kind!r}, which must be one of {', '.join(_KINDS)} and be given a value")
        return {key for key in process.parameters if key[0] in kinds or key[0] == "smoothness"}

    def fit(self, X: ArrayLike, y: ArrayLike, noise: Optional[ArrayLike] = None,
            covariates: Optional[ArrayLike] = None) -> GaussianProcessRegressor:
        """Fits the parameters, and conditions the field on the values `y` at the rows of `X`.

        `noise` is each value's own variance, which is added to the nugget. `covariates`, of shape (n,) or (n, k), are further terms
        of the trend. `AccuracyWarning` reports a fit or a solve that fell short.
        """
        points = _as_inputs(X)
        if len(points) == 0:
            raise ValueError("X has 0 samples")
        kernels = self._kernels()
        anisotropy = "rotated" if self.anisotropic == "rotated" else "axes" if _flag(self.anisotropic, "anisotropic") else "isotropic"
        process = Process(kernels, "none" if self.trend is None else self.trend, anisotropy, _flag(self.geographic, "geographic"),
                          _flag(self.restricted, "restricted"), bool(self.verbose), self._given_parameters(kernels), points,
                          _as_values(y, len(points)),
                          None if noise is None else np.full(len(points), one_or_each(noise, len(points), "noise")),
                          _as_covariates(covariates, len(points)))
        fixed, optimize = self._fixed_parameters(process), _flag(self.optimize, "optimize")
        if process.geographic and points.shape[1] > 2 and anisotropy == "isotropic":
            warnings.warn("the columns after longitude and latitude share their length, so their unit counts as a kilometre: "
                          "anisotropic=True gives each its own", UserWarning, stacklevel=2)

        def work() -> tuple[Optional[str], dict[Key, Array], float, tuple[Array, Array]]:
            shortfall = process.fit(fixed) if optimize else None
            return shortfall, process.read_parameters(), process.exact_residual(), process.trend_coefficients()

        shortfall, errors, residual, (coefficients, coefficient_errors) = run(work, self.n_jobs)
        self._process = process
        self._covariate_names = _column_names(covariates)
        self.n_features_in_ = points.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if _column_names(X):
            self.feature_names_in_ = np.array(_column_names(X), dtype=object)
        implied = {("smoothness", index): np.array([_SMOOTHNESS_BY_NAME[name]])
                   for index, name in enumerate(kernels) if name in _SMOOTHNESS_BY_NAME}
        self.length_, self.variance_, self.smoothness_, self.angle_, self.nugget_ = (
            self._in_users_form(kind, {**process.parameters, **implied}) for kind in _KINDS)
        self.trend_coefficients_ = coefficients
        self.standard_errors_ = {kind: self._in_users_form(kind, errors) for kind in _KINDS if (kind, 0) in errors or (kind, 1) in errors}
        self.standard_errors_["trend_coefficients"] = coefficient_errors
        if shortfall:
            warnings.warn(shortfall, AccuracyWarning, stacklevel=2)
        if self.standard_errors_["nugget"] > 0 and self.nugget_ < _NEAR_NUGGET_FLOOR * np.sum(self.variance_):
            warnings.warn("the nugget is near its floor of 1e-8 times the variance, and may overstate the noise: if a slope or an offset "
                          "inflates the variance, try trend='linear'", AccuracyWarning, stacklevel=2)
        if not residual <= _ALARMING_RESIDUAL:
            warnings.warn(f"the covariance matrix is ill-conditioned, and its solve has a relative residual of {residual:.1e}: "
                          "raise the nugget, or choose a rougher kernel", AccuracyWarning, stacklevel=2)
        return self

    def _in_users_form(self, kind: str, table: dict[Key, Array]) -> Any:
        def of_kernel(index: int) -> Any:
            if (kind, index) not in table:
                return None
            return table[kind, index].copy() if kind == "length" and self.anisotropic else float(table[kind, index][0])

        return of_kernel(0) if kind == "nugget" or len(self._process.kernels) == 1 else (of_kernel(0), of_kernel(1))

    def _fitted(self) -> Process:
        if not hasattr(self, "_process"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet: call fit first")
        return self._process

    def _targets(self, X: ArrayLike, covariates: Optional[ArrayLike]) -> tuple[Array, Array]:
        width = self._fitted().covariates.shape[1]
        points = _as_inputs(X)
        if points.shape[1] != self.n_features_in_:
            raise ValueError(f"X has {points.shape[1]} features, but {type(self).__name__} is expecting {self.n_features_in_} "
                             "features as input")
        table = _as_covariates(covariates, len(points))
        if table.shape[1] != width:
            raise ValueError(f"the model was fitted with {width} covariates, but is given {table.shape[1]}")
        for now, fitted in (_column_names(X), getattr(self, "feature_names_in_", None)), (_column_names(covariates), self._covariate_names):
            if now is not None and fitted is not None and now != list(fitted):
                raise ValueError(f"the columns are {now}, but the model was fitted to {list(fitted)}")
        return points, table

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False, covariates: Optional[ArrayLike] = None) -> Array:
        ...

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True, "exact"], covariates: Optional[ArrayLike] = None) -> tuple[Array, Array]:
        ...

    def predict(self, X: ArrayLike, return_std: Union[bool, Literal["exact"]] = False,
                covariates: Optional[ArrayLike] = None) -> Union[Array, tuple[Array, Array]]:
        """The conditional mean of trend plus field at the rows of `X`; with `return_std`, also its standard deviation.

        The deviation leaves out the nugget: that of a new measurement is ``sqrt(std**2 + nugget_)``. It is within 2% of the exact
        one, which ``return_std="exact"`` finds by one solve for each row.
        """
        points, table = self._targets(X, covariates)
        if isinstance(return_std, str) and return_std != "exact":
            raise ValueError(f"return_std must be True, False or 'exact', not {return_std!r}")
        means, deviations = run(lambda: self._process.predict(points, table, bool(return_std), return_std == "exact"), self.n_jobs)
        return (means, deviations) if return_std else means

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Seed = None, covariates: Optional[ArrayLike] = None) -> Array:
        """Draws trend plus field at the rows of `X`, given the data. The result has shape (len(X), n_samples)."""
        points, table = self._targets(X, covariates)
        count, seed = positive_integer(n_samples, "n_samples"), _seed(random_state)
        return run(lambda: self._process.sample(points, table, count, seed), self.n_jobs)

    def log_marginal_likelihood(self) -> float:
        """The log likelihood of the data at the parameters in use and the best trend, or the restricted one."""
        return run(self._fitted().log_likelihood, self.n_jobs)[0]

    @property
    def log_marginal_likelihood_error_(self) -> float:
        """The standard error of `log_marginal_likelihood()`, whose determinant is estimated beyond the dense limit."""
        return run(self._fitted().log_likelihood, self.n_jobs)[1]
