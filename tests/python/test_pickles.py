"""Pickles that release 0.2 wrote give what they gave then. Beside each is an .npz file with an argument and that release's results."""
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import pytest

FOLDER = Path(__file__).parent / "pickles"


def load(name: str) -> tuple[Any, Any]:
    return pickle.loads((FOLDER / f"0.2_{name}.pickle").read_bytes()), dict(np.load(FOLDER / f"0.2_{name}.npz"))


def assert_close(found: Any, then: Any, tolerance: float) -> None:
    assert (found.shape, found.dtype) == (then.shape, then.dtype)
    assert np.linalg.norm(found - then) <= tolerance * np.linalg.norm(then)


@pytest.mark.parametrize("name", ["default", "positional", "complex_tensor", "repeats", "tilted_plane"])
def test_rbf_interpolator(name: str) -> None:
    spline, then = load(f"rbf_{name}")
    assert spline.neighbors is None
    assert_close(pickle.loads(pickle.dumps(spline))(then["given"]), then["result"], 1e-10)
    assert_close(spline(np.tile(then["given"], (3, 1)))[-12:], then["result"], 1e-10)


@pytest.mark.parametrize("name", ["named", "function", "rectangular", "vector"])
def test_kernel_matrix(name: str) -> None:
    matrix, then = load(f"matrix_{name}")
    assert_close(matrix @ then["given"], then["result"], 1e-8)
    if name != "rectangular":
        assert_close(matrix.solve(then["given"]), then["solution"], 1e-6)
