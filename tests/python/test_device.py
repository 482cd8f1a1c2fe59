"""The classes' `device`, on the emulator of the CUDA module."""
import os
from typing import Any

import numpy as np
import petsch2
import pytest
from scipy.spatial.distance import cdist

POINTS = np.random.default_rng(1).random((500, 2))
VALUES = np.sin(5 * POINTS[:, 0])
DENSE = np.exp(-cdist(POINTS, POINTS) / 0.3) + 0.1 * np.eye(500)


def solution_error(device: str) -> Any:
    return DENSE @ petsch2.KernelMatrix(POINTS, "exponential", 0.3, nugget=0.1, device=device).solve(VALUES) - VALUES


def entries_error(device: str) -> Any:
    matrix = petsch2.KernelMatrix.from_entries(POINTS, lambda rows, cols: DENSE[np.ix_(rows, cols)], spd=True, device=device)
    return DENSE @ matrix.solve(VALUES) - VALUES


def spline_error(device: str) -> Any:
    return petsch2.RBFInterpolator(POINTS, VALUES, kernel="linear", device=device)(POINTS) - VALUES


def regression_error(device: str) -> Any:
    model = petsch2.GaussianProcessRegressor("exponential", 0.3, 1, 0.1, trend="none", optimize=False, device=device).fit(POINTS, VALUES)
    return model.predict(POINTS) - VALUES + 0.1 * np.linalg.solve(DENSE, VALUES)


each_class = pytest.mark.parametrize("error_on", [solution_error, entries_error, spline_error, regression_error])


@each_class
def test_runs_on_the_device(error_on: Any, compressed: None, monkeypatch: pytest.MonkeyPatch, capfd: pytest.CaptureFixture[str]) -> None:
    monkeypatch.setenv("PETSCH2_CUDA_MODULE", os.path.join(os.environ["PETSCH2_BUILD_DIR"], "tests", "libpetsch2_cuda_emulator.so"))
    monkeypatch.setenv("PETSCH2_OPTIONS", "-ksp_view -gp_dense_limit 0")
    for device, shown in ("cuda", "device: cuda"), ("cpu", "device: cpu"):
        assert np.abs(error_on(device)).max() < 1e-5
        assert shown in capfd.readouterr().out


@each_class
def test_with_no_gpu_cuda_raises_and_auto_takes_the_host(error_on: Any, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("PETSCH2_CUDA_MODULE", "absent.so")
    with pytest.raises(ValueError, match="GPU"):
        error_on("cuda")
    with pytest.raises(ValueError, match="unknown device 'gpu'.*cuda"):
        error_on("gpu")
    assert np.abs(error_on("auto")).max() < 1e-5
