"""KernelMatrix against dense matrices."""
import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pytest
import scipy
from numpy.lib import NumpyVersion
from petsch2 import AccuracyWarning, KernelMatrix, SolveError
from scipy.sparse.linalg import cg, eigsh
from scipy.spatial.distance import cdist

COUNT = 2500
POINTS = np.random.default_rng(1).random((COUNT, 2))
NUGGETS = np.random.default_rng(2).uniform(0.01, 0.1, COUNT)
DISTANCES = cdist(POINTS, POINTS)
DENSE = 3 * np.exp(-DISTANCES / 0.2) + np.diag(NUGGETS)


def normal(*shape: int) -> Any:
    return np.random.default_rng(3).standard_normal(shape)


def error(found: Any, exact: Any) -> float:
    assert (found.shape, found.dtype) == (exact.shape, exact.dtype)
    return float(np.max(np.linalg.norm(found - exact, axis=0) / np.linalg.norm(exact, axis=0)))


@pytest.fixture(scope="module")
def matrix() -> KernelMatrix:
    return KernelMatrix(POINTS, "exponential", 0.2, 3, NUGGETS)


@pytest.mark.parametrize("x", [normal(COUNT), normal(COUNT, 1), normal(COUNT, 3), normal(3, 2 * COUNT).T[::2], np.arange(COUNT),
                               normal(COUNT, 2) + 1j * normal(2, COUNT).T], ids=lambda x: f"{x.dtype}{x.shape}")
def test_products_and_solves_match_dense(matrix: KernelMatrix, x: Any) -> None:
    assert error(matrix @ x, DENSE @ x) < 1e-8
    assert error(DENSE @ matrix.solve(x), x + 0.0) < 1e-6


def test_columns_of_any_size_are_solved(matrix: KernelMatrix) -> None:
    b = normal(COUNT)
    x = matrix.solve(np.outer(b, [1e-200, 0, 1e200]))
    assert not x[:, 1].any()
    assert error(DENSE @ (x[:, ::2] * [1e200, 1e-200]), np.outer(b, [1, 1])) < 1e-6


def test_log_determinant_lies_within_its_error(matrix: KernelMatrix) -> None:
    value, standard_error = matrix.logdet(return_error=True)
    assert abs(value - np.linalg.slogdet(DENSE)[1]) <= 5 * standard_error + 1e-3 < 2
    assert matrix.logdet() == value


def test_serves_scipys_solvers(matrix: KernelMatrix) -> None:
    b = normal(COUNT)
    x, failure = cg(matrix, b, M=matrix.preconditioner(), atol=0, maxiter=12)
    assert failure == 0 and error(DENSE @ x, b) < 2e-5
    value, vector = eigsh(matrix, k=1)
    assert error(DENSE @ vector, value * vector) < 1e-8


@pytest.mark.parametrize("batch", [(), (3,), (2, 3), (200,), (0,)])
def test_batches_of_vectors_and_matrices(batch: tuple[int, ...]) -> None:
    """Before SciPy 1.18 the public methods refuse batches, so there the hooks stand in for them."""
    square = KernelMatrix(POINTS[:200], "laplace_2d", nugget=1)
    wide = KernelMatrix(POINTS[:50], "exponential", 0.2, sources=POINTS[:200])
    for operator, dense in ((wide, np.exp(-DISTANCES[:50, :200] / 0.2)), (wide.H, np.exp(-DISTANCES[:200, :50] / 0.2)),
                            (square.preconditioner(), square.preconditioner() @ np.eye(200))):
        for name, exact in ("mat", dense), ("rmat", dense.T):
            prefix = "" if NumpyVersion(scipy.__version__) >= "1.18.0" else "_"
            vectors, matrices = normal(*batch, exact.shape[1]) * (1 + 2j), normal(*batch, exact.shape[1], 2)
            for found, expected in ((getattr(operator, f"{prefix}{name}vec")(vectors), vectors @ exact.T),
                                    (getattr(operator, f"{prefix}{name}mat")(matrices), exact @ matrices)):
                assert found.shape == expected.shape
                np.testing.assert_allclose(found, expected, atol=1e-6)


