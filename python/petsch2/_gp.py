"""PetscH2GP on NumPy arrays. Its methods must be called inside `_runtime.run`."""
import ctypes
import sys
from dataclasses import dataclass, replace
from typing import Any, Optional

import numpy as np

from ._checks import Array, SolveError
from ._library import Int, Real, names, number
from ._runtime import Object, call, callback
from ._startup import COMM_SELF

Key = tuple[str, int]  # a kind of parameter, and its kernel

_ENDINGS = "converged", "stalled", "no signal"  # of PetscH2GPFitResult
_SCORES = "points", "mae", "rmse", "crps", "coverage", "standardized_rmse"  # of PetscH2GPScoreType
_DECIDE = -1
_MARK = 1e30  # of a missing value


def find_longitude_latitude(columns: list[str]) -> tuple[int, int]:
    """Their places among these names."""
    longitude, latitude = Int(), Int()
    call("PetscH2GPFindLongitudeLatitude", ",".join(name.replace(",", " ") for name in columns), ctypes.byref(longitude),
         ctypes.byref(latitude))
    return longitude.value, latitude.value


@dataclass
class Process:
    """A model with its data. It pickles without the library's object, which is made again when it is needed."""

    kernels: list[str]
    trend: str
    anisotropy: str
    geographic: bool
    restricted: bool
    verbose: bool
    parameters: dict[Key, Array]
    points: Array
    values: Array
    noise: Optional[Array]
    covariates: Array
    keep_copies: bool
    marks: str
    transform: str = "none"
    periods: Optional[Array] = None
    seasons: Optional[Array] = None
    bounds: Optional[dict[Key, Array]] = None  # with a row of the lower and the upper one for each value
    shift: float = 0  # the user's values are shift + scale * values
    scale: float = 1
    _object: Optional[Object] = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_object": None}

    @property
    def gp(self) -> Object:
        self._object = self._object or self._create()
        return self._object

    def _create(self) -> Object:
        gp = Object("PetscH2GP", "PetscH2GPCreate", COMM_SELF)
        kernels = np.array([number("MatH2KernelTypes", kernel, "kernel") for kernel in self.kernels], dtype=np.intc)
        call("PetscH2GPSetKernels", gp, Int(len(kernels)), kernels)
        call("PetscH2GPSetTrend", gp, number("PetscH2GPTrends", self.trend, "trend"))
        call("PetscH2GPSetAnisotropy", gp, number("PetscH2GPAnisotropies", self.anisotropy, "anisotropy"))
        call("PetscH2GPSetGeographic", gp, self.geographic)
        call("PetscH2GPSetRestricted", gp, self.restricted)
        call("PetscH2GPSetKeepCopies", gp, self.keep_copies)
        call("PetscH2GPSetMarks", gp, number("PetscH2GPMarksNames", self.marks, "marks"))
        call("PetscH2GPSetTransform", gp, number("PetscH2GPTransforms", self.transform, "transform"))
        for setter, sizes in ("PetscH2GPSetPeriods", self.periods), ("PetscH2GPSetSeasons", self.seasons):
            call(setter, gp, Int(0 if sizes is None else len(sizes)), sizes)
        for key, pairs in (self.bounds or {}).items():
            call("PetscH2GPSetBounds", gp, *_name(key), Int(len(pairs)), pairs[:, 0].copy(), pairs[:, 1].copy())
        call("PetscH2GPSetData", gp, *map(Int, self.points.shape), self.points, self.values, self.noise, Int(self.covariates.shape[1]),
             self.covariates if self.covariates.size else None)
        for key, values in self.parameters.items():
            call("PetscH2GPSetParameter", gp, *_name(key), Int(values.size), values)
        call("PetscH2GPSetFromOptions", gp)
        for key in self.parameters:
            count = Int()
            call("PetscH2GPGetParameter", gp, *_name(key), ctypes.byref(count), None, None)
            if count.value == 0:
                raise ValueError(f"{key[0]} is given, but this model has none")
        call("PetscH2GPGetRowCounts", gp, ctypes.byref(Int()), None)  # so that the library does not print it
        gp.borrowed.append(callback(_Progress(self.verbose), ctypes.c_void_p, ctypes.c_int, Real, ctypes.c_char_p, ctypes.c_void_p))
        call("PetscH2GPSetMonitor", gp, gp.borrowed[-1], None)
        return gp

    def row_counts(self) -> tuple[int, int]:
        """Of the copies, and of the rows that are skipped."""
        copies, skipped = Int(), Int()
        call("PetscH2GPGetRowCounts", self.gp, ctypes.byref(copies), ctypes.byref(skipped))
        return copies.value, skipped.value

    def originals(self) -> Array:
        """The row that counts for each, or -1."""
        rows = np.zeros(len(self.values), dtype=Int)
        call("PetscH2GPGetOriginals", self.gp, rows)
        return rows

    def normalized(self) -> "Process":
        """With values of mean 0 and deviation 1, as far as they vary."""
        is_sound = self.originals() >= 0
        shift, scale = self.values[is_sound].mean(), self.values[is_sound].std()
        scale = scale if scale > 10 * np.finfo(float).eps * abs(shift) else 1.0
        return replace(self, values=np.where(is_sound, (self.values - shift) / scale, _MARK),
                       noise=None if self.noise is None else self.noise / scale**2, shift=shift, scale=scale, _object=None)

    def _in_users_units(self, means: Array, deviations: Array) -> tuple[Array, Array]:
        return self.shift + self.scale * means, self.scale * deviations

    def unmarked(self, points: Array, covariates: Array, values: Array) -> Array:
        """Which of some further rows hold no mark of a missing value, as judged beside the data."""
        own = np.column_stack([self.points, self.covariates, self.shift + self.scale * self.values])
        table = np.vstack([np.column_stack([points, covariates, values]), own])
        sound, count, rows = np.ones(len(table), dtype=bool), Int(), np.zeros(len(table), dtype=Int)
        for column in table.T[:0] if self.marks.lower() == "keep" else table.T:
            call("PetscH2GPFindMarks", Int(len(table)), column.copy(), ctypes.byref(count), rows)
            sound[rows[:count.value]] = False
        if self.marks.lower() == "refuse" and not sound[:len(values)].all():
            raise ValueError(f"row {sound.argmin()} holds a customary mark of a missing value: choose marks='skip' or marks='keep'")
        return sound[:len(values)]

    def climb(self, fixed: set[Key]) -> str:
        """Fits the other parameters, and tells how that ended."""
        for key in fixed:
            call("PetscH2GPSetFixed", self.gp, *_name(key), True)
        result = ctypes.c_int()
        call("PetscH2GPFit", self.gp, ctypes.byref(result), None)
        if _ENDINGS[result.value] != "no signal":
            self.parameters = self.estimates()[0]
        return _ENDINGS[result.value]

    def fit(self, fixed: set[Key]) -> bool:
        """False if there is nothing to fit."""
        ending = self.climb(fixed)
        if ending == "stalled":
            raise SolveError("the fit stalled short of a maximum of the likelihood: give starting values, or fix a parameter")
        return ending == "converged"

    def estimates(self) -> tuple[dict[Key, Array], dict[Key, Array]]:
        """The parameters as the library has them, and their standard errors."""
        found = {}
        for kind in names("PetscH2GPParameters"):
            for kernel in range(1 if kind == "nugget" else len(self.kernels)):
                count, values, errors = Int(), np.zeros(2 * self.points.shape[1]), np.zeros(2 * self.points.shape[1])
                call("PetscH2GPGetParameter", self.gp, *_name((kind, kernel)), ctypes.byref(count), values, errors)
                if count.value:
                    found[kind, kernel] = values[:count.value], errors[:count.value]
        return {key: values for key, (values, _) in found.items()}, {key: errors for key, (_, errors) in found.items()}

    def trend_coefficients(self) -> tuple[Array, Array]:
        count, most = Int(), 2 + self.points.shape[1] + self.covariates.shape[1]
        values, errors = np.zeros(most), np.zeros(most)
        call("PetscH2GPGetTrendCoefficients", self.gp, ctypes.byref(count), values, errors)
        return values[:count.value], errors[:count.value]

    def log_likelihood(self) -> tuple[float, float]:
        """With its standard error, which is half the log-determinant's."""
        value, error = Real(), Real()
        call("PetscH2GPGetLogLikelihood", self.gp, ctypes.byref(value), None, ctypes.byref(error))
        return value.value, error.value / 2

    def gradient(self, key: Key) -> Array:
        """Of the log likelihood, by a parameter that is given."""
        derivatives = np.zeros(self.parameters[key].size)
        call("PetscH2GPGetGradient", self.gp, *_name(key), derivatives, None)
        return derivatives

    def aim(self, points: Array, covariates: Array, cell: Optional[Array] = None, with_nugget: bool = False) -> None:
        """Sets the targets of the methods that take their `count`."""
        call("PetscH2GPSetTargets", self.gp, Int(len(points)), points, covariates if covariates.size else None)
        call("PetscH2GPSetCells", self.gp, Int(0 if cell is None else len(cell)), cell, Int(_DECIDE))
        call("PetscH2GPSetIncludeNugget", self.gp, with_nugget)

    def means(self, count: int) -> Array:
        means = np.zeros(count)
        call("PetscH2GPGetMeans", self.gp, means)
        return self.shift + self.scale * means

    def deviations(self, count: int, exact: bool) -> Array:
        spreads = np.zeros(count)
        call("PetscH2GPGetDeviations", self.gp, int(exact), spreads)
        return self.scale * spreads

    def covariance(self, count: int) -> Array:
        matrix = np.zeros((count, count))
        call("PetscH2GPGetCovariance", self.gp, matrix)
        return self.scale**2 * matrix

    def sample(self, count: int, draws: int, seed: int, is_prior: bool) -> Array:
        samples = np.zeros((draws, count))
        call("PetscH2GPSamplePrior" if is_prior else "PetscH2GPSample", self.gp, Int(seed), Int(draws), samples)
        return self.shift + self.scale * samples.T

    def region(self, weights: Optional[Array]) -> tuple[Array, Array]:
        mean, deviation = np.zeros(()), np.zeros(())
        call("PetscH2GPGetRegionMean", self.gp, weights, mean, deviation)
        return self._in_users_units(mean, deviation)

    def quantiles(self, means: Array, deviations: Array, probability: float) -> Array:
        quantiles = np.zeros(means.shape)
        call("PetscH2GPFindQuantiles", self.gp, Int(means.size), means, deviations, Real(probability), quantiles)
        return quantiles

    def make_folds(self, count: int, side: float, seed: int) -> Array:
        folds = np.zeros(len(self.values), dtype=Int)
        call("PetscH2GPMakeFolds", self.gp, Int(count), Real(side), Int(seed), folds)
        return folds

    def cross_validate(self, folds: Optional[Array] = None) -> tuple[Array, Array]:
        """Without folds, each row is left out alone."""
        means, deviations = np.zeros(len(self.values)), np.zeros(len(self.values))
        if folds is None:
            call("PetscH2GPLeaveOneOut", self.gp, means, deviations)
        else:
            call("PetscH2GPCrossValidate", self.gp, folds.astype(Int), means, deviations)
        return self._in_users_units(means, deviations)

    def scores(self, means: Array, deviations: Array) -> dict[str, float]:
        """Of predictions of the data, whose copies do not count."""
        counted, scores = self.originals() == np.arange(len(means)), np.zeros(len(_SCORES))
        call("PetscH2GPScore", self.gp, Int(counted.sum()), self.shift + self.scale * self.values[counted], means[counted],
             deviations[counted], scores, None)
        return dict(zip(_SCORES, scores.tolist()))

    def variogram(self, bins: int) -> dict[str, Array]:
        pairs, distances, empirical, expected = np.zeros((4, bins))
        call("PetscH2GPGetVariogram", self.gp, Int(bins), None, pairs, distances, empirical, expected)
        return {"distance": distances, "semivariance": self.scale**2 * empirical, "model": self.scale**2 * expected, "pairs": pairs}


def _name(key: Key) -> tuple[int, Any]:
    return number("PetscH2GPParameters", key[0], "parameter"), Int(key[1])


class _Progress:
    """Prints each step of a fit, and each tenth of another phase. A silent one still lets Ctrl-C in."""

    def __init__(self, verbose: bool) -> None:
        self.verbose = verbose
        self.last = ""

    def __call__(self, gp: int, phase: int, fraction: float, step: Optional[bytes], context: int) -> None:
        detail = f": {step.decode()}" if step else f": {int(10 * fraction) * 10}%" if fraction >= 0 else ""
        line = names("PetscH2GPPhases")[phase] + detail
        if self.verbose and not self.last.startswith(line):
            print(line, file=sys.stderr, flush=True)
            self.last = line
