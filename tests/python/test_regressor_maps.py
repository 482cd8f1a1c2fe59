"""Folds, cells, regions, logarithms, periods and the prior of GaussianProcessRegressor, against dense formulas."""
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsch2 import GaussianProcessRegressor
from scipy.integrate import trapezoid
from scipy.spatial.distance import cdist
from scipy.stats import lognorm

from test_regressor import Kriged, krige, matern32

RANDOM = np.random.default_rng(2)
X, TARGETS = RANDOM.random((500, 2)), RANDOM.random((6, 2)) * 1.2
LENGTH, VARIANCE, NUGGET = 0.2, 0.5, 0.05
MODEL: dict[str, Any] = {"kernel": "exponential", "length": LENGTH, "variance": VARIANCE, "nugget": NUGGET, "optimize": False}


def exponential(points: Any) -> Any:
    return VARIANCE * np.exp(-cdist(points, points) / LENGTH)


Y = 1 + np.linalg.cholesky(exponential(X) + NUGGET * np.eye(len(X))) @ RANDOM.standard_normal(len(X))


@pytest.fixture(params=["dense", "compressed"])
def route(request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch) -> None:
    if request.param == "compressed":
        monkeypatch.setenv("PETSCH2_OPTIONS", "-gp_dense_limit 20")


def at(targets: Any, is_log: bool = False) -> Kriged:
    normal = krige(exponential(np.vstack([X, targets])), Y, NUGGET)
    if not is_log:
        return normal
    mean = np.exp(normal.mean + (normal.std**2 + NUGGET) / 2)
    return Kriged(mean, np.outer(mean, mean) * np.expm1(normal.covariance), normal.likelihood - Y.sum())


def fitted(is_log: bool) -> GaussianProcessRegressor:
    return GaussianProcessRegressor(**MODEL, transform_y="log" if is_log else None).fit(X, np.exp(Y) if is_log else Y)


def nodes(middle: Any, sides: Any, count: int) -> Any:
    steps = (np.arange(count) + 0.5) / count - 0.5
    return middle + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * sides


@pytest.mark.usefixtures("route")
def test_folds_are_predicted_from_each_other() -> None:
    folds, noise = RANDOM.choice(["a", "b", "c"], len(X)), 0.1 * RANDOM.random(len(X))
    rare = np.arange(len(X)) == 7  # a covariate that only its own row determines
    model = GaussianProcessRegressor(**MODEL, trend="linear").fit(X, Y, noise, rare)
    mean, std = model.cross_validate(folds)
    assert np.isnan(mean[7]) and np.isinf(std[7])
    for fold in "abc":
        kept, out = np.flatnonzero(folds != fold), np.flatnonzero((folds == fold) & ~rare)
        rows = np.concatenate([kept, out])
        terms = np.column_stack([np.ones(len(X)), X, *([rare] if rare[kept].any() else [])])
        exact = krige(exponential(X[rows]), Y[kept], NUGGET + noise[kept], terms[rows])
        assert_allclose(mean[out], exact.mean, atol=1e-6)
        assert_allclose(std[out], np.sqrt(exact.std**2 + NUGGET + noise[out]), rtol=0.02)


def test_a_block_or_a_copy_leaves_whole() -> None:
    with pytest.warns(UserWarning, match="copies"):
        model = GaussianProcessRegressor(**MODEL).fit(np.vstack([X, X[:50]]), np.concatenate([Y, Y[:50]]))
    quarters = np.tile(np.floor(2 * X) @ [1, 2], 2)[:550]
    assert_allclose(model.cross_validate(4, block=0.5), model.cross_validate(quarters), rtol=1e-9)
    mean, std = model.cross_validate(5)
    assert_allclose(mean[500:], mean[:50])
    assert model.validation_scores(mean, std)["points"] == 500
    with pytest.raises(ValueError, match="only 4 blocks for 5 folds"):
        model.cross_validate(5, block=0.5)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("is_log", [False, True])
def test_cells_are_near_their_integrals(is_log: bool) -> None:
    model, sides = fitted(is_log), np.array([0.06, 0.1])
    fine = [at(nodes(middle, sides, 20), is_log) for middle in TARGETS]
    stds = np.array([one.covariance.mean()**0.5 for one in fine])
    mean, std = model.predict(TARGETS, True, cell=sides)
    assert np.abs((mean - [one.mean.mean() for one in fine]) / stds).max() < 0.1
    assert_allclose(std, stds, rtol=0.03)
    exact = model.predict(TARGETS, "exact", cell=sides)[1]
    assert_allclose(std, exact, rtol=0.02)
    assert_allclose(np.diag(model.predict(TARGETS, return_cov=True, cell=sides)[1]), exact**2, rtol=1e-5)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("is_log", [False, True])
def test_a_region_has_the_error_of_its_whole_covariance(is_log: bool) -> None:
    points = nodes(np.array([0.8, 0.8]), 0.8, 23)
    weights, exact = 1 + points[:, 0], at(points, is_log)
    mean, std = fitted(is_log).predict_region(points, weights=weights)
    weights /= weights.sum()
    assert mean == pytest.approx(weights @ exact.mean, rel=3e-3 if is_log else 1e-7)
    assert std == pytest.approx((weights @ exact.covariance @ weights)**0.5, rel=0.02 if is_log else 1e-5)


