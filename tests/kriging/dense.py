"""Kriging with dense matrices, as the truth for ex4, and fields to try it on."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, cholesky
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Covariance:
    kernel: str
    lengths: tuple[float, ...]
    variance: float
    nugget: float

    def flags(self) -> str:
        return f"-kernel {self.kernel} -length {','.join(map(str, self.lengths))} -variance {self.variance} -nugget {self.nugget}"

    def numbers(self) -> Array:
        return np.array([*self.lengths, self.variance, self.nugget])

    def with_numbers(self, numbers: Array) -> "Covariance":
        return replace(self, lengths=tuple(numbers[:-2]), variance=numbers[-2], nugget=numbers[-1])

    def between(self, x: Array, y: Array) -> Array:
        s = cdist(x / np.array(self.lengths), y / np.array(self.lengths))
        k: Array
        if self.kernel == "gaussian":
            k = np.exp(-s * s / 2)
        elif self.kernel == "exponential":
            k = np.exp(-s)
        elif self.kernel == "matern32":
            k = (1 + 3**0.5 * s) * np.exp(-(3**0.5) * s)
        else:
            k = (1 + 5**0.5 * s + 5 * s * s / 3) * np.exp(-(5**0.5) * s)
        return self.variance * k

    def matrix(self, x: Array, noise: Array | None = None) -> Array:
        matrix = self.between(x, x)
        matrix[np.diag_indices(len(x))] += self.nugget + (np.zeros(len(x)) if noise is None else noise**2)
        return matrix


def trend_terms(coordinates: Array, trend: str = "constant") -> Array:
    terms = np.column_stack([np.ones(len(coordinates)), coordinates])
    return terms[:, : {"none": 0, "constant": 1, "linear": terms.shape[1]}[trend]]


def on_sphere(degrees: Array) -> Array:
    longitude, latitude = np.radians(degrees).T
    ring = 6371.0 * np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), 6371.0 * np.sin(latitude)])


class Kriging:
    """Universal kriging of the values y at x, with the trend terms F."""

    def __init__(self, covariance: Covariance, x: Array, y: Array, terms: Array, noise: Array | None = None) -> None:
        self.covariance, self.x = covariance, x
        self.factor = cho_factor(covariance.matrix(x, noise), overwrite_a=True, check_finite=False)
        self.solved_terms = terms if terms.size == 0 else cho_solve(self.factor, terms)
        self.trend_covariance = np.linalg.inv(terms.T @ self.solved_terms)
        self.beta = self.trend_covariance @ self.solved_terms.T @ y
        residual = y - terms @ self.beta
        self.weights = cho_solve(self.factor, residual)
        self.log_determinant = float(2 * np.log(np.diag(self.factor[0])).sum())
        self.log_likelihood = -float(residual @ self.weights + self.log_determinant + len(x) * np.log(2 * np.pi)) / 2

    def mean(self, targets: Array, terms: Array) -> Array:
        mean: Array = terms @ self.beta + self.covariance.between(targets, self.x) @ self.weights
        return mean

    def deviation(self, targets: Array, terms: Array) -> Array:
        k = self.covariance.between(self.x, targets)
        u = terms - k.T @ self.solved_terms
        variance = self.covariance.variance - (k * cho_solve(self.factor, k)).sum(0) + (u @ self.trend_covariance * u).sum(1)
        deviation: Array = np.sqrt(variance)
        return deviation


def best_covariance(start: Covariance, x: Array, y: Array, noise: Array | None = None) -> Covariance:
    """The maximum of the likelihood with a constant trend, by BFGS with the exact gradient tr((w w^T - A^-1) dA) / 2."""

    def loss(logs: Array) -> tuple[float, Array]:
        covariance = start.with_numbers(np.exp(logs))
        kriging = Kriging(covariance, x, y, trend_terms(x), noise)
        sensitivity = cho_solve(kriging.factor, np.eye(len(x))) - np.outer(kriging.weights, kriging.weights)
        here = covariance.between(x, x)
        longer = [start.with_numbers(np.exp(logs + 1e-7 * unit)) for unit in np.eye(len(logs))[:-2]]
        slopes = [np.vdot(sensitivity, other.between(x, x) - here) / 1e-7 for other in longer]
        return -kriging.log_likelihood, np.array([*slopes, np.vdot(sensitivity, here), covariance.nugget * np.trace(sensitivity)]) / 2

    logs = np.log(start.numbers())
    result = minimize(loss, logs, jac=True, method="L-BFGS-B", bounds=[(v - 2, v + 2) for v in logs], options={"gtol": 2e-3, "ftol": 0})
    assert np.abs(result.jac).max() < 1e-2, result
    return start.with_numbers(np.exp(result.x))


def draw(covariance: Covariance, x: Array, random: np.random.Generator, noise: Array | None = None) -> Array:
    values: Array = cholesky(covariance.matrix(x, noise), lower=True) @ random.standard_normal(len(x))
    return values


def draw_large(covariance: Covariance, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Exact values at random nodes of a fine grid on the unit square, by circulant embedding. For lengths up to about 0.1."""
    side = 1024
    offsets = np.minimum(np.arange(2 * side), 2 * side - np.arange(2 * side)) / side
    lags = np.stack(np.meshgrid(offsets, offsets, indexing="ij"), axis=-1).reshape(-1, 2)
    spectrum = np.fft.rfft2(covariance.between(lags, np.zeros((1, 2))).reshape(2 * side, 2 * side)).real
    assert spectrum.min() > -1e-3 * covariance.nugget
    field = np.fft.irfft2(np.sqrt(spectrum + covariance.nugget) * np.fft.rfft2(random.standard_normal((2 * side, 2 * side))))
    i, j = np.divmod(random.choice(side * side, count, replace=False), side)
    return np.column_stack([i, j]) / side, field[i, j]
