"""PETSc's own examples, unmodified: loaded with -dll_append, or compiled with a compatibility header."""
import os
import re
import unittest
from pathlib import Path

import numpy as np
from harness import BUILD, LIBRARY, InFolder, on_processes, run

PROGRAMS = BUILD / "tests" / "integration"
LOAD = ("-dll_append", str(LIBRARY))
SOLVE = ("-pc_type", "h2mg", "-ksp_pc_side", "right", "-ksp_rtol", "1e-9", "-ksp_max_it", "30", "-ksp_error_if_not_converged")
HAS_ALIAS = (PROGRAMS / "plain_ex241").exists()


def numbers_after(words: str, output: str) -> list[float]:
    found = [float(number) for number in re.findall(re.escape(words) + r" ([-+.\de]+)", output)]
    assert found, f"'{words}' is missing from:\n{output}"
    return found


def htool_programs(name: str) -> list[tuple[str, ...]]:
    return [(str(PROGRAMS / f"header_{name}"),)] + [(str(PROGRAMS / f"plain_{name}"), *LOAD, "-mat_h2_replace_htool")] * HAS_ALIAS


class Htool(unittest.TestCase):
    def test_ex241_against_dense(self) -> None:
        """The example makes its own checks. These are the arguments of its tests, and a size that has far blocks."""
        cases = [(4, "-m_local 80 -n_local 25 -mat_htool_epsilon 1.0e-11 -symmetric false"),
                 (4, "-m_local 80 -n_local 25 -mat_htool_epsilon 1.0e-11 -symmetric true"),
                 (4, "-m_local 120 -mat_htool_epsilon 1.0e-2 -mat_htool_compressor SVD -mat_htool_clustering PCAGeometric"),
                 (1, "-m_local 600 -n_local 300 -dim 1 -mat_htool_epsilon 1.0e-13")]
        for program in htool_programs("ex241"):
            for processes, arguments in cases:
                self.assertIn("type: h2\n", run(*on_processes(processes), *program, *arguments.split(), "-A_view", "::ascii_info"))

    def test_ex82_converges(self) -> None:
        for program in htool_programs("ex82"):
            for processes, symmetric in ((4, "false"), (4, "true"), (1, "false")):
                output = run(*on_processes(processes), *program, *SOLVE, "-mat_htool_epsilon", "1e-2", "-m_local", "200",
                             "-symmetric", symmetric, "-ksp_monitor_true_residual")
                self.assertLess(numbers_after("||r(i)||/||b||", output)[-1], 1e-8)

    @unittest.skipIf(HAS_ALIAS, "this PETSc can do it")
    def test_an_old_petsc_refuses_the_alias(self) -> None:
        self.assertIn("-include petsch2_htool.h", run(PROGRAMS / "plain_ex10", *LOAD, "-mat_h2_replace_htool", succeeds=False))


class H2Opus(unittest.TestCase):
    def test_ex21_follows_its_changed_kernel(self) -> None:
        output = run(PROGRAMS / "header_ex21", *SOLVE, "-n", "500", "-sigma", "1", "-l", "0.3,0.5", "-ksp_view")
        self.assertIn("type: h2mg", output)
        self.assertEqual(len(errors := numbers_after("Approx err", output)), 2)
        self.assertLess(max(errors), 1e-6)
        self.assertLess(numbers_after("Residual norm error", output)[0], 1e-4)


class Loading(InFolder):
    def write_system(self, count: int) -> Path:
        """Writes a covariance matrix and a right-hand side in PETSc's binary format, in this PETSc's types."""
        configuration = Path(os.environ["PETSCH2_PETSCCONF"]).read_text()
        integer = ">i8" if "define PETSC_USE_64BIT_INDICES " in configuration else ">i4"
        scalar = ">c16" if "define PETSC_USE_COMPLEX " in configuration else ">f8"
        random = np.random.default_rng(3)
        points = random.random((count, 2))
        matrix = np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 0.3) + 1e-3 * np.eye(count)
        matrix_id, vector_id, dense = 1211216, 1211214, -1
        parts = [([matrix_id, count, count, dense], integer), (matrix, scalar),
                 ([vector_id, count], integer), (random.random(count), scalar)]
        path = self.folder / "system"
        path.write_bytes(b"".join(np.asarray(values, dtype=kind).tobytes() for values, kind in parts))
        return path

    def test_dll_append_brings_the_preconditioner(self) -> None:
        program = PROGRAMS / "plain_ex10"
        arguments = ("-f", str(self.write_system(1000)), "-mat_type", "dense", *SOLVE, "-ksp_monitor_true_residual")
        self.assertIn("h2mg", run(program, *arguments, succeeds=False))
        for processes in (1, 2):
            output = run(*on_processes(processes), program, *arguments, *LOAD)
            self.assertLess(numbers_after("||r(i)||/||b||", output)[-1], 1e-8)


if __name__ == "__main__":
    unittest.main()
