"""RBFInterpolator against SciPy's, by the dense route and through MATH2."""
import os
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.interpolate
from petsch2 import RBFInterpolator, SolveError, _rbf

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


@pytest.mark.parametrize("kernel", ["linear", "thin_plate_spline", "cubic"])
def test_splines_take_few_iterations(kernel: str, compressed: None, monkeypatch: pytest.MonkeyPatch,
                                     capfd: pytest.CaptureFixture[str]) -> None:
    """Points on two straight tracks determine no plane with their nearest neighbours."""
    monkeypatch.setenv("PETSCH2_OPTIONS", "-ksp_converged_reason")
    tracks = POINTS.copy()
    tracks[:1500, 1] = 4e6 + 50 * (np.arange(1500) % 2)
    tracks[:1500, 0] = 5e5 + np.arange(1500) / 5
    for y in POINTS, tracks:
        assert np.abs(RBFInterpolator(y, field(y), kernel=kernel)(y[:50]) - field(y[:50])).max() < 1e-5
        assert 0 < int(capfd.readouterr().out.split("iterations")[1].split()[0]) <= 20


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
    assert disagreement(y, NOISE[:5], TARGETS, smoothing=np.eye(5)[4]) < 1e-8


def test_hopeless_system_is_refused() -> None:
    with pytest.raises(SolveError, match="misses the data.*add smoothing"):
        RBFInterpolator(POINTS[:500], NOISE[:500], kernel="gaussian", epsilon=0.01)


@pytest.mark.parametrize("route", ["dense", "compressed"])
@pytest.mark.parametrize("kernel, gap, is_solvable", [("linear", 1e-5, True), ("thin_plate_spline", 1e-3, True), ("cubic", 1e-6, False),
                                                      ("thin_plate_spline", 1e-9, False), ("quintic", 1e-4, False)])
def test_many_close_pairs_give_an_interpolant_or_an_error(kernel: str, gap: float, is_solvable: bool, route: str,
                                                          request: pytest.FixtureRequest) -> None:
    if route == "compressed":
        request.getfixturevalue("compressed")
    y = np.random.default_rng(5).random((1000, 2))
    y[:200] = y[200:400] + gap
    if is_solvable:
        assert np.abs(RBFInterpolator(y, NOISE[:1000], kernel=kernel)(y) - NOISE[:1000]).max() < 1e-5
    else:
        with pytest.raises(SolveError, match="merge close points"):
            RBFInterpolator(y, NOISE[:1000], kernel=kernel)


def test_sums_that_compression_cannot_give_are_direct_or_refused(compressed: None, monkeypatch: pytest.MonkeyPatch) -> None:
    spline = RBFInterpolator(POINTS, field(POINTS))
    monkeypatch.setattr(_rbf, "MOST_ERROR", 0)
    assert np.abs(spline(POINTS) - field(POINTS)).max() < 1e-5
    monkeypatch.setattr(_rbf, "_MOST_DIRECT_ENTRIES", 500 * COUNT)
    with pytest.raises(SolveError, match="at most 500 points at a time"):
        spline(POINTS)


@pytest.mark.parametrize("kernel", ["thin_plate_spline", "cubic"])
def test_far_targets_leave_the_others_alone(kernel: str, compressed: None) -> None:
    y, x = np.random.default_rng(6).random((2, 1000, 2))
    x[:3] = [[1e4, 1e4], [-300, 0], [20, 20]]
    d = np.sin(5 * y[:, 0]) * y[:, 1]
    ours, theirs = RBFInterpolator(y, d, kernel=kernel)(x), scipy.interpolate.RBFInterpolator(y, d, kernel=kernel)(x)
    assert np.abs(ours - theirs)[3:].max() < 1e-5
    np.testing.assert_allclose(ours[1:3], theirs[1:3], rtol=1e-2)


def flat_sets() -> dict[str, tuple[Any, str]]:
    u, v, w = np.random.default_rng(7).random((3, 400))
    directions = np.c_[u, v, w] - 0.5
    return {"tilted plane": (np.c_[u, v, 0.3 * u + 0.7 * v], "thin_plate_spline"),
            "gentle slope": (np.c_[u, v, 1e-3 * u], "cubic"),
            "line": (np.c_[u, 5 + u / 3], "thin_plate_spline"),
            "line in space": (np.c_[u, u / 3, u / 7], "cubic"),
            "circle": (np.c_[np.cos(7 * u), np.sin(7 * u)], "quintic"),
            "sphere": (directions / np.linalg.norm(directions, axis=1, keepdims=True), "quintic")}


@pytest.mark.parametrize("decimals", [4, 8, 12])
@pytest.mark.parametrize("name", flat_sets())
def test_points_that_only_rounding_lifts_off_a_surface_are_refused(name: str, decimals: int) -> None:
    points, kernel = flat_sets()[name]
    y, d = points.round(decimals), np.sin(3 * points[:, 0])
    with pytest.raises(SolveError, match="on a line|a line.* a plane"):
        RBFInterpolator(y, d, kernel=kernel, smoothing=1e-9)
    assert np.abs(RBFInterpolator(y, d, kernel="linear", smoothing=1e-9)(y.round(3)) - d).max() < 0.01


def test_strips_distant_clusters_and_thin_triangles_are_no_surfaces() -> None:
    square = np.random.default_rng(8).random((300, 2))
    strip, clusters = square @ [[100, 100], [-1, 1]], square + 3e3 * (np.arange(300) % 2)[:, None]
    for y in strip, clusters, np.array([[0, 0], [1, 0], [0.5, 1e-4]]):
        assert disagreement(y, np.sin(square[:len(y)].sum(axis=1)), y[:50] + 1e-5) < 1e-3


def test_arguments_come_in_scipys_order() -> None:
    y, d, settings = POINTS[:100], NOISE[:100], (0.1, "multiquadric", 0.2, 1)
    expected = scipy.interpolate.RBFInterpolator(y, d, None, *settings)(TARGETS)
    all_points: list[Any] = [None, np.inf]
    for everything in all_points:
        np.testing.assert_allclose(RBFInterpolator(y, d, everything, *settings)(TARGETS), expected, atol=1e-8)
    with pytest.warns(UserWarning, match="uses all points") as caught:
        np.testing.assert_allclose(RBFInterpolator(y, d, 30, *settings)(TARGETS), expected, atol=1e-8)
    assert len(caught) == 1


@pytest.mark.parametrize("third", [0.1, 30.0, np.float32(30), 0, 1, True, np.array(30), np.ones(9), [0] * 9])
def test_smoothing_in_the_third_place_is_refused(third: Any) -> None:
    with pytest.raises(ValueError, match="`smoothing=`"):
        RBFInterpolator(POINTS[:9], NOISE[:9], third)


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
