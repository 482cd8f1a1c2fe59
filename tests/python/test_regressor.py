"""GaussianProcessRegressor against the dense formulas of universal kriging, and scikit-learn's checks."""
import pickle
import subprocess
import sys
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas
import pytest
from petsch2 import GaussianProcessRegressor
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from sklearn.utils.estimator_checks import check_estimator

RANDOM = np.random.default_rng(1)
X, TARGETS = RANDOM.random((1500, 2)), RANDOM.random((40, 2))
Y = 5 + np.sin(7 * X[:, 0]) * np.cos(3 * X[:, 1]) + 0.1 * RANDOM.standard_normal(1500)
SMALL = X[:200], Y[:200]


def matern32(a: Any, b: Any, length: Any, variance: float) -> Any:
    s = np.sqrt(3) * cdist(a / length, b / length)
    return variance * (1 + s) * np.exp(-s)


@dataclass
class Kriged:
    mean: Any
    covariance: Any
    likelihood: float

    @property
    def std(self) -> Any:
        return np.sqrt(np.diag(self.covariance))


def krige(covariance: Any, y: Any, noise: Any, trend: Any = None) -> Kriged:
    """`covariance` and `trend` have the rows of the data first, and then those of the targets."""
    n = len(y)
    trend = np.ones((len(covariance), 1)) if trend is None else trend
    factor = cho_factor(covariance[:n, :n] + np.diag(np.full(n, noise)))
    weights, solved_trend = cho_solve(factor, covariance[:n, n:]), cho_solve(factor, trend[:n])
    information = trend[:n].T @ solved_trend
    coefficients = np.linalg.solve(information, solved_trend.T @ y)
    rest, unexplained = y - trend[:n] @ coefficients, trend[n:] - weights.T @ trend[:n]
    return Kriged(trend[n:] @ coefficients + weights.T @ rest,
                  covariance[n:, n:] - covariance[n:, :n] @ weights + unexplained @ np.linalg.solve(information, unexplained.T),
                  -rest @ cho_solve(factor, rest) / 2 - np.log(np.diag(factor[0])).sum() - n * np.log(2 * np.pi) / 2)


def check(model: GaussianProcessRegressor, exact: Kriged, targets: Any = TARGETS, **covariates: Any) -> None:
    mean, std = model.predict(targets, return_std=True, **covariates)
    np.testing.assert_allclose(mean, exact.mean, atol=1e-5)
    np.testing.assert_allclose(std, exact.std, rtol=0.02)
    assert model.log_marginal_likelihood() == pytest.approx(exact.likelihood, abs=0.5)


@pytest.mark.parametrize("n", [200, 1500])
def test_given_model_with_noise_and_covariates_matches_dense(n: int) -> None:
    points, noise = np.vstack([X[:n], TARGETS]), np.linspace(0, 0.05, n)
    covariates = np.column_stack([points.prod(axis=1), points[:, 0]**2])
    model = GaussianProcessRegressor(length=[0.3, 0.6], variance=2, nugget=0.01, trend="linear", anisotropic=True, optimize=False)
    model.fit(np.asfortranarray(X[:n]), Y[:n], noise=noise, covariates=covariates[:n])
    exact = krige(matern32(points, points, [0.3, 0.6], 2), Y[:n], 0.01 + noise, np.column_stack([np.ones(n + 40), points, covariates]))
    check(model, exact, covariates=covariates[n:])
    np.testing.assert_allclose(model.predict(TARGETS, "exact", covariates[n:])[1], exact.std, rtol=1e-4)
    assert (list(model.length_), model.variance_, model.nugget_, model.smoothness_, model.angle_) == ([0.3, 0.6], 2, 0.01, 1.5, None)


def test_sum_of_two_kernels() -> None:
    points = np.vstack([X[:200], TARGETS])
    model = GaussianProcessRegressor(("matern", "exponential"), (0.5, 0.05), (2, 0.1), 0.01, (1.5, None), optimize=False).fit(*SMALL)
    check(model, krige(matern32(points, points, 0.5, 2) + 0.1 * np.exp(-cdist(points, points) / 0.05), Y[:200], 0.01))
    assert (model.length_, model.smoothness_) == ((0.5, 0.05), (1.5, 0.5))


def test_rotated_axes() -> None:
    turned = np.vstack([X[:200], TARGETS]) @ np.array([[np.sqrt(3), -1], [1, np.sqrt(3)]]) / 2
    model = GaussianProcessRegressor(length=[0.6, 0.2], variance=1, nugget=0.01, anisotropic="rotated", angle=30, optimize=False)
    check(model.fit(*SMALL), krige(matern32(turned, turned, [0.6, 0.2], 1), Y[:200], 0.01))


