"""The examples, the docstrings and the manual's snippets run as they are printed."""
import doctest
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import petsch2
import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("name, error", [("interpolate", 0.01), ("gaussian_process", 0.05)])
def test_example(name: str, error: float) -> None:
    output = subprocess.check_output([sys.executable, "-W", "error", ROOT / "examples" / "python" / f"{name}.py", "3000"], text=True)
    assert float(re.findall(r"largest error: (.*)", output)[0]) < error


@pytest.mark.parametrize("name", ["BoundaryOperator", "GaussianProcessRegressor", "KernelMatrix", "RBFInterpolator"])
def test_docstring(name: str) -> None:
    results = doctest.testmod(sys.modules[getattr(petsch2, name).__module__])
    assert results.attempted > 0 and results.failed == 0


def test_manual() -> None:
    X = np.random.default_rng(0).random((330, 2))
    y = np.sin(5 * X[:, 0]) + 0.01 * np.random.default_rng(1).standard_normal(330)
    names: dict[str, Any] = {"X": X[30:], "y": y[30:], "X_new": X[:30]}
    for snippet in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL):
        if "petsc4py" not in snippet:
            exec(snippet, names)
    for prediction in names["mean"], names["values"]:
        np.testing.assert_allclose(prediction, y[:30], atol=0.1)
    np.testing.assert_allclose(names["A"] @ names["x"], y[30:], atol=1e-6)
