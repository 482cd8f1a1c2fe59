"""RBFInterpolator against SciPy's, by the dense route and through MATH2."""
import os
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.interpolate
from petsch2 import AccuracyWarning, RBFInterpolator, _rbf

COUNT = 2000
POINTS = np.random.default_rng(1).random((COUNT, 2)) * [300, 200] + [5e5, 4e6]  # as on a map
TARGETS = np.random.default_rng(2).random((2500, 2)) * [300, 200] + [5e5, 4e6]
NOISE = np.random.default_rng(3).standard_normal(COUNT)


def field(points: Any) -> Any:
    return 1000 + np.sin(points[:, 0] / 40) * np.cos(points[:, -1] / 30)


def disagreement(y: Any, d: Any, x: Any, **settings: Any) -> float:
    """The largest, relative to the spread of the data."""
    ours, theirs = RBFInterpolator(y, d, **settings)(x), scipy.interpolate.RBFInterpolator(y, d, **settings)(x)
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    return float(np.max(abs(ours - theirs) / d.std(axis=0)))


SETTINGS = [
    {},
    {"smoothing": 5.0, "epsilon": 0.5},
    {"smoothing": np.where(NOISE > 0, 0, 10**-NOISE), "degree": 2},
    {"kernel": "linear"},
    {"kernel": "cubic", "smoothing": 0.1},
    {"kernel": "quintic", "smoothing": 1e4},
    {"kernel": "multiquadric", "epsilon": 1},
    {"kernel": "inverse_multiquadric", "epsilon": 0.5, "degree": 1},
    {"kernel": "inverse_quadratic", "epsilon": 0.3, "degree": -1},
    {"kernel": "gaussian", "epsilon": 0.05, "smoothing": 1e-3},
]


@pytest.mark.parametrize("settings", SETTINGS, ids=lambda settings: f"{settings.get('kernel')}-{'-'.join(settings)}")
def test_compressed_route_agrees_with_scipy(settings: dict[str, Any], compressed: None) -> None:
    assert disagreement(POINTS, field(POINTS) + 0.01 * NOISE, TARGETS, **settings) < 1e-4


@pytest.mark.parametrize("settings", SETTINGS, ids=lambda settings: f"{settings.get('kernel')}-{'-'.join(settings)}")
def test_dense_route_agrees_with_scipy(settings: dict[str, Any]) -> None:
    settings = {name: value[:300] if np.ndim(value) else value for name, value in settings.items()}
    assert disagreement(POINTS[:300], field(POINTS[:300]) + 0.01 * NOISE[:300], TARGETS, **settings) < 1e-6


@pytest.mark.parametrize("dim", [1, 3])
def test_other_dimensions(dim: int, compressed: None) -> None:
    y, x = np.random.default_rng(4).random((2, 1500, dim)) * 100
    assert disagreement(y, field(y), x, smoothing=1e-3) < 1e-4


def test_complex_tensors_of_unlike_sizes(compressed: None) -> None:
    d = np.stack([field(POINTS) + 1j * NOISE, 1e-9 * field(POINTS[:, ::-1]) * (1 + 1j)], axis=1).reshape(COUNT, 2, 1)
    assert disagreement(POINTS, d, TARGETS, kernel="linear") < 1e-4


def test_close_pairs_with_unlike_values_cost_few_digits(compressed: None) -> None:
    y = np.vstack([POINTS, POINTS[:3] + 3e-4])
    d = field(y) + np.r_[np.zeros(COUNT), 0.1, -0.2, 0.3]
    interpolant = RBFInterpolator(y, d)
    assert np.abs(interpolant._weights).max() > 1e9
    assert np.abs(interpolant(y) - d).max() < 1e-5 * d.std()


def test_polynomials_and_zero_are_reproduced(compressed: None) -> None:
    def plane(points: Any) -> Any:
        return np.outer(3 + (points - POINTS[0]) @ [2, -1], [1, 0])

    np.testing.assert_allclose(RBFInterpolator(POINTS, plane(POINTS))(TARGETS), plane(TARGETS), atol=1e-7)


def test_pickles_to_the_same_bits(compressed: None) -> None:
    interpolant = RBFInterpolator(POINTS, field(POINTS))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(interpolant))(TARGETS), interpolant(TARGETS))