def test_rectangular_matrix_and_its_transpose() -> None:
    sources = np.asfortranarray(normal(900, 2).astype(np.float32))
    matrix, dense = KernelMatrix(POINTS, "Gaussian", 0.7, sources=sources, tolerance=1e-7), np.exp(-(cdist(POINTS, sources) / 0.7)**2 / 2)
    assert error(matrix @ normal(900), dense @ normal(900)) < 1e-6
    for y in normal(COUNT), normal(COUNT, 2) * (1 + 2j):
        assert error(matrix.T @ y, dense.T @ y) < 1e-6
        assert error(matrix.H @ y, dense.T @ y) < 1e-6
    with pytest.raises(ValueError, match="sources are its points"):
        matrix.solve(normal(COUNT))


def test_kernel_that_is_no_covariance() -> None:
    dense = -np.log(DISTANCES + np.eye(COUNT)) / (2 * np.pi) + np.eye(COUNT)
    matrix = KernelMatrix(POINTS, "laplace_2d", nugget=1)
    assert error(dense @ matrix.solve(normal(COUNT, 2)), normal(COUNT, 2)) < 1e-6
    with pytest.raises(ValueError, match="positive definite"):
        matrix.logdet()


def test_function_as_kernel_with_a_length_for_each_axis() -> None:
    dense = 2 / (1 + cdist(POINTS / [0.1, 0.3], POINTS / [0.1, 0.3])**2) + np.diag(NUGGETS)
    matrix = KernelMatrix(POINTS, lambda s: 1 / (1 + s**2), [0.1, 0.3], 2, NUGGETS)
    assert error(dense @ matrix.solve(normal(COUNT)), normal(COUNT)) < 1e-6
    assert matrix.logdet() == pytest.approx(np.linalg.slogdet(dense)[1], abs=1)


def test_function_that_is_no_covariance() -> None:
    dense = DISTANCES / 2
    matrix = KernelMatrix(POINTS, lambda s: s, 2)
    assert error(dense @ matrix.solve(normal(COUNT)), normal(COUNT)) < 1e-6
    with pytest.raises(ValueError, match="positive definite"):
        matrix.logdet()


def test_exception_in_a_function_arrives_unchanged(capfd: pytest.CaptureFixture[str]) -> None:
    def kernel(s: Any) -> Any:
        raise LookupError("mine")

    with pytest.raises(LookupError, match="mine"):
        KernelMatrix(POINTS, kernel)
    assert capfd.readouterr() == ("", "")


def test_kernel_with_a_parameter() -> None:
    assert error(KernelMatrix(POINTS, "matern", 0.2, 3, NUGGETS, parameter=0.5) @ normal(COUNT), DENSE @ normal(COUNT)) < 1e-8


def test_vector_kernel_has_three_rows_a_point() -> None:
    stokeslet = np.kron([[0, 1], [1, 0]], np.diag([1, 2, 1])) / (8 * np.pi * 4)
    matrix = KernelMatrix([[0, 0, 0], [0, 4, 0]], "stokeslet", nugget=[1, 2])
    assert error(matrix @ np.eye(6), stokeslet + np.diag([1, 1, 1, 2, 2, 2])) < 1e-9


@pytest.mark.parametrize("nugget, rtol", [(1e-3, 1e-10), (1e-5, 1e-8), (1e-7, 1e-6)])
def test_solve_meets_its_target_with_the_exact_kernel(nugget: float, rtol: float, capfd: pytest.CaptureFixture[str]) -> None:
    dense = np.exp(-(DISTANCES / 0.1)**2 / 2) + nugget * np.eye(COUNT)
    x = KernelMatrix(POINTS, "gaussian", 0.1, nugget=nugget).solve(normal(COUNT, 2), rtol)
    assert error(dense @ x, normal(COUNT, 2)) < 3 * rtol
    assert capfd.readouterr() == ("", "")


def test_given_tolerance_is_kept() -> None:
    matrix = KernelMatrix(POINTS, "exponential", 0.2, 3, NUGGETS, tolerance=1e-5)
    x = matrix.solve(normal(COUNT), rtol=1e-10)
    assert error(matrix @ x, normal(COUNT)) < 3e-10 < 1e-8 < error(DENSE @ x, normal(COUNT))


def test_floor_of_rounding_is_one_warning(capfd: pytest.CaptureFixture[str]) -> None:
    dense, b = np.exp(-(DISTANCES[:1000, :1000] / 0.1)**2 / 2) + 1e-9 * np.eye(1000), normal(1000)
    with pytest.warns(AccuracyWarning, match="residual is.*rounding") as caught:
        reached = error(dense @ KernelMatrix(POINTS[:1000], "gaussian", 0.1, nugget=1e-9).solve(b, rtol=1e-10), b)
    assert reached < 10 * error(dense @ np.linalg.solve(dense, b), b)
    assert reached / 5 < float(str(caught[0].message).split()[4].rstrip(",")) < 5 * reached
    assert [warning.filename for warning in caught] == [__file__]
    assert capfd.readouterr() == ("", "")


