"""Gaussian-process regression in scikit-learn's manner."""
from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Optional, Union, overload

import numpy as np
from numpy.typing import ArrayLike

from ._checks import AccuracyWarning, Array, finite_array, number, one_or_each, positive_integer
from ._gp import Key, Process
from ._regressor_base import NotFittedError, Regressor
from ._regressor_columns import Columns
from ._regressor_kernels import Translation, is_kernel_object, or_default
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


def _as_noises(noise: Optional[ArrayLike], values: Array) -> Sequence[Array]:
    table = finite_array(0 if noise is None else noise, "noise")
    rows = table.T if table.shape == values.T.shape else one_or_each(table, values.shape[1], "noise")
    return list(np.ascontiguousarray(np.broadcast_to(rows, values.shape)))


def _stacked(results: Sequence[Array], axis: int = -1) -> Array:
    """Several outputs get an axis."""
    return results[0] if len(results) == 1 else np.stack(results, axis)


def _one_or_all(results: list[Any]) -> Any:
    return results[0] if len(results) == 1 else results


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

    return of_kernel(0) if kind == "nugget" or len(process.kernels) == 1 else tuple(map(of_kernel, range(len(process.kernels))))


def _attributes_of(process: Process) -> dict[str, Any]:
    """Those of a fitted regressor. This makes the solve."""
    (values, errors), (coefficients, coefficient_errors) = process.estimates(), process.trend_coefficients()
    implied = {("smoothness", index): np.array([_SMOOTHNESS_BY_NAME[name]])
               for index, name in enumerate(process.kernels) if name in _SMOOTHNESS_BY_NAME}
    standard_errors = {kind: _in_users_form(process, kind, errors) for kind in _KINDS if any(key[0] == kind for key in errors)}
    if process.anisotropy == "as_set":  # under a kernel object, whose fit is not this process's
        standard_errors = {}
    copies, skipped = process.row_counts()
    return {**{kind + "_": _in_users_form(process, kind, {**values, **implied}) for kind in _KINDS}, "trend_coefficients_": coefficients,
            "standard_errors_": {**standard_errors, "trend_coefficients": coefficient_errors}, "n_copies_": copies, "n_skipped_": skipped}


