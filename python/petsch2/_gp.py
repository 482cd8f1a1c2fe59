"""PetscH2GP on NumPy arrays. Its methods must be called inside `_runtime.run`."""
import ctypes
import sys
from dataclasses import dataclass
from typing import Any, Optional

import numpy as np

from ._checks import Array, SolveError
from ._library import Int, Real, names, number
from ._runtime import Object, call, callback
from ._startup import COMM_SELF

Key = tuple[str, int]  # a kind of parameter, and its kernel

_STALLED, _NO_SIGNAL = 1, 2  # of PetscH2GPFitResult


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

    def unmarked(self, points: Array, covariates: Array, values: Array) -> Array:
        """Which of some further rows hold no mark of a missing value, as judged beside the data."""
        table = np.vstack([np.column_stack([points, covariates, values]), np.column_stack([self.points, self.covariates, self.values])])
        sound, count, rows = np.ones(len(table), dtype=bool), Int(), np.zeros(len(table), dtype=Int)
        for column in table.T[:0] if self.marks.lower() == "keep" else table.T:
            call("PetscH2GPFindMarks", Int(len(table)), column.copy(), ctypes.byref(count), rows)
            sound[rows[:count.value]] = False
        if self.marks.lower() == "refuse" and not sound[:len(values)].all():
            raise ValueError(f"row {sound.argmin()} holds a customary mark of a missing value: choose marks='skip' or marks='keep'")
        return sound[:len(values)]

    def fit(self, fixed: set[Key]) -> bool:
        """False if there is nothing to fit."""
        for key in fixed:
            call("PetscH2GPSetFixed", self.gp, *_name(key), True)
        result = ctypes.c_int()
        call("PetscH2GPFit", self.gp, ctypes.byref(result), None)
        if result.value == _STALLED:
            raise SolveError("the fit stalled short of a maximum of the likelihood: give starting values, or fix a parameter")
        if result.value != _NO_SIGNAL:
            self.parameters = self.estimates()[0]
        return result.value != _NO_SIGNAL

    def estimates(self) -> tuple[dict[Key, Array], dict[Key, Array]]:
        """The parameters as the library has them, and their standard errors."""
        found = {}
        for kind in names("PetscH2GPParameters"):
            for kernel in range(1 if kind == "nugget" else len(self.kernels)):
                count, values, errors = Int(), np.zeros(self.points.shape[1]), np.zeros(self.points.shape[1])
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

    def _set_targets(self, points: Array, covariates: Array) -> None:
        call("PetscH2GPSetTargets", self.gp, Int(len(points)), points, covariates if covariates.size else None)

    def predict(self, points: Array, covariates: Array) -> Array:
        means = np.zeros(len(points))
        self._set_targets(points, covariates)
        call("PetscH2GPGetMeans", self.gp, means)
        return means

    def deviations(self, count: int, exact: bool) -> Array:
        """At the targets of the last prediction."""
        spreads = np.zeros(count)
        call("PetscH2GPGetDeviations", self.gp, int(exact), spreads)
        return spreads

    def covariance(self, count: int) -> Array:
        """Between the targets of the last prediction."""
        matrix = np.zeros((count, count))
        call("PetscH2GPGetCovariance", self.gp, matrix)
        return matrix

    def leave_one_out(self) -> tuple[Array, Array]:
        means, deviations = np.zeros(len(self.values)), np.zeros(len(self.values))
        call("PetscH2GPLeaveOneOut", self.gp, means, deviations)
        return means, deviations

    def sample(self, points: Array, covariates: Array, count: int, seed: int) -> Array:
        samples = np.zeros((count, len(points)))
        self._set_targets(points, covariates)
        call("PetscH2GPSample", self.gp, Int(seed), Int(count), samples)
        return samples.T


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
