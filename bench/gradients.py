"""Times a potential, and a potential with its gradient: from the points to the first product, and a later product.

    PYTHONPATH=python python3 bench/gradients.py [points]
"""
import sys
import time

import numpy as np
from petsch2 import _h2
from petsch2._checks import Array
from petsch2._runtime import run


def seconds(points: Array, kernel: str, length: float, tolerance: float, with_gradient: bool) -> Array:
    charges = np.random.default_rng(1).standard_normal((len(points), 1))
    start = time.process_time()
    matrix = _h2.Matrix.of_kernel(points, points, kernel, np.array(length))
    if with_gradient:
        matrix = matrix.gradient(with_values=True)
    matrix.assemble(tolerance)
    matrix.multiply(charges)
    first = time.process_time()
    matrix.multiply(charges)
    return np.array([first - start, time.process_time() - first])


def main() -> None:
    cube = np.random.default_rng(0).random((int(sys.argv[1]) if len(sys.argv) > 1 else 400_000, 3)) - 0.5
    shapes = {"square": cube[:, :2].copy(), "cube": cube, "sphere": cube / np.linalg.norm(cube, axis=1, keepdims=True)}
    print("| Kernel | Points | Tolerance | First potential, s | With its gradient, times that | Later potential, s | Likewise |")
    print("|---|---|---|---|---|---|---|")
    for kernel, length, shape, tolerance in (("matern32", 0.1, "square", 1e-9), ("thin_plate_spline", 1, "square", 1e-9),
                                             ("laplace_3d", 1, "cube", 1e-6), ("laplace_3d", 1, "sphere", 1e-6)):
        alone, both = (run(lambda: seconds(shapes[shape], kernel, length, tolerance, flag), 1) for flag in (False, True))
        cells = " | ".join(f"{plain:.3g} | {ratio:.1f}" for plain, ratio in zip(alone, both / alone))
        print(f"| `{kernel}` | {shape} | {tolerance:g} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
