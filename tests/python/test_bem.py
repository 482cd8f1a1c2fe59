"""BoundaryOperator against closed forms on a sphere, and the examples of boundary operators."""
import pickle
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from petsch2 import BoundaryOperator
from petsch2._library import IS_COMPLEX
from scipy.spatial import ConvexHull

ROOT = Path(__file__).resolve().parents[2]

HEIGHTS, LONGITUDES = 1 - (2 * np.arange(300) + 1) / 300, np.pi * (3 - np.sqrt(5)) * np.arange(300)
VERTICES = np.c_[np.sqrt(1 - HEIGHTS**2) * np.cos(LONGITUDES), np.sqrt(1 - HEIGHTS**2) * np.sin(LONGITUDES), HEIGHTS]
MIXED = ConvexHull(VERTICES).simplices
TRIANGLES = np.where(np.linalg.det(VERTICES[MIXED])[:, None] > 0, MIXED, MIXED[:, ::-1])


def test_the_manual_charges_a_sphere() -> None:
    names: dict[str, Any] = {"vertices": VERTICES, "triangles": MIXED}
    exec(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "boundary-operators.md").read_text(), re.DOTALL)[0], names)
    radius = names["charges"].sum() / (4 * np.pi)
    assert radius == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(names["values"], [1, radius / 2], rtol=1e-3)
    np.testing.assert_allclose(names["field"], [[0, 0, 0], [0, 0, radius / 4]], atol=1e-3)


def test_rows_of_values_and_of_fluxes_solve_a_mixed_problem() -> None:
    shape = BoundaryOperator(VERTICES, TRIANGLES)
    is_flux = shape.centroids[:, 0] > 0
    A = BoundaryOperator(VERTICES, TRIANGLES, directions=is_flux[:, None] * shape.normals, identity=0.5 * is_flux)
    charges = pickle.loads(pickle.dumps(A)).solve(np.where(is_flux[:, None], shape.normals, shape.centroids))  # u = x, y and z
    np.testing.assert_allclose(A.potential(charges, [[0.3, -0.2, 0.5]]), [[0.3, -0.2, 0.5]], atol=0.01)  # h^2 is 0.05
    np.testing.assert_allclose(A.gradient(charges, [[0.3, -0.2, 0.5]]), [np.eye(3)], atol=0.02)
    assert A.potential(charges, np.empty((0, 3))).shape == (0, 3)


def test_targets_choose_rows_and_a_coupling_adds_layers() -> None:
    x = np.random.default_rng(0).standard_normal(len(TRIANGLES))
    double, single = (BoundaryOperator(VERTICES, TRIANGLES, layer, near=3) @ x for layer in ("double_layer", "single_layer"))
    part = BoundaryOperator(VERTICES, TRIANGLES, "combined_field", targets=TRIANGLES[::7], coupling=2, near=3)
    np.testing.assert_allclose(part @ x, (double + 2 * single)[::7], atol=1e-7)


def test_a_quadrilateral_has_its_centroid() -> None:
    A = BoundaryOperator([[0, 0, 0], [4, 0, 0], [1, 3, 0], [0, 3, 0]], [[0, 1, 2, 3]])
    np.testing.assert_allclose([*A.areas, *A.centroids[0], *A.normals[0]], [7.5, 1.4, 1.2, 0, 0, 0, 1])


@pytest.mark.parametrize("changes, message", [
    ({"triangles": MIXED, "layer": "double_layer"}, "opposite orientations"),
    ({"triangles": TRIANGLES + 1}, "from 0 to 299"),
    ({"triangles": TRIANGLES.T}, "shape"),
    ({"vertices": VERTICES[:, :2]}, "shape"),
    ({"layer": "hypersingular"}, "choose from"),
    ({"identity": [1, 2]}, "one number or"),
    ({"wavenumber": 100}, "wavelengths" if IS_COMPLEX else "complex scalars")])
def test_bad_input_is_refused(changes: dict[str, Any], message: str) -> None:
    with pytest.raises(ValueError, match=message):
        BoundaryOperator(**{"vertices": VERTICES, "triangles": TRIANGLES, **changes})


@pytest.mark.skipif(not IS_COMPLEX, reason="needs complex scalars")
def test_the_example_of_scattering_holds_at_a_resonance() -> None:
    output = subprocess.check_output([sys.executable, ROOT / "examples" / "python" / "scattering.py", "400"], text=True)
    assert float(re.findall(r"largest error: (.*)", output)[0]) < 0.03
