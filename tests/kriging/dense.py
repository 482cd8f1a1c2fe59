"""Kriging with dense matrices, as the truth for h2-krige, and fields to try it on."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.linalg import cho_factor, cho_solve, cholesky
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

Array = NDArray[np.float64]


def matern(s: Array, nu: float) -> Array:
    """By a spline in log s, since millions of Bessel functions take seconds."""
    logs = np.linspace(-30, 8, 20_000)
    z = (2 * nu) ** 0.5 * np.exp(logs)
    values: Array = CubicSpline(logs, 2 * (z / 2) ** nu * kv(nu, z) / gamma(nu))(np.log(np.clip(s, np.exp(-30), np.exp(8))))
    return np.where(s == 0, 1, values)


CORRELATIONS: dict[str, Callable[[Array, float], Array]] = {
    "gaussian": lambda s, p: np.exp(-s * s / 2),
    "exponential": lambda s, p: np.exp(-s),
    "matern32": lambda s, p: (1 + 3**0.5 * s) * np.exp(-(3**0.5) * s),
    "matern52": lambda s, p: (1 + 5**0.5 * s + 5 * s * s / 3) * np.exp(-(5**0.5) * s),
    "matern": matern,
    "rational_quadratic": lambda s, p: (1 + s * s / (2 * p)) ** -p,
    "inverse_multiquadric": lambda s, p: 1 / np.sqrt(1 + s * s),
    "inverse_quadratic": lambda s, p: 1 / (1 + s * s),
    "spherical": lambda s, p: np.maximum(1 - s, 0) ** 2 * (1 + s / 2),
    "wendland": lambda s, p: np.square(np.maximum(1 - s, 0) ** 2) * (1 + 4 * s),
}


@dataclass(frozen=True)
class Covariance:
    kernel: str
    length: tuple[float, ...]
    variance: float
    nugget: float
    smoothness: float | None = None
    angle: float | None = None

    def named(self) -> dict[str, Array]:
        """The parameters that it has, under the names of their flags."""
        return {name: np.atleast_1d(value) for name, value in asdict(self).items() if name != "kernel" and value is not None}

    def flags(self) -> str:
        return f"-kernel {self.kernel} " + " ".join(f"-{name} {','.join(map(str, values))}" for name, values in self.named().items())

    def numbers(self) -> Array:
        return np.concatenate(list(self.named().values()))

    def with_numbers(self, numbers: Array) -> "Covariance":
        count = len(self.length)
        return replace(self, length=tuple(numbers[:count]), **dict(zip(list(self.named())[1:], numbers[count:])))

    def scaled(self, x: Array) -> Array:
        if self.angle is not None:
            cosine, sine = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
            x = x @ np.array([[cosine, -sine], [sine, cosine]])
        return x / np.array(self.length)

    def between(self, x: Array, y: Array) -> Array:
        return self.variance * CORRELATIONS[self.kernel](cdist(self.scaled(x), self.scaled(y)), self.smoothness or 1)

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

    def between(self, targets: Array, terms: Array) -> Array:
        k = self.covariance.between(self.x, targets)
        u = terms - k.T @ self.solved_terms
        matrix: Array = self.covariance.between(targets, targets) - k.T @ cho_solve(self.factor, k) + u @ self.trend_covariance @ u.T
        return matrix

    def deviation(self, targets: Array, terms: Array) -> Array:
        k = self.covariance.between(self.x, targets)
        u = terms - k.T @ self.solved_terms
        variance = self.covariance.variance - (k * cho_solve(self.factor, k)).sum(0) + (u @ self.trend_covariance * u).sum(1)
        deviation: Array = np.sqrt(variance)
        return deviation


def best_covariance(start: Covariance, x: Array, y: Array, noise: Array | None = None) -> tuple[Covariance, Array]:
    """The maximum of the likelihood with a constant trend, and the standard errors at the start, which must be near it.

    The gradient is tr((w w^T - A^-1) dA) / 2. The steps start from Fisher's information, which BFGS corrects.
    """
    logs, units = np.log(start.numbers()), np.eye(len(start.numbers()))
    inverse_hessian: NDArray[Any] = np.empty(0)
    step: NDArray[Any] = np.empty(0)
    errors = last_gradient = np.empty(0)
    for count in range(20):
        covariance = start.with_numbers(np.exp(logs))
        kriging = Kriging(covariance, x, y, trend_terms(x), noise)
        inverse, here = cho_solve(kriging.factor, np.eye(len(x))), covariance.matrix(x)
        slopes = [(start.with_numbers(np.exp(logs + 1e-6 * unit)).matrix(x) - here) / 1e-6 for unit in units]
        gradient = np.array([kriging.weights @ slope @ kriging.weights - np.vdot(inverse, slope) for slope in slopes]) / 2
        if count == 0:
            solved = [inverse @ slope for slope in slopes]
            inverse_hessian = np.linalg.inv([[np.einsum("ij,ji", a, b) / 2 for a in solved] for b in solved])
            errors = np.sqrt(np.diag(inverse_hessian)) * start.numbers()
        else:
            fall = last_gradient - gradient
            turn = units - np.outer(step, fall) / (step @ fall)
            inverse_hessian = turn @ inverse_hessian @ turn.T + np.outer(step, step) / (step @ fall)
        step, last_gradient = inverse_hessian @ gradient, gradient
        logs += step
        if np.abs(step).max() < 1e-3:
            return start.with_numbers(np.exp(logs)), errors
    raise AssertionError(f"the dense fit from {start} does not converge")


def tracks(count: int, random: np.random.Generator) -> Array:
    """Points on thirty lines across the unit square, and in ten towns of very different sizes."""
    ends = random.random((30, 2, 2))[random.integers(30, size=count // 2)]
    towns = random.integers(10, size=count - len(ends))
    spread = 0.1 * 0.6 ** towns[:, None] * random.standard_normal((len(towns), 2))
    return np.vstack([ends[:, 0] + random.random((len(ends), 1)) * (ends[:, 1] - ends[:, 0]), random.random((10, 2))[towns] + spread])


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
