"""What GaussianProcessRegressor makes of ordinary data with no settings, and of the pickles of earlier releases."""
import pickle
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import pytest
from petsch2 import AccuracyWarning, GaussianProcessRegressor
from scipy.spatial.distance import cdist
from sklearn import model_selection
from test_regressor import TARGETS, X, Y, check, krige, matern32

STORED = pickle.loads((Path(__file__).parent / "regressor_pickles" / "0.2.pickle").read_bytes())


def given(**changes: Any) -> GaussianProcessRegressor:
    settings: dict[str, Any] = {"length": 0.3, "variance": 2, "nugget": 0.01, "optimize": False, **changes}
    return GaussianProcessRegressor(**settings)


def rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def draw(points: Any, length: Any, noise: float, count: int) -> tuple[Any, Any, Any]:
    """Noisy values at the first points, and at the others the field and its dense prediction from the true model."""
    random, covariance = np.random.default_rng(3), matern32(points, points, length, 1)
    field = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(points))) @ random.standard_normal(len(points))
    values = field[:count] + noise * random.standard_normal(count)
    return values, field[count:], krige(covariance, values, noise**2).mean


def on_sphere(rows: Any) -> Any:
    longitude, latitude = np.radians(rows[:, :2]).T
    return 6371 * np.column_stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])


@pytest.mark.parametrize("count, spans, lengths", [(1200, [2e-3, 5e6], [0.3, 0.3]), (300, [1, 1, 365], [0.3, 0.3, 0.5]),
                                                   (300, [1e3, 1e3], [1, 0.05]), (200, [1, 1e-6, 1e4, 3], [0.5, 0.5, 30, 30])])
def test_columns_get_the_lengths_that_they_need(count: int, spans: Any, lengths: Any) -> None:
    points = np.random.default_rng(4).random((count + 200, len(spans)))
    values, field, best = draw(points, lengths, 0.05, count)
    model = GaussianProcessRegressor().fit(points[:count] * spans, values)
    assert len(model.length_) == len(spans)
    assert rms(model.predict(points[count:] * spans) - field) < 1.15 * rms(best - field)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).predict(points[:5] * spans), model.predict(points[:5] * spans), atol=1e-6)


@pytest.mark.parametrize("spans", [[1, 1], [5, 0.2], [1, 1, 1]])
def test_one_length_stays_where_it_suffices(spans: Any) -> None:
    points = np.random.default_rng(4).random((400, len(spans))) * spans
    assert GaussianProcessRegressor().fit(points, draw(points, 0.3, 0.05, 400)[0]).length_ == pytest.approx(0.3, rel=0.4)


def test_one_length_stays_where_the_user_chose_it() -> None:
    points = X[:100] * [1, 1e4]
    assert isinstance(GaussianProcessRegressor(anisotropic=False).fit(points, Y[:100]).length_, float)
    assert GaussianProcessRegressor(length=2, fixed=["length"]).fit(points, Y[:100]).length_ == 2


@pytest.mark.parametrize("settings", [{}, {"length": 900, "optimize": False}])
def test_time_is_not_counted_in_kilometres(settings: Any) -> None:
    rows = np.random.default_rng(2).random((500, 3)) * [20, 15, 3e7] + [10, 40, 1.3e9]
    values, field, best = draw(np.column_stack([on_sphere(rows), rows[:, 2]]), [900, 900, 900, 1e7], 0.05, 300)
    model = GaussianProcessRegressor(geographic=True, **settings).fit(rows[:300], values)
    assert rms(model.predict(rows[300:]) - field) < 1.1 * rms(best - field)
    assert (model.length_[0] == 900) == bool(settings)