def test_missed_entries_are_an_error_and_not_rounding() -> None:
    random = np.random.default_rng(0)
    points = random.random((3000, 2))
    dense = np.exp(-cdist(points, points) / 0.2) + 0.1 * np.eye(3000)
    p, q = random.integers(3000, size=2)
    dense[p, q] = dense[q, p] = dense[p, q] + 0.05
    with pytest.raises(SolveError, match="smooth"):
        KernelMatrix.from_entries(points, lambda i, j: dense[np.ix_(i, j)], symmetric=True).solve(random.normal(size=3000))


def test_failed_solve_raises_its_cause(matrix: KernelMatrix, capfd: pytest.CaptureFixture[str]) -> None:
    with pytest.raises(np.linalg.LinAlgError, match="iterations"):
        matrix.solve(normal(COUNT, 2), maxiter=1)
    singular = KernelMatrix(np.vstack([POINTS, POINTS[:1]]), "exponential")
    attempts: list[Any] = [lambda: singular.solve(normal(COUNT + 1)), singular.logdet, singular.preconditioner]
    for attempt in attempts:
        with pytest.raises(np.linalg.LinAlgError, match="same point|repeat|coincide"):
            attempt()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("arguments, cause", [
    ({"kernel": "sinc"}, "unknown kernel 'sinc'.*matern32"),
    ({"kernel": 3}, "unknown kernel 3"),
    ({"kernel": lambda s: 1.0}, "a real number for each"),
    ({"kernel": lambda s: np.where(s > 0.5, np.nan, 1)}, "distance"),
    ({"parameter": 1}, "parameter"),
    ({"points": [[0, 1], [np.nan, 2]]}, "points contains NaN or infinity, first at index 1, 0"),
    ({"points": np.ma.masked_equal([1, 2], 2)}, "masked"),
    ({"points": []}, "empty"),
    ({"points": ["a", "b"]}, "points must be an array of numbers"),
    ({"points": [1j, 2]}, "points must be real"),
    ({"points": [1e200, 2]}, "coordinate"),
    ({"sources": np.zeros((4, 3))}, "sources have 3"),
    ({"length": 0}, "length must be positive"),
    ({"length": [1, 2, 3]}, "length must be one number or 2"),
    ({"variance": np.inf}, "variance"),
    ({"nugget": [1, 2]}, "10 numbers"),
    ({"nugget": 1, "sources": POINTS[:3]}, "nugget"),
    ({"tolerance": 2}, "tolerance"),
    ({"n_jobs": 0}, "n_jobs"),
])
def test_bad_input_names_its_cause(arguments: dict[str, Any], cause: str, capfd: pytest.CaptureFixture[str]) -> None:
    arguments = {"points": POINTS[:10], "kernel": "gaussian", **arguments}
    with pytest.raises(ValueError, match=cause):
        KernelMatrix(**arguments)
    assert capfd.readouterr() == ("", "")


def test_bad_vectors_are_refused(matrix: KernelMatrix) -> None:
    with pytest.raises(ValueError, match="shape"):
        matrix.solve(np.ones(3))
    with pytest.raises(ValueError, match="maxiter"):
        matrix.solve(np.ones(COUNT), maxiter=10**12)
    with pytest.raises(ValueError, match="NaN"):
        matrix @ np.full(COUNT, np.nan)


def test_pickles_and_owns_its_points() -> None:
    points = [0.0, 1.0, 3.0]
    given = np.array(points)
    matrix = KernelMatrix(given, "exponential", nugget=2)
    given[:] = 0
    assert error(pickle.loads(pickle.dumps(matrix)) @ np.eye(3), np.exp(-abs(np.subtract.outer(points, points))) + 2 * np.eye(3)) < 1e-9


def test_threads_share_a_matrix_and_make_their_own(matrix: KernelMatrix) -> None:
    def work(size: int) -> float:
        own = KernelMatrix(POINTS[:size], "exponential", 0.2, 3, NUGGETS[:size], n_jobs=1 + size % 2)
        b = normal(COUNT) + size
        return max(error(DENSE[:size, :size] @ own.solve(b[:size]), b[:size]), error(DENSE @ matrix.solve(b), b))

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(work, range(300, 312))) < 1e-6
