"""scikit-learn's installed tests of its GaussianProcessRegressor, run against ours."""
import petsch2
import pytest
from sklearn.gaussian_process.tests import test_gpr as theirs

CANNOT_APPLY = {
    "test_gpr_interpolation_structured": "its kernel compares strings, and ours are functions of a distance",
    "test_gpr_correct_error_message": "DotProduct is refused by name, before any matrix is formed",
    "test_bound_check_fixed_hyperparameter": "ExpSineSquared is refused by name",
    "test_no_fit_default_predict": "our default kernel is a named one, which has no prior before a fit",
    "test_constant_target": "it reads a private attribute; test_kernel_objects.py checks constant values",
}

globals().update({name: pytest.mark.skip(reason=CANNOT_APPLY[name])(test) if name in CANNOT_APPLY else test
                  for name, test in vars(theirs).items() if name.startswith("test_")})


@pytest.fixture(autouse=True)
def ours(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(theirs, "GaussianProcessRegressor", petsch2.GaussianProcessRegressor)