class GaussianProcessRegressor(Regressor):
    """Exact Gaussian-process regression (kriging), in time and memory that grow linearly with the data.

    The model is ``y = trend + field + noise``. The trend is found by generalized least squares, the field has the covariance
    ``variance * kernel(distance / length)``, and the noise has the variance `nugget`.

    Parameters
    ----------
    kernel : str, a pair of str, or a kernel of scikit-learn
        "exponential", "matern32", "matern52", "gaussian", "matern" or another covariance of the library. A pair is their sum;
        `length`, `variance`, `smoothness` and `angle` are then pairs too. A kernel object is a sum of constant, RBF, Matern, rational
        quadratic and white kernels, each perhaps times constants; it holds its own parameters, and None is scikit-learn's default.
    length, variance, nugget : float, optional
        Where the fit starts, or the values to keep without `optimize`. What is not given is always fitted. `length` may give one for
        each coordinate.
    smoothness : float, optional
        That of "matern", or the parameter of another kernel that has one. It is fitted unless it is given.
    trend : {"auto", "constant", "linear", "none"}
        By default a constant, but none under a kernel object.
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
    transform_y : {None, "log"}
        With "log" the model is one of the logarithms of `y`. Predictions, deviations and samples stay in the units of `y`.
    period, season : float, a sequence with one for each coordinate, or a dict by columns, optional
        The field repeats with a period. With a season it nearly does, and has a further length for that pattern. 0 is none.
    alpha : float or array, optional
        A variance of the noise that is not fitted. By default 0, or 1e-10 under a kernel object.
    normalize_y : bool
        Whether `y` is shifted and scaled to a mean of 0 and a variance of 1. The parameters and `alpha` are then in those units,
        and the `noise` of `fit` stays in those of `y`.
    optimizer, n_restarts_optimizer, random_state
        As in scikit-learn, for a kernel object. By default the library's fit finds the maximum.
    copy_X_train : bool
        Has no effect: the data are always copied.
    n_jobs : int, optional
        The number of threads, or -1 for all cores. By default OMP_NUM_THREADS; without it all cores, or one under mpiexec.
    verbose : bool
        Whether progress is printed to the standard error.
    device : {"cpu", "cuda", "auto"}
        Where the heavy steps run. "cuda" raises if no GPU is usable, and "auto" then takes the host.

    Attributes
    ----------
    length_, variance_, nugget_, smoothness_, angle_
        The parameters in use, in the form that the constructor takes; None where the model has none. With several outputs, these
        and the next three are lists, with an item for each.
    kernel_
        The fitted kernel object, if one was given. Several outputs share it.
    n_copies_, n_skipped_ : int
        The rows that were left out as copies, and for a mark.
    trend_coefficients_ : array
        The trend at the middle of the data's extent, its slopes, and the factors of the covariates. The first is taken with each
        covariate at the middle of its range.
    standard_errors_ : dict
        Of each of those, by its name without the last underscore: 0 if it was not fitted, and infinite if the data do not determine it.
        Under a kernel object only the trend has them.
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
    kernel_: Any

    def __init__(self, kernel: Any = "matern32", length: Any = None, variance: Any = None,
                 nugget: Optional[float] = None, smoothness: Any = None, trend: Optional[str] = "auto",
                 anisotropic: Union[bool, Literal["auto", "rotated"]] = "auto", geographic: bool = False, optimize: bool = True, *,
                 angle: Any = None, fixed: Sequence[str] = (), restricted: bool = False,
                 covariate_columns: Optional[Sequence[Union[int, str]]] = None, keep_copies: bool = False,
                 marks: Literal["refuse", "skip", "keep"] = "refuse", transform_y: Optional[str] = None, period: Any = None,
                 season: Any = None, alpha: Optional[ArrayLike] = None, normalize_y: bool = False, optimizer: Any = "fmin_l_bfgs_b",
                 n_restarts_optimizer: int = 0, random_state: Any = None, n_jobs: Optional[int] = None, verbose: bool = False,
                 device: str = "cpu", copy_X_train: bool = True) -> None:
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
        self.transform_y = transform_y
        self.period = period
        self.season = season
        self.alpha = alpha
        self.normalize_y = normalize_y
        self.optimizer = optimizer
        self.n_restarts_optimizer = n_restarts_optimizer
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.device = device
        self.copy_X_train = copy_X_train

    def __setstate__(self, state: dict[str, Any]) -> None:
        getattr(super(), "__setstate__", self.__dict__.update)(state if "marks" in state else from_release_2(state))

    def _run(self, work: Callable[[], Result]) -> Result:
        return run(work, self.n_jobs, self.device)

    def _kernels(self) -> list[str]:
        kernels = list(self.kernel) if isinstance(self.kernel, (list, tuple)) else [self.kernel]
        if len(kernels) not in (1, 2) or not all(isinstance(kernel, str) for kernel in kernels):
            raise ValueError(f"kernel must be a name such as 'matern32', a pair of names or a kernel of scikit-learn, not {self.kernel!r}")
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
            warnings.warn("with anisotropic=False the columns beside longitude and latitude are in kilometres", UserWarning, stacklevel=4)
        return chosen

    def _alpha(self, values: Array) -> Array:
        alpha = finite_array((1e-10 if is_kernel_object(self.kernel) else 0) if self.alpha is None else self.alpha, "alpha")
        if alpha.shape not in ((), (1,), values.shape[1:]):
            raise ValueError(f"alpha must be a scalar or an array with same number of entries as y, not of shape {alpha.shape}")
        if np.any(alpha < 0):
            raise ValueError("alpha is a variance, and must not be negative")
        return alpha

    def _translate(self, points: Array, nugget: float) -> Optional[Translation]:
        if not is_kernel_object(self.kernel):
            if self.optimizer != "fmin_l_bfgs_b" or self.n_restarts_optimizer != 0:
                raise ValueError("optimizer and n_restarts_optimizer need a kernel object; optimize=False keeps the given parameters")
            return None
        for name in (name for name in _KINDS if getattr(self, name) is not None):
            raise ValueError(f"{name} is given, but a kernel object holds its own parameters")
        if self.anisotropic != "auto" or len(self.fixed or ()):
            raise ValueError("a kernel object says itself which parameters are fixed and how many lengths it has")
        return Translation.of(or_default(self.kernel), points, nugget)

    def _process(self, columns: Columns, points: Array, table: Array, translation: Optional[Translation]) -> Process:
        """The model, with ones for values."""
        kernels = translation.names if translation else self._kernels()
        given = translation.parameters(translation.kernel) if translation else self._given_parameters(kernels)
        trend = ("none" if translation else "constant") if self.trend == "auto" else "none" if self.trend is None else self.trend
        if np.isscalar(self.season) and len(columns.coordinates) > 1:
            raise ValueError("with several coordinates, season must say which has it, as in season={'time': 365.25}")
        return Process(kernels, trend, "as_set" if translation else self._anisotropy(columns, given), columns.geographic,
                       _flag(self.restricted, "restricted"), bool(self.verbose), given, points, np.ones(len(points)), None, table,
                       _flag(self.keep_copies, "keep_copies"), self.marks, self.transform_y or "none",
                       columns.along_coordinates(self.period, "period"), columns.along_coordinates(self.season, "season"))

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
        values = _as_values(y, len(points))
        alpha = self._alpha(values)
        translation = self._translate(points, alpha.min())
        if translation and not translation.has_white_noise:
            alpha = alpha - alpha.min()  # which is the nugget
        form = self._process(columns, points, table, translation)
        processes = [replace(form, values=output, noise=variances) for output, variances in zip(values, _as_noises(noise, values))]
        if _flag(self.normalize_y, "normalize_y"):
            if form.transform != "none":
                raise ValueError("normalize_y cannot be combined with transform_y")
            processes = self._run(lambda: [process.normalized() for process in processes])
        processes = [replace(process, noise=process.noise + alpha) for process in processes]
        fixed = set() if translation else self._fixed_parameters(form.parameters)
        if hasattr(self, "_is_of_release_2"):
            for process in processes:
                keep_trend_in_degrees(process, columns)
            fixed = fixed if self.optimize else set(self._run(processes[0].estimates)[0])

        if translation:
            optimizer = self.optimizer if _flag(self.optimize, "optimize") else None
            kernel, processes = translation.fit(processes, optimizer, self.n_restarts_optimizer, self.random_state, self._run)
        signals, outcomes = zip(*self._run(lambda: [(bool(translation) or one.fit(fixed), _attributes_of(one)) for one in processes]))
        self._processes, self._columns, self._translation = processes, columns, translation
        self.__dict__.pop("kernel_", None)
        if translation:
            self.kernel_ = kernel
        for name in outcomes[0]:
            setattr(self, name, _one_or_all([outcome[name] for outcome in outcomes]))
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

    def _aimed(self, X: ArrayLike, covariates: Optional[ArrayLike], cell: Any, include_noise: bool,
               work: Callable[[Process, int], tuple[Any, ...]]) -> Callable[[Process], tuple[Any, ...]]:
        """Work on a process, given the number of its targets, which are set first."""
        self._fitted()
        points, table = self._columns.split(X, covariates, type(self).__name__)
        sides = self._columns.along_coordinates(cell, "cell")
        with_nugget = bool(include_noise) or (self._translation is not None and self._translation.has_white_noise and sides is None)

        def aim_and_work(process: Process) -> tuple[Any, ...]:
            process.aim(points, table, sides, with_nugget)
            return work(process, len(points))

        return aim_and_work

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False, covariates: Optional[ArrayLike] = None, *,
                return_cov: Literal[False] = False, include_noise: bool = False, cell: Any = None) -> Array:
        ...

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True, "exact"], covariates: Optional[ArrayLike] = None, *,
                include_noise: bool = False, cell: Any = None) -> tuple[Array, Array]:
        ...

    @overload
    def predict(self, X: ArrayLike, *, covariates: Optional[ArrayLike] = None, return_cov: Literal[True],
                include_noise: bool = False, cell: Any = None) -> tuple[Array, Array]:
        ...

    def predict(self, X: ArrayLike, return_std: Union[bool, Literal["exact"]] = False, covariates: Optional[ArrayLike] = None, *,
                return_cov: bool = False, include_noise: bool = False, cell: Any = None) -> Any:
        """The conditional mean of trend plus field at the rows of `X`, and its standard deviation or its covariance if asked.

        The deviation is within 2% of the exact one. That, with ``return_std="exact"``, and the covariance take one solve for each
        row. `include_noise` adds the nugget, as for new measurements; a WhiteKernel always counts. With the sides of a `cell`, given
        like a period, each row stands for the mean over that box around it. Several outputs go along a last axis.
        Before a fit, a kernel object gives its prior.
        """
        if isinstance(return_std, str) and return_std != "exact":
            raise ValueError(f"return_std must be True, False or 'exact', not {return_std!r}")
        if return_std and return_cov:
            raise _BothAskedError("At most one of return_std or return_cov can be requested.")

        def of_output(process: Process, count: int) -> tuple[Array, ...]:
            spread = [process.covariance(count)] if return_cov else [process.deviations(count, return_std == "exact")] if return_std else []
            return (process.means(count), *spread)

        is_plain = not self.geographic and all(one is None for one in (cell, self.transform_y, self.period, self.season,
                                                                       self.covariate_columns))
        if not hasattr(self, "_processes") and is_kernel_object(self.kernel) and is_plain:
            kernel, points = or_default(self.kernel), finite_array(X, "X")
            results: tuple[Any, ...] = np.zeros(len(points)), kernel(points) if return_cov else np.sqrt(kernel.diag(points))
        else:
            results = self._for_each_output(self._aimed(X, covariates, cell, include_noise, of_output))
        return results if return_std or return_cov else results[0]

    def predict_region(self, X: ArrayLike, covariates: Optional[ArrayLike] = None, *, cell: Any = None,
                       weights: Optional[ArrayLike] = None) -> tuple[Any, Any]:
        """The conditional mean and standard deviation of the average over the rows of `X`, or over their cells.

        Without `weights` the rows count alike, or on the sphere by the cosine of their latitude.
        """
        def of_output(process: Process, count: int) -> tuple[Array, Array]:
            return process.region(None if weights is None else np.full(count, one_or_each(weights, count, "weights")))

        mean, deviation = self._for_each_output(self._aimed(X, covariates, cell, False, of_output))
        return mean, deviation

    def interval(self, mean: ArrayLike, std: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """The ends of the central intervals of predictions: normal ones, or lognormal ones under ``transform_y="log"``."""
        means, deviations = (np.array(one, dtype=float, order="C") for one in np.broadcast_arrays(mean, std))
        if not 0 < number(level, "level") < 1:
            raise ValueError(f"level must lie between 0 and 1, but is {level}")
        process = self._fitted()[0]
        lower, upper = self._run(lambda: [process.quantiles(means, deviations, (1 + side * level) / 2) for side in (-1, 1)])
        return lower, upper

    def leave_one_out(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of each measurement given all the others, noise included.

        The parameters stay as they were fitted. A row leaves together with its copies, and a skipped one gets NaN.
        """
        means, deviations = self._for_each_output(Process.cross_validate)
        return means, deviations

    def cross_validate(self, folds: Union[int, ArrayLike] = 10, *, block: float = 0, random_state: Seed = 0) -> tuple[Array, Array]:
        """Like `leave_one_out`, but each measurement is given those of the other folds.

        `folds` is their number, or a label for each row. With a side of a `block`, whole cubes are dealt to the folds, and not rows.
        """
        first = self._fitted()[0]
        if np.ndim(folds) == 0:
            count, side, seed = positive_integer(folds, "folds"), number(block, "block"), _seed(random_state)
            numbers = self._run(lambda: first.make_folds(count, side, seed))
        elif np.shape(folds) == first.values.shape and block == 0:
            numbers = np.unique(np.asarray(folds), return_inverse=True)[1]
        else:
            raise ValueError(f"folds must be a number, or without block a label for each of the {len(first.values)} rows")
        means, deviations = self._for_each_output(lambda process: process.cross_validate(numbers))
        return means, deviations

    def validation_scores(self, mean: ArrayLike, std: ArrayLike) -> Any:
        """A dict of the scores of the results of `leave_one_out` or `cross_validate`; for several outputs, a list of them."""
        processes = self._fitted()
        shape = _stacked([process.values for process in processes]).shape
        if np.shape(mean) != shape or np.shape(std) != shape:
            raise ValueError(f"mean and std must have the shape of y, {shape}")
        means, deviations = (np.atleast_2d(np.asarray(one, dtype=float).T) for one in (mean, std))
        return _one_or_all(self._run(lambda: list(map(Process.scores, processes, means, deviations))))

    def variogram(self, bins: int = 20) -> Any:
        """A dict of each bin's mean distance, semivariance of the data and of the model, and pairs; for several outputs, a list."""
        processes, count = self._fitted(), positive_integer(bins, "bins")
        return _one_or_all(self._run(lambda: [process.variogram(count) for process in processes]))

    def _sample_before_fit(self, X: ArrayLike, count: int, seed: int, include_noise: bool) -> Array:
        columns = Columns.of(X, None, self.covariate_columns, _flag(self.geographic, "geographic"))
        points = columns.split(X, None, type(self).__name__)[0]
        if len(points) == 0:
            return np.zeros((0, count))
        translation = self._translate(points, 0)
        if not translation and (self.length is None or self.variance is None):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet: call fit first, or give length and variance for the prior")
        if include_noise and not translation and self.nugget is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet: call fit first, or give the nugget for include_noise")
        process = replace(self._process(columns, points[:1], points[:1, :0], translation), trend="none")
        process.parameters.setdefault(("nugget", 0), np.zeros(1))

        def work() -> Array:
            process.aim(points, points[:, :0], None, bool(include_noise) or translation is not None)
            return process.sample(len(points), count, seed, True)

        return self._run(work)

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Union[Seed, Literal["auto"]] = "auto",
                 covariates: Optional[ArrayLike] = None, *, include_noise: bool = False, cell: Any = None, prior: bool = False) -> Array:
        """Draws trend plus field at the rows of `X`, given the data. The shape is (len(X), n_samples), with several outputs between.

        Before a fit, or with `prior`, it draws the field alone, without regard to any data. By default each call gives other draws,
        but under a kernel object the seed is 0, as in scikit-learn.
        """
        draws = positive_integer(n_samples, "n_samples")
        seed = _seed((0 if is_kernel_object(self.kernel) else None) if random_state == "auto" else random_state)
        if not hasattr(self, "_processes") and cell is None:
            return self._sample_before_fit(X, draws, seed, include_noise)
        seeds = (seed ^ output for output in range(len(self._fitted())))
        work = self._aimed(X, covariates, cell, include_noise, lambda process, count: (process.sample(count, draws, next(seeds), prior),))
        return _stacked(self._run(lambda: [work(process)[0] for process in self._processes]), axis=1)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: Optional[ArrayLike] = None, covariates: Optional[ArrayLike] = None) -> float:
        """The coefficient of determination, R^2, averaged over the outputs. Under ``marks="skip"`` rows with a mark do not count."""
        processes = self._fitted()
        points, table = self._columns.split(X, covariates, type(self).__name__)
        outputs = _as_values(y, len(points))
        if len(outputs) != len(processes):
            raise ValueError(f"y has {len(outputs)} outputs, but the model was fitted to {len(processes)}")
        weights = np.full(len(points), one_or_each(1 if sample_weight is None else sample_weight, len(points), "sample_weight"))

        def of_output(process: Process, values: Array) -> float:
            sound = process.unmarked(points, table, values)
            process.aim(points[sound], table[sound])
            guesses = process.means(sound.sum()), np.average(values[sound], weights=weights[sound])
            error, spread = (np.average((values[sound] - guess)**2, weights=weights[sound]) for guess in guesses)
            return float(1 - error / spread) if spread > 0 else float(error == 0)

        return float(np.mean(self._run(lambda: list(map(of_output, processes, outputs)))))

    def log_marginal_likelihood(self, theta: Optional[ArrayLike] = None, eval_gradient: bool = False, clone_kernel: bool = True) -> Any:
        """The log likelihood of the data at the parameters in use and the best trend, or the restricted one; summed over the outputs.

        Under a kernel object it may be that at another `theta`, with its gradient. Without `clone_kernel`, `kernel_` takes that theta.
        """
        processes, translation = self._fitted(), self._translation
        if theta is None:
            if eval_gradient:
                raise ValueError("Gradient can only be evaluated for theta!=None")
            return float(np.sum(self._for_each_output(Process.log_likelihood)[0]))
        if translation is None:
            raise ValueError("theta needs a kernel object")
        kernel = self.kernel_.clone_with_theta(np.ravel(theta))
        if not clone_kernel:
            self.kernel_.theta = np.ravel(theta)
        value, gradient = self._run(partial(translation.log_likelihood, kernel, processes, eval_gradient))
        return (value, gradient) if eval_gradient else value

    @property
    def log_marginal_likelihood_value_(self) -> float:
        """scikit-learn's name for `log_marginal_likelihood()`."""
        return float(self.log_marginal_likelihood())

    @property
    def log_marginal_likelihood_error_(self) -> float:
        """The standard error of `log_marginal_likelihood()`, whose determinant is estimated beyond the dense limit."""
        return float(np.sum(self._for_each_output(Process.log_likelihood)[1]))  # the outputs share their probes
