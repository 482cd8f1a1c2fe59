"""Interpolates scattered values of a known function by a thin-plate spline. Takes the number of points, 20,000 by default."""
import sys

import numpy as np
import petsch2
from numpy.typing import NDArray


def height(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.sin(6 * points[:, 0]) * np.cos(4 * points[:, 1])


count = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
points = np.random.default_rng(1).random((count, 2))
spline = petsch2.RBFInterpolator(points, height(points))

grid = 0.05 + 0.9 * np.indices((201, 201)).reshape(2, -1).T / 200  # within the data
print(f"points: {count}")
print(f"misfit: {spline.misfit:.1e}")
print(f"largest error: {np.abs(spline(grid) - height(grid)).max():.1e}")