def test_no_targets() -> None:
    assert RBFInterpolator(POINTS[:9], np.ones((9, 3)))(TARGETS[:0]).shape == (0, 3)


def test_repeated_points() -> None:
    y, d = POINTS[[0, 1, 2, 3, 1]], NOISE[[0, 1, 2, 3, 1]]
    np.testing.assert_allclose(RBFInterpolator(y, d)(TARGETS), scipy.interpolate.RBFInterpolator(y[:4], d[:4])(TARGETS), atol=1e-9)
    with pytest.raises(np.linalg.LinAlgError, match="rows 1 and 4 of `y` are the same point"):
        RBFInterpolator(y, NOISE[:5])
    assert disagreement(y, NOISE[:5], TARGETS, smoothing=[0, 0, 0, 0, 1]) < 1e-8


def test_hopeless_system_is_not_silent() -> None:
    with pytest.warns(AccuracyWarning, match="misses the data"):
        assert RBFInterpolator(POINTS[:500], NOISE[:500], kernel="gaussian", epsilon=0.01).misfit > 0.1


def test_failed_iteration_is_not_silent(compressed: None, capfd: pytest.CaptureFixture[str]) -> None:
    with pytest.raises(np.linalg.LinAlgError, match="smoothing"):
        RBFInterpolator(POINTS, NOISE, kernel="gaussian", epsilon=0.01)
    assert capfd.readouterr() == ("", "")


def test_indefinite_system_is_solved_only_densely(monkeypatch: pytest.MonkeyPatch) -> None:
    assert disagreement(POINTS[:50], NOISE[:50], TARGETS, smoothing=-1) < 1e-6
    monkeypatch.setattr(_rbf, "_MOST_DENSE_POINTS", 49)
    with pytest.raises(ValueError, match="beyond 49 points, `smoothing` must not be negative"):
        RBFInterpolator(POINTS[:50], NOISE[:50], smoothing=-1)


def test_lapack_takes_over_from_a_failed_iteration(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_rbf, "_DENSE_POINTS", 0)
    monkeypatch.setenv("PETSCH2_OPTIONS", "-ksp_max_it 1")
    assert disagreement(POINTS, field(POINTS), TARGETS) < 1e-5


@pytest.mark.parametrize("arguments, cause", [
    ({"d": [1, 2, np.nan, 4]}, "`d` contains NaN or infinity, first at index 2"),
    ({"y": np.full((4, 2), np.inf)}, "`y` contains NaN"),
    ({"d": 1}, "first axis of `d`"),
    ({"smoothing": np.nan}, "`smoothing` contains NaN"),
    ({"epsilon": 0}, "`epsilon` must not be 0"),
    ({"degree": 1.5}, "whole number"),
    ({"degree": 1000}, "At least 501501"),
    ({"n_jobs": 1.5}, "n_jobs"),
])
def test_bad_input_names_its_cause(arguments: dict[str, Any], cause: str) -> None:
    arguments = {"y": POINTS[:4], "d": NOISE[:4], **arguments}
    with pytest.raises(ValueError, match=cause):
        RBFInterpolator(**arguments)


full_size = pytest.mark.skipif(not os.environ.get("PETSCH2_FULL_SIZE"), reason="takes minutes and gigabytes: set PETSCH2_FULL_SIZE=1")


@pytest.fixture
def gravity() -> Any:
    """Latitude, longitude, height and gravity of the distinct stations, shuffled."""
    path = Path(os.environ.get("PETSCH2_DATA_DIR", ""), "points", "south-africa-gravity.txt")
    if not path.exists():
        pytest.skip(f"{path} is not under PETSCH2_DATA_DIR")
    table = np.loadtxt(path)
    return np.random.default_rng(0).permutation(table[np.unique(table[:, :2], axis=0, return_index=True)[1]])


def test_passes_through_every_gravity_station(gravity: Any, compressed: None) -> None:
    y, d = gravity[:, :2], gravity[:, 3]
    assert np.abs(RBFInterpolator(y, d)(y) - d).max() < 1e-5 * d.std()


@full_size
def test_agrees_with_scipy_on_gravity_stations(gravity: Any, compressed: None) -> None:
    largest = disagreement(gravity[:13000, :2], gravity[:13000, 3], gravity[:, :2])
    print(f"largest disagreement: {largest:.1e}")
    assert largest < 1e-4
