"""Fits a Gaussian process to noisy values of a known function, and predicts it. Takes the number of points, 5,000 by default."""
import sys

import numpy as np
import petsch2
from numpy.typing import NDArray


def height(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.sin(6 * points[:, 0]) * np.cos(4 * points[:, 1])


count = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
random = np.random.default_rng(1)
X = random.random((count, 2))
y = height(X) + 0.02 * random.standard_normal(count)
model = petsch2.GaussianProcessRegressor(kernel="matern32").fit(X, y)

grid = np.indices((51, 51)).reshape(2, -1).T / 50
mean, std = model.predict(grid, return_std=True)
print(f"length: {np.round(model.length_, 2)} +- {np.round(model.standard_errors_['length'], 2)}")  # the fit may give each column one
print(f"noise: {model.nugget_ ** 0.5:.3g}")
print(f"largest error: {np.abs(mean - height(grid)).max():.2g}")
print(f"within two deviations: {np.mean(np.abs(mean - height(grid)) < 2 * std):.3f}")
