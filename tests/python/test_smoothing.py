"""smoothing="auto" against the scores of cross-validation, from dense inverses."""
from typing import Any

import numpy as np
import pytest
import scipy.interpolate
from petsch2 import RBFInterpolator
from scipy.spatial.distance import cdist
from scipy.special import xlogy

RANDOM = np.random.default_rng(1)
POINTS = RANDOM.random((600, 2))**2 * 50
FIELD = np.sin(POINTS[:, 0] / 6) * np.cos(POINTS[:, 1] / 9)
NOISE = RANDOM.standard_normal(len(POINTS))
PROFILES = {"thin_plate_spline": lambda s: xlogy(s * s, s), "cubic": lambda s: s**3, "gaussian": lambda s: np.exp(-s * s)}


def scores(y: Any, d: Any, smoothing: float, kernel: str, epsilon: float) -> Any:
    """Those of generalized and of leave-one-out cross-validation."""
    n, tail = len(y), np.column_stack([np.ones(len(y)), y])
    system = np.block([[PROFILES[kernel](epsilon * cdist(y, y)) + smoothing * np.eye(n), tail], [tail.T, np.zeros((3, 3))]])
    inverse = np.linalg.inv(system)[:n, :n]
    weights, diagonal = inverse @ d, inverse.diagonal()
    return np.array([np.mean((weights / diagonal.mean())**2), np.mean((weights / diagonal)**2)])


def check(count: int, kernel: str, epsilon: float, noise: float, excess: float) -> None:
    y, d = POINTS[:count], (FIELD + noise * NOISE)[:count]
    spline = RBFInterpolator(y, d, smoothing="auto", kernel=kernel, epsilon=epsilon, degree=1)
    chosen = spline.smoothing[0]
    best = np.min([scores(y, d, chosen * factor, kernel, epsilon) for factor in (1e-3, 0.03, 0.3, 0.7, 1.5, 3, 30, 1e3)], axis=0)
    assert (scores(y, d, chosen, kernel, epsilon) < best * [1 + excess, 1.2]).all()
    theirs = scipy.interpolate.RBFInterpolator(y, d, smoothing=chosen, kernel=kernel, epsilon=epsilon, degree=1)
    assert np.abs(spline(y + 0.1) - theirs(y + 0.1)).max() < 1e-5


@pytest.mark.parametrize("kernel, epsilon, noise", [("thin_plate_spline", 3, 0.1), ("cubic", 1, 0.02), ("gaussian", 0.1, 0.5)])
def test_dense_choice_has_the_least_score(kernel: str, epsilon: float, noise: float) -> None:
    check(300, kernel, epsilon, noise, 1e-4)


def test_iterative_choice_has_nearly_the_least_score(compressed: None) -> None:
    check(600, "thin_plate_spline", 1, 0.1, 0.01)


def test_exact_data_are_interpolated_and_noise_is_left_to_the_tail() -> None:
    y = POINTS[:300]
    smoothed = RBFInterpolator(y, FIELD[:300], smoothing="auto")(POINTS[300:]) - FIELD[300:]
    exact = RBFInterpolator(y, FIELD[:300])(POINTS[300:]) - FIELD[300:]
    assert smoothed.std() < 1.01 * exact.std()
    assert RBFInterpolator(y, NOISE[:300], smoothing="auto")(y).std() < 0.3
    assert RBFInterpolator(y[:3], [1, 2, 3], smoothing="auto")(y[:3]) == pytest.approx([1, 2, 3])
    assert RBFInterpolator(y, np.ones(300), smoothing="auto")(y) == pytest.approx(1)


def test_copied_rows_do_not_sway_the_choice() -> None:
    y, d = POINTS[:200], (FIELD + 0.1 * NOISE)[:200]
    twice = RBFInterpolator(np.vstack([y, y]), np.hstack([d, d]), smoothing="auto")
    assert twice.smoothing[0] == pytest.approx(RBFInterpolator(y, d, smoothing="auto").smoothing[0], rel=0.1)


def test_bad_requests_are_named() -> None:
    with pytest.raises(ValueError, match="numbers or 'auto', not 'gcv'"):
        RBFInterpolator(POINTS, FIELD, smoothing="gcv")
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="`degree` of at least 1"):
        RBFInterpolator(POINTS, FIELD, smoothing="auto", degree=0)
