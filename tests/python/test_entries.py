"""KernelMatrix.from_entries against the dense matrices that its entries come from."""
import pickle
from functools import partial
from typing import Any

import numpy as np
import pytest
from petsch2 import KernelMatrix, _library
from scipy.sparse.linalg import bicg
from scipy.spatial.distance import cdist

COUNT = 1500
POINTS = np.random.default_rng(1).random((COUNT, 2))
B = np.random.default_rng(2).standard_normal((COUNT, 2))
DISTANCES = cdist(POINTS, POINTS)
COVARIANCE = np.exp(-DISTANCES / 0.2) + 0.1 * np.eye(COUNT)
UNSYMMETRIC = COVARIANCE * (1 + POINTS[:, 0])


def block_of(dense: Any, rows: Any, cols: Any) -> Any:
    return dense[np.ix_(rows, cols)]


def error(found: Any, exact: Any) -> float:
    assert (found.shape, found.dtype) == (exact.shape, exact.dtype)
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def check(dense: Any, **declared: Any) -> KernelMatrix:
    matrix = KernelMatrix.from_entries(POINTS, partial(block_of, dense), **declared)
    assert error(matrix @ B, dense @ B) < 1e-8
    assert error(matrix.H @ B, dense.conj().T @ B) < 1e-8
    assert error(dense @ matrix.solve(B), B.astype(dense.dtype)) < 3e-8
    return matrix


def test_unsymmetric_matrix_serves_scipys_bicg() -> None:
    matrix = check(UNSYMMETRIC)
    x, failure = bicg(matrix, B[:, 0], M=matrix.preconditioner(), atol=0, maxiter=20)
    assert failure == 0 and error(UNSYMMETRIC @ x, B[:, 0]) < 2e-5


def test_declarations() -> None:
    check(-COVARIANCE, symmetric=True)
    assert check(COVARIANCE, spd=True).logdet() == pytest.approx(np.linalg.slogdet(COVARIANCE)[1], abs=1)
    for declared in "symmetric", "spd":
        with pytest.raises(ValueError, match="declared (symmetric|Hermitian)"):
            check(UNSYMMETRIC, **{declared: True})
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        check(-COVARIANCE, spd=True)


def test_complex_entries_as_the_build_allows() -> None:
    phases = np.exp(3j * POINTS[:, 0])
    hermitian = phases[:, None] * COVARIANCE * phases.conj()
    if _library.IS_COMPLEX:
        check(hermitian, spd=True)
        check(COVARIANCE * np.exp(2j * DISTANCES), symmetric=True)
    else:
        with pytest.raises(ValueError, match="complex scalars"):
            check(hermitian)


def test_rectangular_matrix_pickles() -> None:
    dense = UNSYMMETRIC[:40, 40:]
    matrix = KernelMatrix.from_entries(POINTS[:40], partial(block_of, dense), sources=POINTS[40:], tolerance=1e-6)
    assert error(pickle.loads(pickle.dumps(matrix)) @ B[40:], dense @ B[40:]) < 1e-5


def test_exception_in_a_solve_arrives_unchanged(capfd: pytest.CaptureFixture[str]) -> None:
    held = {"dense": COVARIANCE}
    matrix = KernelMatrix.from_entries(POINTS, lambda rows, cols: block_of(held["dense"], rows, cols), spd=True)
    del held["dense"]
    with pytest.raises(KeyError, match="dense"):
        matrix.solve(B)
    held["dense"] = COVARIANCE
    assert error(COVARIANCE @ matrix.solve(B), B) < 3e-8
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("entries, cause", [
    (COVARIANCE, "must be a function"),
    (lambda rows, cols: None, "numbers of shape"),
    (lambda rows, cols: block_of(COVARIANCE, cols, rows), r"shape \(2, 3\).*not float64 of shape \(3, 2\)"),
    (lambda rows, cols: np.where(rows[:, None] == 77, np.nan, block_of(COVARIANCE, rows, cols)), "row 77"),
    (lambda rows, cols: np.emath.sqrt(np.where(rows[:, None] > 99, -1, 1) * block_of(COVARIANCE, rows, cols)), "one type"),
])
def test_bad_entries_are_named(entries: Any, cause: str, capfd: pytest.CaptureFixture[str]) -> None:
    with pytest.raises(ValueError, match=cause):
        KernelMatrix.from_entries(POINTS, entries)
    assert capfd.readouterr() == ("", "")