def test_logarithms_come_back_with_their_means_and_intervals() -> None:
    model, normal, exact = fitted(True), at(TARGETS), at(TARGETS, True)
    assert model.log_marginal_likelihood() == pytest.approx(exact.likelihood)
    assert_allclose(model.predict(TARGETS, return_cov=True)[1], exact.covariance, atol=1e-9)
    measurement = lognorm(np.sqrt(normal.std**2 + NUGGET), scale=np.exp(normal.mean))
    mean, std = model.predict(TARGETS, True, include_noise=True)
    assert_allclose([mean, std], [measurement.mean(), measurement.std()], rtol=1e-8)
    assert_allclose(model.interval(mean, std, 0.9), measurement.interval(0.9), rtol=1e-8)
    choices: list[dict[str, Any]] = [{}, {"include_noise": True}, {"cell": 0.08}]
    for choice in choices:
        mean, std = model.predict(TARGETS[:2], True, **choice)
        draws, (lower, upper) = model.sample_y(TARGETS[:2], 3000, 0, **choice), model.interval(mean, std, 0.8)
        assert np.abs((draws.mean(1) - mean) / std).max() < 0.07
        assert_allclose([(draws.T < lower).mean(0), (draws.T > upper).mean(0)], 0.1, atol=0.02)
    with pytest.raises(ValueError, match="Row 3 .* no logarithm"):
        model.fit(X[:4], [1, 2, 3, 0])


def test_scores_of_logarithms_are_those_of_lognormal_predictions() -> None:
    (middle, spread), model = fitted(False).leave_one_out(), fitted(True)
    scores, forecast, values = model.validation_scores(*model.leave_one_out()), lognorm(spread, scale=np.exp(middle)), np.exp(Y)
    grid = np.geomspace(1e-3, 1e3, 4000)[:, None]
    assert scores["crps"] == pytest.approx(trapezoid((forecast.cdf(grid) - (grid > values))**2, grid, axis=0).mean(), rel=1e-3)
    assert scores["mae"] == pytest.approx(np.abs(forecast.mean() - values).mean())
    assert scores["standardized_rmse"] == pytest.approx(np.mean(((Y - middle) / spread)**2)**0.5)


def test_the_variogram_expects_what_the_trend_takes_away() -> None:
    found = GaussianProcessRegressor(**MODEL, trend="linear").fit(X, Y).variogram(5)
    terms = np.column_stack([np.ones(len(X)), X])
    rest = np.eye(len(X)) - terms @ np.linalg.pinv(terms)
    covariance = rest @ (exponential(X) + NUGGET * np.eye(len(X))) @ rest
    i, j = np.triu_indices(len(X), 1)
    nearest_first = np.split(np.argsort(cdist(X, X)[i, j]), np.cumsum(found["pairs"]).astype(int))[:-1]
    for name, halves in ("model", (covariance[i, i] + covariance[j, j]) / 2 - covariance[i, j]), \
                        ("semivariance", ((rest @ Y)[i] - (rest @ Y)[j])**2 / 2):
        assert_allclose(found[name], [halves[pairs].mean() for pairs in nearest_first])


def chords(a: Any, period: float) -> Any:
    return period / np.pi * np.sin(np.pi * (a[:, None] - a) / period)


@pytest.mark.usefixtures("route")
def test_a_periodic_box() -> None:
    both = np.vstack([X, TARGETS])
    distances = np.hypot(chords(both[:, 0], 1) / 0.3, chords(both[:, 1], 0.7) / 0.1)
    exact = krige(VARIANCE * np.exp(-distances), Y, NUGGET)
    model = GaussianProcessRegressor(**MODEL, period=[1, 0.7]).set_params(length=[0.3, 0.1]).fit(X, Y)
    mean, std = model.predict(TARGETS + [3, -1.4], True)
    assert_allclose(mean, exact.mean, atol=1e-6)
    assert_allclose(std, exact.std, rtol=0.02)
    assert len(model.set_params(period=[1, 0], trend="linear").fit(X[:50], Y[:50]).trend_coefficients_) == 2
    with pytest.raises(ValueError, match="a linear trend has no slope"):
        model.set_params(period=1).fit(X, Y)


def test_a_season_is_fitted_with_its_drift() -> None:
    def covariance(t: Any, lengths: Any, variance: float) -> Any:
        return variance * np.exp(-((t[:, None] - t) / lengths[0])**2 / 2 - (chords(t, 12) / lengths[1])**2 / 2)

    t = np.concatenate([RANDOM.random(250) * 120, [121, 127, 135]])
    y = np.linalg.cholesky(covariance(t[:250], [60, 2], 1) + 0.01 * np.eye(250)) @ RANDOM.standard_normal(250)
    model = GaussianProcessRegressor("gaussian", season=12).fit(t[:250, None], y)
    exact = krige(covariance(t, model.length_, model.variance_), y, model.nugget_)
    assert_allclose(model.predict(t[250:, None], True), [exact.mean, exact.std], atol=1e-6)
    for factors in [1.05, 1], [0.95, 1], [1, 1.05], [1, 0.95]:
        assert krige(covariance(t, model.length_ * factors, model.variance_), y, model.nugget_).likelihood < exact.likelihood
    assert_allclose(model.length_, [60, 2], rtol=0.3)


@pytest.mark.usefixtures("route")
def test_samples_of_the_prior_have_its_covariance() -> None:
    points, model = X[:100], GaussianProcessRegressor(length=0.1, variance=2)
    root = np.linalg.cholesky(matern32(points, points, 0.1, 2))
    for draws in model.sample_y(points, 100, 0), model.set_params(optimize=False).fit(X, Y).sample_y(points, 100, 1, prior=True):
        white = np.linalg.solve(root, draws)
        assert abs(white.mean()) < 0.04 and abs(white.var() - 1) < 0.05
    with pytest.raises(ValueError, match="give length and variance"):
        GaussianProcessRegressor().sample_y(points)
    noisy = GaussianProcessRegressor(length=0.1, variance=2, nugget=3).sample_y(points[:1], 5000, 0, include_noise=True)
    assert_allclose(noisy.var(), 5, rtol=0.06)