def test_dates_count_in_days() -> None:
    days = np.round(X[:240, 1] * 400 * 24) / 24
    times = pandas.Series(pandas.Timestamp("2011-01-03") + pandas.to_timedelta(np.round(days * 24), unit="h"))
    points = np.column_stack([X[:240, 0], days])
    exact = krige(matern32(points, points, [0.3, 100], 2), Y[:200], 0.01)
    for column in times, times.dt.strftime("%Y-%m-%dT%H:%M"), times.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"):
        table = pandas.DataFrame({"x": X[:240, 0], "when": column})
        model = given(length=[0.3, 100]).fit(table[:200], Y[:200])
        check(model, exact, table[200:])
    with pytest.raises(ValueError, match="fitted with dates"):
        model.predict(points)
    with pytest.raises(ValueError, match="dates cannot share a length"):
        given().fit(table, Y[:240])


@pytest.mark.parametrize("names", [["latitude", "longitude", "t"], ["t", "Lon", "LAT"], ["decimalLatitude", "x", "t"],
                                   ["lat_deg", "t", "lng"]])
def test_longitude_and_latitude_are_read_by_name(names: list[str]) -> None:
    rows = np.random.default_rng(2).random((140, 3)) * [40, 30, 10] + [10, 40, 0]
    places = [2 if name == "t" else int("lat" in name.lower()) for name in names]
    table = pandas.DataFrame(rows[:, places], columns=names)
    points = np.column_stack([on_sphere(rows), rows[:, 2]])
    model = given(geographic=True, length=[900, 4]).fit(table[:100], Y[:100])
    for targets in table[100:], table[100:].to_numpy():
        check(model, krige(matern32(points, points, [900, 900, 900, 4], 2), Y[:100], 0.01), targets)
    with pytest.raises(ValueError, match="do not name one longitude and one latitude"):
        model.fit(table.set_axis(["lat", "latitude", "t"], axis=1), Y[:140])


def test_what_is_not_given_is_fitted() -> None:
    model = GaussianProcessRegressor(length=0.5, optimize=False).fit(X[:200], Y[:200])
    fitted = np.array([model.variance_, model.nugget_])
    heights = [krige(matern32(X[:200], X[:200], 0.5, variance), Y[:200], nugget).likelihood
               for variance, nugget in fitted * 1.05**np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])]
    assert model.length_ == 0.5 and np.argmax(heights) == 0


def test_without_a_signal_only_means_are_given() -> None:
    with pytest.warns(AccuracyWarning, match="nothing can be fitted"):
        model = GaussianProcessRegressor().fit(X[:20], np.full(20, 3))
    for same in model, pickle.loads(pickle.dumps(model)):
        np.testing.assert_allclose(same.predict(TARGETS), 3)
        with pytest.raises(ValueError, match="nothing to fit"):
            same.predict(TARGETS, return_std=True)


@pytest.mark.parametrize("decimals, copies", [(12, 60), (12, 1), (12, 600), (1, 60), (0, 300)])
def test_copied_rows_count_once(decimals: int, copies: int) -> None:
    values, rows = np.round(3 * Y[:300], decimals), np.random.default_rng(0).permutation(np.arange(300 + copies) % 300)
    points = np.vstack([X[:300], TARGETS])
    with pytest.warns(UserWarning, match=f"{copies} rows are copies.*keep_copies"):
        model = given().fit(X[rows], values[rows])
    check(model, krige(matern32(points, points, 0.3, 2), values, 0.01))
    points = np.vstack([X[rows], TARGETS])
    check(model.set_params(keep_copies=True).fit(X[rows], values[rows]), krige(matern32(points, points, 0.3, 2), values[rows], 0.01))


def printed(numbers: Any, form: str) -> Any:
    return np.reshape([float(form % number) for number in numbers.flat], numbers.shape)


@pytest.mark.filterwarnings("ignore:.*rows are copies")
@pytest.mark.parametrize("offset, span", [(0, 1), (5e6, 1e5)])
@pytest.mark.parametrize("passage", [np.float32, lambda a: printed(np.float32(a), "%s"), lambda a: printed(np.float32(a), "%.9g"),
                                     lambda a: printed(a, "%.15g")])
