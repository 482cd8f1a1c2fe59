"""scikit-learn's kernel objects in GaussianProcessRegressor, against its own dense regressor."""
import pickle
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsch2 import GaussianProcessRegressor
from sklearn.gaussian_process import GaussianProcessRegressor as Theirs
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, ExpSineSquared, Matern, RationalQuadratic, WhiteKernel

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

RANDOM = np.random.default_rng(3)
X, TARGETS = RANDOM.random((150, 2)), RANDOM.random((10, 2))
Y = 5 + 3 * np.sin(7 * X[:, 0]) * np.cos(3 * X[:, 1]) + 0.2 * RANDOM.standard_normal(len(X))
FOUR = 2 * RBF([0.5, 2]) + 0.3 * Matern(0.1, nu=0.5) + ConstantKernel(3) + 0.5 * RationalQuadratic(0.3, 2) + WhiteKernel(0.1)


@pytest.mark.parametrize("kernel", [FOUR, None, WhiteKernel(2), Matern(0.3, nu=1.2), 2 * (RBF(0.3) + Matern(nu=2.5) + WhiteKernel(0.1))])
def test_given_hyperparameters_give_the_same_results(kernel: Any) -> None:
    choices = {"alpha": 0.01 + 0.1 * X[:, 0], "normalize_y": True, "optimizer": None}
    ours, theirs = (pickle.loads(pickle.dumps(kind(kernel, **choices).fit(X, Y))) for kind in (GaussianProcessRegressor, Theirs))
    for mine, truth in zip(ours.predict(TARGETS, return_cov=True), theirs.predict(TARGETS, return_cov=True)):
        assert_allclose(mine, truth, atol=1e-7)
    for mine, truth in zip(*(model.log_marginal_likelihood(theirs.kernel_.theta + 0.1, True) for model in (ours, theirs))):
        assert_allclose(mine, truth, rtol=1e-4, atol=1e-5)


def test_four_kernels_are_compressed(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("PETSCH2_OPTIONS", "-gp_dense_limit 20")
    ours, theirs = (kind(FOUR, optimizer=None).fit(X, Y) for kind in (GaussianProcessRegressor, Theirs))
    (mean, std), (true_mean, true_std) = ours.predict(TARGETS, True), theirs.predict(TARGETS, True)
    assert_allclose(mean, true_mean, atol=1e-6)
    assert_allclose(std, true_std, rtol=0.02)
    gradient, true_gradient = (model.log_marginal_likelihood(FOUR.theta, True)[1] for model in (ours, theirs))
    assert_allclose(gradient, true_gradient, atol=0.05)


def test_a_constant_beside_a_rough_kernel_has_its_own_slope(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("PETSCH2_OPTIONS", "-gp_dense_limit 20")
    points, kernel = np.random.default_rng(0).random((1000, 2)), 67 * Matern(1.3) + 400 + WhiteKernel(0.04)
    values = 20 + 3 * np.sin(8 * points[:, 0]) + 0.2 * np.random.default_rng(1).standard_normal(len(points))
    ours, theirs = (kind(kernel, optimizer=None).fit(points, values).log_marginal_likelihood(kernel.theta, True)[1][2]
                    for kind in (GaussianProcessRegressor, Theirs))
    assert ours == pytest.approx(theirs, abs=0.01)


@pytest.mark.parametrize("kernel, y", [
    (1 * RBF([1, 1]) + WhiteKernel(), Y),
    (ConstantKernel(1, (0.1, 2)) * Matern([1, 1], [(1e-2, 1e2), (1e-2, 0.4)]) + WhiteKernel(1, (0.1, 10)) + ConstantKernel(), Y),
    (ConstantKernel(3, "fixed") * 1 * RationalQuadratic(alpha_bounds="fixed") + WhiteKernel(0.05, "fixed"), Y),
    (1 * (Matern() + WhiteKernel()), Y),
    (1 * Matern() + WhiteKernel(), np.column_stack([Y, X[:, 0] + RANDOM.standard_normal(len(X))]))])
def test_a_fit_climbs_as_high_within_the_bounds(kernel: Any, y: Any) -> None:
    ours, theirs = (kind(kernel).fit(X, y) for kind in (GaussianProcessRegressor, Theirs))
    assert ours.log_marginal_likelihood_value_ == pytest.approx(theirs.log_marginal_likelihood(ours.kernel_.theta))
    assert ours.log_marginal_likelihood_value_ > theirs.log_marginal_likelihood_value_ - 1e-2
    assert np.all((kernel.bounds[:, 0] <= ours.kernel_.theta + 1e-14) & (ours.kernel_.theta <= kernel.bounds[:, 1] + 1e-14))


def test_constant_values_and_marks_are_normalized() -> None:
    assert_allclose(GaussianProcessRegressor(1 * RBF(0.1), normalize_y=True).fit(X, np.full(len(X), 2)).predict(TARGETS), 2)
    ours = GaussianProcessRegressor(FOUR, normalize_y=True, optimizer=None, marks="skip").fit(X, np.append(Y[:-1], -9999))
    assert_allclose(ours.predict(TARGETS), Theirs(FOUR, normalize_y=True, optimizer=None).fit(X[:-1], Y[:-1]).predict(TARGETS))


def test_known_errors_keep_the_units_of_y_under_normalize_y() -> None:
    y, noise = 1000 * Y, 1e4 * (1 + X[:, 0])
    ours = GaussianProcessRegressor(FOUR, alpha=0.01, normalize_y=True, optimizer=None, copy_X_train=False).fit(X, y, noise=noise)
    theirs = Theirs(FOUR, alpha=0.01 + noise / y.var(), normalize_y=True, optimizer=None).fit(X, y)
    assert_allclose(ours.predict(TARGETS, True), theirs.predict(TARGETS, True), rtol=1e-6)


def test_the_prior_is_sampled_before_a_fit() -> None:
    white = np.linalg.solve(np.linalg.cholesky(FOUR(TARGETS)), GaussianProcessRegressor(FOUR).sample_y(TARGETS, 5000))
    assert_allclose(white @ white.T / 5000, np.eye(len(TARGETS)), atol=0.07)


@pytest.mark.parametrize("kernel, cause", [
    (DotProduct() + RBF(), "DotProduct"), (2 * ExpSineSquared(), "ExpSineSquared.*period="), (RBF()**2, "Exponentiation"),
    (RBF() * Matern(), "Product of RBF and Matern"), (FOUR + RBF(), "has 5")])
def test_other_kernels_are_refused_by_name(kernel: Any, cause: str) -> None:
    with pytest.raises(ValueError, match=cause):
        GaussianProcessRegressor(kernel).fit(X, Y)