def test_longitude_latitude_and_time() -> None:
    rows = np.random.default_rng(2).random((240, 3)) * [40, 30, 10] + [160, 40, 0]
    longitude, latitude = np.radians(rows[:, :2]).T
    space = 6371 * np.column_stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
    points = np.column_stack([space, rows[:, 2]])
    model = GaussianProcessRegressor(length=[900, 4], variance=1, nugget=0.01, anisotropic=True, geographic=True, optimize=False)
    check(model.fit(rows[:200], Y[:200]), krige(matern32(points, points, [900, 900, 900, 4], 1), Y[:200], 0.01), rows[200:])


@pytest.mark.parametrize("n", [200, 1500])
def test_fit_reaches_a_maximum_of_the_dense_likelihood(n: int) -> None:
    def likelihood(length: float, variance: float, nugget: float) -> float:
        return krige(matern32(X[:n], X[:n], length, variance), Y[:n], nugget).likelihood

    model = GaussianProcessRegressor(anisotropic=False).fit(X[:n], Y[:n])
    fitted = np.array([model.length_, model.variance_, model.nugget_])
    assert all(likelihood(*fitted) > likelihood(*fitted * 1.1**step) for step in np.vstack([np.eye(3), -np.eye(3)]))
    assert abs(model.nugget_ - 0.01) < 3 * model.standard_errors_["nugget"] < 0.005


def test_what_is_given_starts_the_fit_but_for_smoothness_and_fixed() -> None:
    model = GaussianProcessRegressor("matern", length=0.01, nugget=0.02, smoothness=0.8, anisotropic=False, fixed=["nugget"]).fit(*SMALL)
    assert (model.smoothness_, model.nugget_) == (0.8, 0.02) and model.length_ > 0.1
    assert GaussianProcessRegressor("matern").fit(*SMALL).smoothness_ > 1.5


def test_further_columns_in_kilometres_are_pointed_out() -> None:
    with pytest.warns(UserWarning, match="anisotropic=False.*kilometres"):
        GaussianProcessRegressor(geographic=True, anisotropic=False).fit(np.column_stack([X[:20], np.arange(20)]), Y[:20])


def test_likelihood_has_a_standard_error_beyond_the_dense_limit() -> None:
    model = GaussianProcessRegressor(length=0.3, variance=2, nugget=0.01, optimize=False)
    assert model.fit(*SMALL).log_marginal_likelihood_error_ == 0
    error = model.fit(X, Y).log_marginal_likelihood() - krige(matern32(X, X, 0.3, 2), Y, 0.01).likelihood
    assert abs(error) < 4 * model.log_marginal_likelihood_error_ < 1


def test_samples_follow_the_conditional_distribution() -> None:
    points = np.vstack([X[:200], TARGETS])
    exact = krige(matern32(points, points, 0.3, 2), Y[:200], 0.01)
    model = GaussianProcessRegressor(length=0.3, variance=2, nugget=0.01, optimize=False).fit(*SMALL)
    samples = model.sample_y(TARGETS, 2000, random_state=0)
    white = np.linalg.solve(np.linalg.cholesky(exact.covariance), samples - exact.mean[:, None])
    assert abs(white @ white.T / 2000 - np.eye(40)).max() < 0.12
    np.testing.assert_allclose(model.sample_y(TARGETS, random_state=0), samples[:, :1])
    for state in None, np.random.RandomState(0), np.random.default_rng(0):
        assert not np.allclose(model.sample_y(TARGETS, random_state=state), model.sample_y(TARGETS, random_state=state))


def test_samples_are_as_narrow_as_the_deviations_under_a_tiny_nugget() -> None:
    model = GaussianProcessRegressor("gaussian", 0.5, 1e8, 1e-4, optimize=False).fit(X[:200], 100 * X[:200, 0])
    np.testing.assert_allclose(model.sample_y(TARGETS, 1000, random_state=0).std(axis=1), model.predict(TARGETS, True)[1], rtol=0.12)
    with pytest.raises(ValueError, match="rounding would widen the samples"):
        model.sample_y(X)