def test_copies_that_lost_digits_count_once(offset: float, span: float, passage: Any) -> None:
    table = np.column_stack([offset + span * X[:300], Y[:300]])
    table = np.vstack([table, table[:20], passage(table[:60])])
    model, points = given(length=0.3 * span).fit(table[:, :2], table[:, 2]), np.vstack([X[:300], TARGETS])
    assert model.n_copies_ == 80
    np.testing.assert_allclose(model.predict(offset + span * TARGETS), krige(matern32(points, points, 0.3, 2), Y[:300], 0.01).mean)


@pytest.mark.filterwarnings("ignore:.*rows are copies")
@pytest.mark.parametrize("decimals", [3, 7, 20])
@pytest.mark.parametrize("turn", [360, -360])
def test_copies_a_turn_away_count_once(decimals: int, turn: int) -> None:
    places = np.round(X[:300] * [360, 60] - [180, 0], decimals)
    places[0, 0] = -180
    places = np.vstack([places, np.round(places[:100] + [turn, 0], decimals)])
    assert given(geographic=True, length=3000).fit(places, Y[np.arange(400) % 300]).n_copies_ == 100


@pytest.mark.parametrize("step", [1, 10, 60, 64, 100, 128])
@pytest.mark.parametrize("reading", [np.round, lambda v: np.round(v, 1), lambda v: 1e9 + v, np.float32])
def test_rows_that_only_single_precision_confuses_all_count(step: int, reading: Any) -> None:
    station, tick = np.divmod(np.arange(400), 20)
    points = np.column_stack([X[station], 1.7e9 + step * tick])
    assert given(length=[0.1, 0.1, 1e3]).fit(points, reading(30 * Y[station] + 0.003 * tick)).n_copies_ == 0


@pytest.mark.filterwarnings("ignore:.*rows are copies")
@pytest.mark.parametrize("share", [0.5, 0.1])
def test_zeros_and_ones_are_copies_only_if_they_hardly_ever_disagree(share: float) -> None:
    field, rows = np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1]), np.arange(900) % 600
    for seed in range(5):
        values = 1.0 * (field[rows] + 0.3 * np.random.default_rng(seed).standard_normal(900) > np.quantile(field, 1 - share))
        assert given().fit(X[rows], values).n_copies_ == 0
        assert given().fit(X[rows], values[rows]).n_copies_ == 300


@pytest.mark.parametrize("spans", [[1e-3, 1e5], [1e9, 1e-3], [1, 30]])
def test_rotated_axes_fit_in_any_units(spans: list[float]) -> None:
    values, _, _ = draw(X[:300] @ [[1, 0.8], [0, 1]], [0.6, 0.2], 0.05, 300)
    plain, scaled = (GaussianProcessRegressor(anisotropic="rotated").fit(X[:300] * s, values) for s in ([1.0, 1.0], spans))
    np.testing.assert_allclose(scaled.predict(TARGETS * spans), plain.predict(TARGETS), atol=1e-3)


@pytest.mark.parametrize("sites, readings", [(150, 2), (30, 10), (4, 75)])
@pytest.mark.parametrize("reading", [lambda v: np.round(v, 1), np.round, lambda v: np.round(v * 1.8) / 1.8,
                                     lambda v: np.maximum(v - 15, 0), lambda v: np.log(np.round(v * 5))])
def test_rounded_readings_that_agree_by_chance_all_count(sites: int, readings: int, reading: Any) -> None:
    rows = np.repeat(np.arange(sites), readings)
    values = reading(3 * Y[rows] + 0.4 * np.random.default_rng(5).standard_normal(len(rows)))
    assert len(np.unique(np.column_stack([rows, values]), axis=0)) < len(rows)
    assert given().fit(X[rows], values).n_copies_ == 0


@pytest.mark.parametrize("seed", range(4))
def test_readings_whose_noise_is_finer_than_their_rounding_all_count(seed: int) -> None:
    random, rows = np.random.default_rng(seed), np.arange(300) % 20
    values = np.round(random.uniform(-2, 2, 20)[rows] + 0.1 * random.standard_normal(300))
    assert given().fit(X[rows], values).n_copies_ == 0


