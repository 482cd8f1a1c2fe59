"""The Python package beside petsc4py, and its example, against dense NumPy results."""
import sys
import unittest
from typing import Any

import numpy as np
import petsch2
from harness import ROOT, figure, on_processes, run
from petsc4py import PETSc
from scipy.spatial.distance import cdist


def multiply(matrix: PETSc.Mat, values: Any) -> Any:
    x, y = matrix.createVecs()
    x.setArray(values)
    matrix.mult(x, y)
    return y.getArray().copy()


class Module(unittest.TestCase):
    def setUp(self) -> None:
        self.random = np.random.default_rng(7)

    def test_solve_and_log_determinant_match_dense(self) -> None:
        points, nuggets = self.random.random((1500, 2)), self.random.uniform(0.01, 0.1, 1500)
        dense = 3 * np.exp(-cdist(points, points) / 0.2) + np.diag(nuggets)
        matrix = petsch2.create_matrix(points, "exponential", 0.2, variance=3, nugget=nuggets)
        x, b = matrix.createVecs()
        b.setArray(self.random.standard_normal(1500))
        ksp = PETSc.KSP().create()
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.getPC().setType("h2mg")
        ksp.setTolerances(rtol=1e-10, max_it=30)
        ksp.solve(b, x)
        self.assertLess(np.linalg.norm(dense @ x.getArray() - b.getArray()), 1e-6 * b.norm())
        self.assertLess(petsch2.exact_residual(matrix, b, x), 1e-6)
        self.assertAlmostEqual(petsch2.log_determinant(ksp.getPC())[0] / np.linalg.slogdet(dense)[1], 1, delta=0.01)
        self.assertEqual(petsch2.failure_message(ksp.getPC()), "")

    def test_points_of_any_layout_and_type(self) -> None:
        targets = np.asfortranarray(self.random.random((700, 3)).astype(np.float32))
        sources = self.random.integers(0, 50, (1000, 3))[::2]
        x = self.random.standard_normal(500)
        exact = np.exp(-cdist(targets, sources, "sqeuclidean") / (2 * 20.0**2)) @ x
        product = multiply(petsch2.create_matrix(targets, "Gaussian", 20, sources=sources, tolerance=1e-7), x)
        self.assertLess(np.linalg.norm(product - exact), 1e-6 * np.linalg.norm(exact))

    def test_a_list_gives_points_on_a_line(self) -> None:
        product = multiply(petsch2.create_matrix([0, 1], "exponential", nugget=2), [1, 0])
        np.testing.assert_allclose(product, [3, np.exp(-1)], rtol=1e-9)

    def test_bad_input_names_its_cause(self) -> None:
        points = self.random.random((10, 2))
        with self.assertRaisesRegex(ValueError, "unknown kernel 'sinc'.*matern32"):
            petsch2.create_matrix(points, "sinc")
        with self.assertRaisesRegex(ValueError, "sources have 3"):
            petsch2.create_matrix(points, "gaussian", sources=np.zeros((4, 3)))
        with self.assertRaisesRegex(ValueError, "10 numbers"):
            petsch2.create_matrix(points, "gaussian", nugget=[1, 2])
        with self.assertRaisesRegex(PETSc.Error, "tolerance"):
            petsch2.create_matrix(points, "gaussian", tolerance=2)


class Together(unittest.TestCase):
    """The classes and petsc4py in one process, whichever comes first."""

    CLASS = "assert abs(petsch2.KernelMatrix([0], 'gaussian', nugget=1).solve([4])[0] - 2) < 1e-6"
    TYPES = "PETSc.PC().create().setType('h2mg'); PETSc.KSP().create().setType('h2cg')"
    STEPS = {"package": "import petsch2", "petsc4py": "from petsc4py import PETSc", "class": CLASS, "types": TYPES,
             "function": "assert petsch2.create_matrix([0, 1], 'gaussian').getSize() == (2, 2)",
             "options": "PETSc.Options().insertString('-mat_h2_nugget 5 -ksp_monitor')"}

    def test_any_order(self) -> None:
        for order in ("package petsc4py types options class function", "petsc4py package types class", "package function class",
                      "package class petsc4py types function class"):
            with self.subTest(order):
                self.assertEqual(run(sys.executable, "-c", "\n".join(self.STEPS[step] for step in order.split())), "")

    def test_petsc4py_keeps_its_errors(self) -> None:
        with self.assertRaisesRegex(ValueError, "tolerance"):
            petsch2.KernelMatrix([0, 1], "gaussian", tolerance=2)
        with self.assertRaisesRegex(PETSc.Error, "tolerance"):
            petsch2.create_matrix([0, 1], "gaussian", tolerance=2)


class Example(unittest.TestCase):
    def test_solves(self) -> None:
        for count in (1, 2):
            output = run(*on_processes(count), sys.executable, ROOT / "examples" / "python" / "solve.py", "-n", "3000")
            self.assertLessEqual(figure(output, "iterations"), 11)
            self.assertLess(figure(output, "exact residual"), 3e-9)

    def test_solves_a_mixed_problem(self) -> None:
        output = run(*on_processes(2), sys.executable, ROOT / "examples" / "python" / "mixed_problem.py", "-n", "10")
        self.assertLess(figure(output, "largest error"), 0.02)


if __name__ == "__main__":
    unittest.main()