@pytest.mark.parametrize("n", [200, 1100])
def test_covariance_and_noise_match_dense(n: int) -> None:
    points = np.vstack([X[:n], TARGETS])
    exact = krige(matern32(points, points, 0.3, 2), Y[:n], 0.01, np.column_stack([np.ones(n + 40), points]))
    model = GaussianProcessRegressor(length=0.3, variance=2, nugget=0.01, trend="linear", optimize=False).fit(X[:n], Y[:n])
    np.testing.assert_allclose(model.predict(TARGETS, return_cov=True)[1], exact.covariance, atol=1e-7)
    noisy = exact.covariance + 0.01 * np.eye(40)
    np.testing.assert_allclose(model.predict(TARGETS, return_cov=True, include_noise=True)[1], noisy, atol=1e-7)
    np.testing.assert_allclose(model.predict(TARGETS, True, include_noise=True)[1], np.diag(noisy)**0.5, rtol=0.02)


@pytest.mark.parametrize("n, length, nugget", [(150, 0.3, 0.01), (1200, 0.3, 0.01), (1200, 0.05, 1e-6), (1200, 2, 1)])
def test_leave_one_out_matches_dense(n: int, length: float, nugget: float) -> None:
    points, noise, lever = X[:n]**3, np.linspace(0, nugget, n), np.r_[300, X[1:n, 0]]
    covariance, terms = matern32(points, points, length, 2), np.column_stack([np.ones(n), lever])
    values = np.linalg.cholesky(covariance + np.diag(nugget + noise)) @ np.random.default_rng(2).standard_normal(n)
    model = GaussianProcessRegressor(length=length, variance=2, nugget=nugget, optimize=False)
    rows = np.arange(n + 20) % n
    with pytest.warns(UserWarning, match="20 rows are copies"):
        mean, std = model.fit(points[rows], values[rows], noise[rows], lever[rows]).leave_one_out()
    bordered = np.linalg.inv(np.block([[covariance + np.diag(nugget + noise), terms], [terms.T, np.zeros((2, 2))]]))[:n, :n]
    np.testing.assert_allclose(std, np.diag(bordered)[rows]**-0.5, rtol=0.02 if n > 1000 else 1e-8)
    assert np.abs((mean - (values - bordered @ values / np.diag(bordered))[rows]) / std).max() < 0.1
    order = np.roll(np.arange(n), -1)  # the first row, by the definition
    first = krige(covariance[np.ix_(order, order)], values[1:], nugget + noise[1:], terms[order])
    assert std[0] == pytest.approx(np.hypot(first.std[0], nugget**0.5), rel=0.02) and abs(mean[0] - first.mean[0]) < 0.1 * std[0]


def test_a_row_that_alone_fixes_a_covariate_cannot_be_left_out() -> None:
    mean, std = GaussianProcessRegressor().fit(X[:50], Y[:50], covariates=np.arange(50) == 7).leave_one_out()
    assert list(np.flatnonzero(np.isnan(mean))) == list(np.flatnonzero(np.isinf(std))) == [7]


def test_several_outputs_are_each_what_they_are_alone() -> None:
    outputs = np.column_stack([Y[:60], 100 * Y[:60]**2])
    model = pickle.loads(pickle.dumps(GaussianProcessRegressor().fit(X[:60], outputs)))
    alone = [GaussianProcessRegressor().fit(X[:60], column) for column in outputs.T]
    for results in (lambda m: m.predict(TARGETS, True), lambda m: m.predict(TARGETS, return_cov=True, include_noise=True),
                    GaussianProcessRegressor.leave_one_out):
        for together, apart in zip(results(model), zip(*map(results, alone))):
            np.testing.assert_allclose(together, np.stack(apart, axis=-1), rtol=1e-6, atol=1e-9)
    assert model.nugget_ == [one.nugget_ for one in alone] and model.sample_y(TARGETS, 3).shape == (40, 2, 3)
    assert model.log_marginal_likelihood() == pytest.approx(sum(one.log_marginal_likelihood() for one in alone))
    assert model.score(X[:60], outputs) == pytest.approx(np.mean([one.score(X[:60], y) for one, y in zip(alone, outputs.T)]))


def test_pickles_with_its_fit() -> None:
    model = GaussianProcessRegressor(anisotropic=True).fit(X, Y, covariates=X[:, 0]**2)
    loaded = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(loaded.predict(TARGETS, True, TARGETS[:, 0]**2), model.predict(TARGETS, True, TARGETS[:, 0]**2), rtol=1e-6)


def test_progress_is_printed_on_request_only(capfd: pytest.CaptureFixture[str]) -> None:
    GaussianProcessRegressor().fit(*SMALL).predict(TARGETS)
    assert capfd.readouterr() == ("", "")
    GaussianProcessRegressor(verbose=True).fit(*SMALL)
    printed = capfd.readouterr()
    assert printed.out == "" and "likelihood" in printed.err