@pytest.mark.parametrize("mark", [-9999, -999.25, 99.9, -32768, np.float32(-999.9), 1e20, 9.96921e36, -3.4e38])
def test_marks_are_refused_until_they_are_skipped_or_kept(mark: float) -> None:
    values, points = Y[:100].copy(), np.vstack([X[3:100], TARGETS])
    values[:3] = mark
    with pytest.raises(ValueError, match="rows 0, 1, 2 .*marks='skip' or marks='keep'"):
        GaussianProcessRegressor().fit(X[:100], values)
    model = given(marks="skip").fit(X[:100], values)
    check(model, krige(matern32(points, points, 0.3, 2), Y[3:100], 0.01))
    assert model.n_skipped_ == 3 and model.score(X[:100], values) == model.score(X[3:100], Y[3:100])
    points = np.vstack([X[:100], TARGETS])
    np.testing.assert_allclose(model.set_params(marks="keep").fit(X[:100], values).predict(TARGETS),
                               krige(matern32(points, points, 0.3, 2), values, 0.01).mean, atol=1e-8 * abs(mark))


def test_marks_are_found_in_every_column_and_only_far_from_the_rest() -> None:
    height = np.r_[3000 * X[:99, 0]**2, -999]
    with pytest.raises(ValueError, match="Covariate 1 .* row 99 "):
        GaussianProcessRegressor().fit(X[:100], Y[:100], covariates=height)
    with pytest.raises(ValueError, match="Coordinate 2 .* row 99 "):
        GaussianProcessRegressor().fit(np.column_stack([X[:100, 1], height]), Y[:100])
    with pytest.raises(ValueError, match="targets' covariate 1 .* row 1 "):
        given().fit(X[:99], Y[:99], covariates=height[:99]).predict(X[:2], covariates=height[98:])
    with pytest.raises(ValueError, match="targets' coordinate 2 .* row 1 "):
        given().fit(X[:99], Y[:99]).predict([[0.5, 0.5], [0.5, -9999]])
    assert np.isfinite(given(marks="keep").fit(X[:99], Y[:99]).predict([[0.5, -9999]])).all()
    assert np.isfinite(given().fit(X[:99], Y[:99]).predict(np.column_stack([np.arange(100), np.zeros(100)]))).all()
    for values in np.arange(100), np.r_[Y[:99], 99.37], np.r_[-9000 * X[:99, 0], -9999]:
        assert given().fit(X[:100], values).n_skipped_ == 0


@pytest.mark.parametrize("kernel, count", [("matern32", 400), ("gaussian", 400), ("matern52", 1100)])
def test_a_steep_slope_does_not_lift_the_nugget(kernel: str, count: int) -> None:
    field = 1000 * X[:, 0] + np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1])
    values = field + 0.01 * np.random.default_rng(0).standard_normal(len(X))
    model = GaussianProcessRegressor(kernel).fit(X[:count], values[:count])
    mean, std = model.predict(X[count:], return_std=True)
    assert model.nugget_**0.5 == pytest.approx(0.01, rel=0.2)
    assert 0.5 < rms((mean - field[count:]) / std) < 1.5


def test_local_deviations_of_a_long_field_under_much_noise() -> None:
    points = np.random.default_rng(7).random((2300, 3))
    s = np.sqrt(5) * cdist(points, points) / 1.7
    model = GaussianProcessRegressor("matern52", 1.7, 1, 1, optimize=False).fit(points[:2000], np.zeros(2000))
    exact = krige((1 + s + s * s / 3) * np.exp(-s), np.zeros(2000), 1)
    np.testing.assert_allclose(model.predict(points[2000:], return_std=True)[1], exact.std, rtol=0.01)


