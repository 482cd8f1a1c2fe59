"""Dipoles and gradients of kernel matrices against direct sums, and the gradients of splines against differences of SciPy's."""
import pickle
from typing import Any

import numpy as np
import pytest
import scipy.interpolate
from petsch2 import KernelMatrix, RBFInterpolator, _library
from petsch2._rbf_systems import KERNELS

RANDOM = np.random.default_rng(1)
SOURCES, NORMALS = RANDOM.random((700, 3)), RANDOM.standard_normal((700, 3))
TARGETS = np.vstack([SOURCES[:50], RANDOM.random((250, 3))**3])
CHARGES = RANDOM.standard_normal((700, 2))


def error(found: Any, exact: Any) -> float:
    assert (found.shape, found.dtype) == (exact.shape, exact.dtype)
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def test_charges_and_dipoles_of_laplaces_kernel() -> None:
    d = TARGETS[:, None] - SOURCES
    r = np.linalg.norm(d, axis=2, keepdims=True)
    inverse = (r > 0) / np.where(r > 0, r, 1)
    along = (d * NORMALS).sum(axis=2, keepdims=True)

    charges = KernelMatrix(TARGETS, "laplace_3d", variance=4 * np.pi, sources=SOURCES)
    assert error(charges.gradient(CHARGES), np.einsum("ijk,jc->ick", -d * inverse**3, CHARGES)) < 3e-9
    assert error(charges.gradient(1j * CHARGES[:, 0]), 1j * np.einsum("ijk,j->ik", -d * inverse**3, CHARGES[:, 0])) < 3e-9

    dipoles = pickle.loads(pickle.dumps(KernelMatrix(TARGETS, "laplace_3d", variance=4 * np.pi, sources=SOURCES, normals=NORMALS)))
    assert error(dipoles @ CHARGES, (along * inverse**3)[..., 0] @ CHARGES) < 3e-9
    assert error(dipoles.gradient(CHARGES), np.einsum("ijk,jc->ick", NORMALS * inverse**3 - 3 * along * d * inverse**5, CHARGES)) < 3e-9


@pytest.mark.parametrize("kernel, slope", [("gaussian", lambda s: -np.exp(-s * s / 2)),
                                           ("inverse_quadratic", lambda s: -2 / (1 + s * s)**2)])
def test_a_far_point_spoils_no_gradient(kernel: str, slope: Any) -> None:
    points, charges = np.vstack([SOURCES[:40], [1e60, 0, 0]]), CHARGES[:41, 0]
    d = points[:, None] - points
    exact = np.einsum("ijk,ij->ik", d, slope(np.linalg.norm(d, axis=2)) * charges)
    assert error(KernelMatrix(points, kernel).gradient(charges), exact) < 3e-9


@pytest.mark.parametrize("rate", [-1, -1 + 5j] if _library.IS_COMPLEX else [-1])
def test_a_function_with_a_length_for_each_axis(rate: complex) -> None:
    lengths = np.array([0.2, 1, 3])
    d = (SOURCES[:, None] - SOURCES) / lengths
    s = np.linalg.norm(d, axis=2, keepdims=True)
    slopes = rate * np.exp(rate * s) * d / np.where(s > 0, s, 1) / lengths
    assert error(KernelMatrix(SOURCES, lambda s: np.exp(rate * s), lengths, nugget=7).gradient(CHARGES[:, 0]),
                 np.einsum("ijk,j->ik", slopes, CHARGES[:, 0])) < 3e-9

    dense = 50 * np.eye(len(SOURCES)) - (slopes * NORMALS).sum(axis=2)
    x = KernelMatrix(SOURCES, lambda s: np.exp(rate * s), lengths, nugget=50, normals=NORMALS).solve(CHARGES)
    assert error(dense @ x, CHARGES.astype(dense.dtype)) < 3e-8


def test_what_has_no_derivative_is_refused() -> None:
    with pytest.raises(ValueError, match="shape of the sources"):
        KernelMatrix(TARGETS, "gaussian", sources=SOURCES, normals=NORMALS[:300])
    with pytest.raises(ValueError, match="q must have shape"):
        KernelMatrix(TARGETS, "gaussian").gradient(CHARGES)
    with pytest.raises(ValueError, match="scalar kernel"):
        KernelMatrix(SOURCES[:9], "stokeslet", normals=NORMALS[:9])
    with pytest.raises(ValueError, match="radial function, not: block callback"):
        KernelMatrix.from_entries(SOURCES[:9], lambda rows, cols: np.ones((len(rows), len(cols)))).gradient(np.ones(9))


def spline_error(count: int, **settings: Any) -> float:
    units = np.array([30, 20])
    y, x = SOURCES[:count, :2] * units + 1000, RANDOM.random((150, 2)) * units + 1000
    d = np.sin(y[:, :1] / [4, 9]) * np.exp(1j * y[:, 1:] / 6)
    theirs, step = scipy.interpolate.RBFInterpolator(y, d, **settings), 1e-3
    differences = np.stack([(theirs(x + step * axis) - theirs(x - step * axis)) / (2 * step) for axis in np.eye(2)], axis=-1)
    return error(RBFInterpolator(y, d, **settings).gradient(x), differences)


@pytest.mark.parametrize("kernel", KERNELS)
def test_gradient_of_each_spline(kernel: str) -> None:
    assert spline_error(60, kernel=kernel, epsilon=0.4, smoothing=1e-3) < 1e-5


def test_gradient_of_a_spline_through_compressed_sums(compressed: None) -> None:
    assert spline_error(700, degree=2) < 1e-5
    assert spline_error(700, kernel="gaussian", epsilon=0.3, smoothing=1e-3, degree=-1) < 1e-5
