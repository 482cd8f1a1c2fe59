"""PetscH2GP on NumPy arrays. Its methods must be called inside `_runtime.run`."""
import ctypes
import sys
from dataclasses import dataclass
from typing import Any, Optional

import numpy as np

from ._checks import Array
from ._library import Int, Real, names, number
from ._runtime import Object, call, callback, get
from ._startup import COMM_SELF

Key = tuple[str, int]  # a kind of parameter, and its kernel

# By PetscH2GPFitResult
_SHORTFALLS = (None, "the fit stalled short of a maximum of the likelihood: give starting values, or fix a parameter",
               "nothing can be fitted, as y lies on the trend or all points coincide: the parameters and the deviations are guesses")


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
        call("PetscH2GPSetData", gp, *map(Int, self.points.shape), self.points, self.values, self.noise, Int(self.covariates.shape[1]),
             self.covariates if self.covariates.size else None)
        for key, values in self.parameters.items():
            call("PetscH2GPSetParameter", gp, *_name(key), Int(values.size), values)
            count = Int()
            call("PetscH2GPGetParameter", gp, *_name(key), ctypes.byref(count), None, None)
            if count.value == 0:
                raise ValueError(f"{key[0]} is given, but this model has none")
        call("PetscH2GPSetFromOptions", gp)
        gp.borrowed.append(callback(_Progress(self.verbose), ctypes.c_void_p, ctypes.c_int, Real, ctypes.c_char_p, ctypes.c_void_p))
        call("PetscH2GPSetMonitor", gp, gp.borrowed[-1], None)
        return gp

    def fit(self, fixed: set[Key]) -> Optional[str]:
        """Says why, if it does not reach a maximum."""
        for key in fixed:
            call("PetscH2GPSetFixed", self.gp, *_name(key), True)
        result = ctypes.c_int()
        call("PetscH2GPFit", self.gp, ctypes.byref(result), None)
        return _SHORTFALLS[result.value]

    def read_parameters(self) -> dict[Key, Array]:
        """Keeps the values that were set, guessed or fitted, and returns their standard errors."""
        found = {}
        for kind in names("PetscH2GPParameters"):
            for kernel in range(1 if kind == "nugget" else len(self.kernels)):
                count, values, errors = Int(), np.zeros(self.points.shape[1]), np.zeros(self.points.shape[1])
                call("PetscH2GPGetParameter", self.gp, *_name((kind, kernel)), ctypes.byref(count), values, errors)
                if count.value:
                    found[kind, kernel] = values[:count.value], errors[:count.value]
        self.parameters = {key: values for key, (values, _) in found.items()}
        return {key: errors for key, (_, errors) in found.items()}

    def exact_residual(self) -> float:
        call("PetscH2GPSolve", self.gp)
        return float(get("PetscH2GPGetSolveInfo", Real, self.gp, None, None))

    def trend_coefficients(self) -> tuple[Array, Array]:
        count, most = Int(), 1 + self.points.shape[1] + self.covariates.shape[1]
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

    def predict(self, points: Array, covariates: Array, deviations: bool, exact: bool) -> tuple[Array, Array]:
        means, spreads = np.zeros(len(points)), np.zeros(len(points) if deviations else 0)
        self._set_targets(points, covariates)
        call("PetscH2GPGetMeans", self.gp, means)
        if deviations:
            call("PetscH2GPGetDeviations", self.gp, int(exact), spreads)
        return means, spreads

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