def test_noise_that_drowns_in_rounding_is_refused() -> None:
    steep = Y[:200] + 1e7 * X[:200, 0]
    with pytest.raises(ValueError, match="drowns.*linear trend"):
        GaussianProcessRegressor().fit(X[:200], steep)
    assert GaussianProcessRegressor(trend="linear").fit(X[:200], steep).nugget_ == pytest.approx(0.01, rel=0.3)


@pytest.mark.parametrize("corner, sides", [([-180, -90], [360, 180]), ([0, 60], [360, 30]), ([20, 70], [90, 20]), ([160, -30], [50, 40])])
def test_a_trend_is_continuous_on_the_sphere(corner: Any, sides: Any) -> None:
    rows = X[:150] * sides + corner
    values = Y[:150] + on_sphere(rows) @ [1e-2, 2e-2, 3e-2]
    model = given(trend="linear", geographic=True, length=500).fit(rows, values)
    longitudes = np.linspace(-180, 180, 3601)
    for latitude in -90, 90:
        assert np.ptp(model.predict(np.column_stack([longitudes, np.full(3601, latitude)]))) < 1e-6
    for latitude in -60, 0, 75:
        means = model.predict(np.column_stack([longitudes, np.full(3601, latitude)]))
        assert np.abs(np.diff(means)).max() < 0.01 * np.ptp(means) and means[0] == pytest.approx(means[-1])
    if sides[0] == 360:
        points = on_sphere(np.vstack([rows, TARGETS * sides + corner]))
        exact = krige(matern32(points, points, 500, 2), values, 0.01, np.column_stack([np.ones(190), points]))
        check(model, exact, TARGETS * sides + corner)


def test_covariates_may_be_columns_of_x() -> None:
    height = np.random.default_rng(6).random(240)
    table, values = np.column_stack([X[:240, 0], height, X[:240, 1]]), Y[:240] + 4 * height
    exact = krige(matern32(X[:240], X[:240], 0.3, 2), values[:200], 0.01, np.column_stack([np.ones(240), height]))
    score = 1 - np.mean((values[200:] - exact.mean)**2) / np.var(values[200:])
    model = given(covariate_columns=[1])
    check(model.fit(table[:200], values[:200]), exact, table[200:])
    assert model_selection.cross_val_score(model, table, values, cv=6)[-1] == pytest.approx(score)
    frame = pandas.DataFrame(table, columns=["x", "height", "y"])
    check(model.set_params(covariate_columns=["height"]).fit(frame[:200], values[:200]), exact, frame[200:])
    apart = given().fit(X[:200], values[:200], covariates=height[:200])
    assert apart.score(X[200:240], values[200:], covariates=height[200:]) == pytest.approx(score)


@pytest.mark.parametrize("name", STORED)
def test_pickles_of_release_2_predict_what_they_did(name: str) -> None:
    record = STORED[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(in kilometres|unpickle estimator)")
        models = [(pickle.loads(record["fitted"]), 1e-7)]
        if "unfitted" in record:
            models.append((pickle.loads(record["unfitted"]).fit(**record["data"]), 2e-3))
    for model, tolerance in models:
        for same in model, pickle.loads(pickle.dumps(model)):
            np.testing.assert_allclose(same.predict(return_std=True, **record["targets"]), record["predicted"], tolerance, tolerance)
            assert same.log_marginal_likelihood() == pytest.approx(record["likelihood"], rel=tolerance)
            assert same.get_params()["keep_copies"]


@pytest.mark.parametrize("seed", range(6))
def test_pure_noise_and_exact_planes_are_fitted(seed: int) -> None:
    random = np.random.default_rng(seed)
    points, noise = random.random((60, 2)), random.standard_normal(60)
    model = GaussianProcessRegressor().fit(points, noise)
    assert model.log_marginal_likelihood() > -30 * (1 + np.log(2 * np.pi * noise.var())) - 0.02
    plane = GaussianProcessRegressor("matern52").fit(points, points @ [1, 2] + seed % 2 * 1e-4 * noise)
    np.testing.assert_allclose(plane.predict(TARGETS), TARGETS @ [1, 2], atol=3e-4)