@pytest.mark.parametrize("settings, data, cause", [
    ({"kernel": "sinc"}, {}, "unknown kernel 'sinc'"),
    ({"kernel": "laplace_3d"}, {}, "covariance"),
    ({"kernel": np.exp}, {}, "kernel must be a name"),
    ({"kernel": ("gaussian", "gaussian"), "length": 1}, {}, "length must be a pair"),
    ({"trend": "cubic"}, {}, "unknown trend 'cubic'.*linear"),
    ({"anisotropic": "yes"}, {}, "anisotropic must be"),
    ({"length": -1}, {}, "length"),
    ({"length": [1, 2], "anisotropic": False}, {}, "length"),
    ({"variance": [1, 2]}, {}, "variance"),
    ({"nugget": -1}, {}, "nugget"),
    ({"smoothness": 1}, {}, "smoothness of 'matern32' is 1.5"),
    ({"kernel": "spherical", "smoothness": 1}, {}, "smoothness"),
    ({"marks": "drop"}, {}, "unknown marks"),
    ({"covariate_columns": [2]}, {}, "not one of the 2 columns"),
    ({"covariate_columns": [0, -1]}, {}, "leave one for a coordinate"),
    ({"angle": 10}, {}, "angle"),
    ({"fixed": ["nugget"]}, {}, "be given a value"),
    ({"geographic": True}, {"X": 200 * X[:200]}, "latitude"),
    ({}, {"X": X[:200, 0]}, "Reshape"),
    ({}, {"X": [[date(2020, 1, 1)], [2.0]], "y": [1, 2]}, "holds dates, but also 2.0"),
    ({}, {"y": Y[:199]}, "each of the 200 rows"),
    ({}, {"noise": -1}, "noise"),
    ({}, {"covariates": np.ones(200)}, "Covariate 1 is a combination"),
    ({}, {"covariates": np.ones(3)}, "covariates must have one row"),
    ({"nugget": 0, "optimize": False}, {"X": np.repeat(X[:100], 2, axis=0)}, "nugget"),
])
def test_bad_input_names_its_cause(settings: dict[str, Any], data: dict[str, Any], cause: str, capfd: pytest.CaptureFixture[str]) -> None:
    data = {"X": X[:200], "y": Y[:200], **data}
    with pytest.raises(ValueError, match=cause):
        GaussianProcessRegressor(**settings).fit(**data)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method, argument, value", [("predict", "return_std", "exat"), ("sample_y", "n_samples", 0),
                                                     ("sample_y", "random_state", "a")])
def test_bad_request_names_its_argument(method: str, argument: str, value: Any) -> None:
    with pytest.raises(ValueError, match=f"{argument} must be"):
        getattr(GaussianProcessRegressor(optimize=False).fit(*SMALL), method)(TARGETS, **{argument: value})


def test_targets_must_be_like_the_data() -> None:
    table = pandas.DataFrame(X[:200], columns=["east", "north"])
    model = GaussianProcessRegressor(optimize=False).fit(table, Y[:200], covariates=X[:200, 0])
    with pytest.raises(ValueError, match="fitted with 1 covariates, but is given 0"):
        model.predict(table)
    with pytest.raises(ValueError, match=r"columns are \['north', 'east'\]"):
        model.predict(table[["north", "east"]], covariates=X[:200, 0])
    assert model.predict(table[:0], covariates=[]).shape == (0,)


@pytest.mark.filterwarnings("ignore:nothing can be fitted", "ignore:.*rows are copies")
def test_passes_scikit_learns_checks() -> None:
    """With one length, since fitting ten of them in each check is slow."""
    check_estimator(GaussianProcessRegressor(anisotropic=False))


def test_needs_no_scikit_learn() -> None:
    script = """if True:
        import pickle, sys
        sys.modules["sklearn"] = None
        import numpy as np, petsch2
        model, X = pickle.load(sys.stdin.buffer), np.linspace(0, 1, 30)[:, None]
        assert model.set_params(kernel="matern52").get_params()["kernel"] == "matern52"
        assert 0.999 < model.fit(X, np.sin(5 * X[:, 0])).score(X + 0.01, np.sin(5 * X[:, 0] + 0.05)) < 1
        """
    subprocess.run([sys.executable, "-c", script], input=pickle.dumps(GaussianProcessRegressor()), check=True)
