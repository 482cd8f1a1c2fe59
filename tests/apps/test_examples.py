"""The examples as a user runs them, checked against NumPy and SciPy; and ex2 and the programs under right and wrong options."""
import csv
import os
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

BUILD = Path(os.environ["PETSCH2_BUILD_DIR"])
CAPACITANCE, KRIGE = "../bin/h2-capacitance", "../bin/h2-krige"  # from the folder of the examples


class Run:
    def __init__(self, program: str, options: str = "", processes: int = 1) -> None:
        launcher = [os.environ["PETSCH2_MPIEXEC"], "-n", str(processes)] if processes > 1 else []
        run = subprocess.run([*launcher, str(BUILD / "examples" / program), *options.split()], capture_output=True, text=True, timeout=300)
        self.status, self.output, self.errors = run.returncode, run.stdout, run.stderr

    def __getitem__(self, key: str) -> float:
        (line,) = (line for line in self.output.splitlines() if line.startswith(f"{key}: "))
        return float(line.removeprefix(f"{key}: "))


class InScratchFolder(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def solved(self, program: str, options: str = "", processes: int = 1) -> Run:
        run = Run(program, options, processes)
        self.assertEqual(run.status, 0, run.errors)
        return run


class Examples(InScratchFolder):
    def solve_and_view(self, options: str, processes: int = 1) -> tuple[Run, np.ndarray, np.ndarray]:
        """Also gives b and x."""
        files = [self.folder / name for name in ("b", "x")]
        run = self.solved("ex2", f"{options} -ksp_view_rhs ascii:{files[0]}:ascii_matlab -ksp_view_solution ascii:{files[1]}:ascii_matlab",
                          processes)
        b, x = (np.array(file.read_text().partition("[")[2].partition("]")[0].split(), float) for file in files)
        return run, b, x

    @staticmethod
    def grid_distances(side: int, dim: int = 2) -> np.ndarray:
        points = np.indices([side] * dim).reshape(dim, -1).T / (side - 1)
        return np.linalg.norm(points[:, None] - points[None], axis=2)

    def test_ex1_solves_on_one_process_and_on_two(self) -> None:
        for processes in (1, 2):
            run = self.solved("ex1", processes=processes)
            self.assertEqual(run["points"], 10_000)
            self.assertLessEqual(run["iterations"], 9)
            self.assertLess(run["relative residual"], 1.1e-9)
            self.assertLess(run["exact residual"], 2e-8)

    def test_the_callback_example_finds_the_known_solution(self) -> None:
        for processes in (1, 3):
            self.assertLess(self.solved("callback", processes=processes)["largest error"], 1e-4)

    def test_the_gaussian_process_example_predicts_far_below_the_noise(self) -> None:
        self.assertLess(self.solved("gaussian_process", processes=2)["largest error"], 0.02)

    def test_ex2_solves_the_systems_that_it_names(self) -> None:
        r = self.grid_distances(32)
        s = np.sqrt(3) * self.grid_distances(10, dim=3) / 0.2
        for options, kernel in (("-kernel gaussian -sigma 0.05 -n 1024", np.exp(-r**2 / 0.05)),
                                ("-kernel exponential -sigma 0.05 -n 1000", np.exp(-r / 0.05)[:1000, :1000]),
                                ("-kernel matern32 -sigma 0.2 -dim 3 -n 1000", (1 + s) * np.exp(-s))):
            with self.subTest(options):
                run, b, x = self.solve_and_view(f"{options} -c 0.01")
                self.assertLess(np.linalg.norm(b - kernel @ x - 0.01 * x) / np.linalg.norm(b), 1e-8)
                self.assertEqual(run["points"], len(kernel))
                self.assertLess(run["product error"], 2e-9)
                self.assertGreater(min(run[f"{phase} seconds"] for phase in ("build", "setup", "solve")), 0)
                self.assertEqual(run.errors, "")

    def test_options_that_depend_on_the_points_reach_the_matrix(self) -> None:
        points = np.indices([32, 32])[::-1].reshape(2, -1).T / 31
        run, b, x = self.solve_and_view("-kernel exponential -sigma 0.1 -c 0.01 -n 1024 -mat_h2_lengths 1,3 -mat_h2_tail 1")
        residual = b - np.exp(-cdist(points / [1, 3], points / [1, 3]) / 0.1) @ x - 0.01 * x
        tail = np.linalg.qr(np.c_[np.ones(1024), points])[0]
        self.assertLess(np.linalg.norm(residual - tail @ (tail.T @ residual)) / np.linalg.norm(b), 1e-8)
        self.assertLess(np.linalg.norm(tail.T @ x) / np.linalg.norm(x), 1e-10)
        self.assertLess(run["relative residual"], 1.1e-9)
        self.assertEqual(run.errors, "")

    def test_ex2_poses_the_same_problem_on_three_processes(self) -> None:
        (_, b, x), (_, b3, x3) = (self.solve_and_view("-kernel exponential -n 1500 -random_points -random_rhs", count) for count in (1, 3))
        np.testing.assert_array_equal(b, b3)
        self.assertAlmostEqual(b.std(), 1, delta=0.1)
        self.assertLess(np.linalg.norm(x - x3) / np.linalg.norm(x), 1e-4)

    def test_ex2_stops_on_the_energy_norm_and_writes_its_history(self) -> None:
        history = self.folder / "history.csv"
        A = np.exp(-self.grid_distances(40) / 0.1) + 1e-3 * np.eye(1600)
        for method, steps in (("-pc_type none", 1), ("-ksp_type richardson -pc_h2mg_smoother cg -pc_h2mg_fine_steps 2", 4)):
            with self.subTest(method):
                run, b, x = self.solve_and_view(f"-kernel exponential -n 1600 -ksp_rtol 1e-4 -mat_h2_tolerance 1e-13 -stop_on_error "
                                                f"-error_history {history} {method}")
                error = x - np.linalg.solve(A, b)
                self.assertAlmostEqual(run["energy error"] / (np.sqrt(error @ A @ error) / np.linalg.norm(b)), 1, delta=0.02)
                with history.open(newline="") as file:
                    rows = list(csv.DictReader(file))
                self.assertEqual([int(row["fine steps"]) for row in rows], [steps * k for k in range(int(run["iterations"]) + 1)])
                self.assertLess(float(rows[-1]["error"]), 1e-4)
                self.assertGreaterEqual(float(rows[-2]["error"]), 1e-4)

    def test_gmres_stops_on_the_true_residual(self) -> None:
        run = self.solved("ex2", "-n 1000 -ksp_type gmres -ksp_view")
        self.assertIn("right preconditioning", run.output)
        self.assertLess(run["relative residual"], 1.1e-9)

    def test_a_given_tolerance_is_kept_unless_the_solve_may_tighten_it(self) -> None:
        options = "-kernel exponential -c 1 -n 4000 -mat_h2_tolerance 1e-4 -ksp_rtol 1e-10"
        run = self.solved("ex2", options)
        self.assertGreater(run["exact residual"], 100 * run["relative residual"])
        self.assertLess(self.solved("ex2", f"{options} -ksp_h2_tighten")["exact residual"], 3e-10)

    def test_divergence_is_named_and_sets_the_exit_code(self) -> None:
        run = Run("ex2", "-n 1000 -pc_type none -ksp_max_it 2")
        self.assertEqual(run.status, 2)
        self.assertIn("DIVERGED_ITS", run.errors)
        self.assertNotEqual(Run("ex1", "-pc_type none -ksp_max_it 2").status, 0)

    def test_a_singular_matrix_gives_the_failure_message(self) -> None:
        run = Run("ex2", "-n 1000 -sigma 1e30 -c 0 -random_rhs")
        self.assertNotEqual(run.status, 0)
        self.assertRegex(run.errors, "definite|singular")

    def test_bad_flags_are_named(self) -> None:
        for options, named in (("-sigma 0", "-sigma"), ("-c -1", "-c"), ("-n 0", "-n"), ("-dim 0", "-dim"), ("-kernel cubic", "cubic"),
                               ("-random_rhs -stop_on_error", "-random_rhs"),
                               (f"-error_history {self.folder}/absent/h.csv", "absent/h.csv")):
            with self.subTest(options):
                run = Run("ex2", options)
                self.assertNotIn(run.status, (0, 2))
                self.assertIn(named, run.errors.partition("Petsc Release Version")[0])


def read_triples(file: Path) -> np.ndarray:
    """A Vec of block size 3 in PETSc's binary format, whose header is two integers of either size."""
    data = file.read_bytes()
    return np.frombuffer(data, ">f8", offset=8 if any(data[:4]) else 16).reshape(-1, 3)


class MeshDeformation(InScratchFolder):
    def mesh(self, options: str, processes: int = 1) -> tuple[Run, np.ndarray]:
        grid = "-da_grid_x 48 -da_grid_y 9 -da_grid_z 24"
        run = self.solved("mesh_deformation", f"{grid} -mesh_view binary:{self.folder}/mesh {options}", processes)
        return run, read_triples(self.folder / "mesh").reshape(24, 9, 48, 3)

    @staticmethod
    def volumes(mesh: np.ndarray) -> np.ndarray:
        """Of the parallelepiped at one corner of each cell."""
        corner = mesh[:-1, :-1]
        edges = mesh[1:, :-1] - corner, mesh[:-1, 1:] - corner, np.roll(corner, -1, axis=2) - corner
        return np.linalg.det(np.stack(edges, axis=-1))

    def test_the_nodes_go_where_a_dense_spline_takes_them(self) -> None:
        _, rest = self.mesh("-bend 0 -twist 0")
        wing, wall = rest[:, 0].reshape(-1, 3), rest[:, -1].reshape(-1, 3)
        section, s = wing[:, 0] + 1j * wing[:, 1], wing[:, 2] / 3
        motion = section * np.exp(-0.3j * s) + 0.5j * s**2 - section
        spline = RBFInterpolator(np.r_[wing, wall], np.r_[np.c_[motion.real, motion.imag, 0 * s], 0 * wall], kernel="cubic", degree=1)
        expected = rest + spline(rest.reshape(-1, 3)).reshape(rest.shape)
        for processes in (1, 3):
            run, moved = self.mesh("-ksp_view", processes)
            self.assertRegex(run.output, r"level 2: \d+ unknowns")
            self.assertLessEqual(run["iterations"], 10)
            self.assertLess(np.abs(moved - expected).max(), 1e-5)
            self.assertGreater((self.volumes(moved) / self.volumes(rest)).min(), 0.5)


class Suspension(InScratchFolder):
    @staticmethod
    def mobility(count: int, a: float) -> np.ndarray:
        """Rotne and Prager's, with Yamakawa's form for spheres that overlap."""
        volume, height, turn = np.mod(np.outer([0.8191725134, 0.6710436067, 0.5497004779], np.arange(count)) + [[0.5], [0.5], [0]], 1)
        ring = np.sqrt(1 - (2 * height - 1)**2) * np.exp(2j * np.pi * turn)
        centres = np.cbrt(volume)[:, None] * np.c_[ring.real, ring.imag, 2 * height - 1]
        r = np.maximum(cdist(centres, centres), 1e-100)
        e = (centres[:, None] - centres[None]) / r[..., None]
        plain = np.where(r > 2 * a, 3 * a / (4 * r) + a**3 / (2 * r**3), 1 - 9 * r / (32 * a))
        along = np.where(r > 2 * a, 3 * a / (4 * r) - 3 * a**3 / (2 * r**3), 3 * r / (32 * a))
        blocks = np.einsum("ij,ab->iajb", plain, np.eye(3)) + np.einsum("ij,ija,ijb->iajb", along, e, e)
        return blocks.reshape(3 * count, -1) / (6 * np.pi * a)

    def test_velocities_forces_and_steps_are_those_of_the_dense_mobility(self) -> None:
        count, a = 1200, np.cbrt(0.1 / 1200)
        M, down = self.mobility(count, a), np.tile([0, 0, -1], count)
        factor = cho_factor(M)
        names = "velocities", "forces", "step"
        views = " ".join(f"-{name}_view binary:{self.folder}/{name}" for name in names)
        for processes in (1, 2):
            run = self.solved("suspension", f"-n {count} -ksp_view {views}", processes)
            velocities, forces, step = (read_triples(self.folder / name).ravel() for name in names)
            self.assertRegex(run.output, r"level 2: \d+ unknowns")
            self.assertLessEqual(run["iterations"], 8)
            self.assertLess(np.linalg.norm(velocities - M @ down) / np.linalg.norm(velocities), 1e-5)
            self.assertLess(np.linalg.norm(down - M @ forces) / np.linalg.norm(down), 3e-5)
            self.assertAlmostEqual(step @ cho_solve(factor, step), 3 * count, delta=4 * np.sqrt(6 * count))  # chi-squared

            # The ball as a drop of heavier fluid, and as Brinkman's porous medium.
            beta = np.sqrt(4.5 * count * a)
            shielding = 1 - np.tanh(beta) / beta
            self.assertAlmostEqual(run["settling speed"] / (1 + 1.2 * (count - 1) * a), 1, delta=0.03)
            self.assertAlmostEqual(run["drag"], 2 * beta**2 * shielding / (2 * beta**2 + 3 * shielding), delta=0.05)


class Options(InScratchFolder):
    def setUp(self) -> None:
        super().setUp()
        points = np.random.default_rng(0).random((1200, 2))
        np.savetxt(self.folder / "data.txt", np.c_[points, np.sin(5 * points[:, 0]) + points[:, 1]])
        mesh = self.folder / "plates.obj"
        mesh.write_text("".join(f"v 0 0 {z}\nv 1 0 {z}\nv 1 1 {z}\nv 0 1 {z}\nf -4 -3 -2 -1\n" for z in (0, 1)))
        # By program, its problem and a result.
        self.cases = {"ex2": ("-n 1200", "product error"),
                      CAPACITANCE: (f"-mesh {mesh} -refine 2 -accuracy 0 -picture {self.folder}/a.png", "capacitance"),
                      KRIGE: (f"-data {self.folder}/data.txt -columns 1,2,3 -length 0.2 -variance 1 -nugget 0.01", "log likelihood")}

    def test_monitors_viewers_norms_and_traps_leave_the_results(self) -> None:
        watch = ("-fp_trap -ksp_monitor -ksp_monitor_true_residual -ksp_monitor_max -ksp_monitor_range -ksp_monitor_singular_value "
                 "-ksp_converged_reason -ksp_converged_rate -ksp_view -ksp_view_final_residual -mat_view -log_view -memory_view")
        for program, (problem, key) in self.cases.items():
            expected = self.solved(program, problem)[key]
            for options, processes in ((watch, 1), (f"{watch} -ksp_norm_type natural -ksp_initial_guess_nonzero", 3)):
                with self.subTest(program=program, processes=processes):
                    run = self.solved(program, f"{problem} {options}", processes)
                    self.assertAlmostEqual(run[key], expected, delta=1e-8 + 1e-3 * abs(expected))
                    true_residuals = re.findall(r"\|\|r\(i\)\|\|/\|\|b\|\| (\S+)", run.output)
                    self.assertEqual(float(true_residuals[0]), 1)
                    self.assertLess(float(true_residuals[-1]), 1e-7)
                    self.assertNotIn("option", run.errors)

    def test_threads_leave_the_results(self) -> None:
        for program, (problem, key) in self.cases.items():
            with self.subTest(program):
                problem += {CAPACITANCE: " -refine 4", KRIGE: " -gp_dense_limit 100"}.get(program, "")
                one, three = (self.solved(program, f"{problem} -h2_threads {count}") for count in (1, 3))
                self.assertAlmostEqual(three[key], one[key], delta=1e-8 + 1e-3 * abs(one[key]))
                self.assertNotIn("option", three.errors)

    def test_a_scaled_solve_reports_on_the_users_system(self) -> None:
        self.assertLess(self.solved("ex2", "-n 300 -c 1 -ksp_diagonal_scale")["exact residual"], 1e-8)

    def test_stopping_early_is_never_silent(self) -> None:
        run = self.solved("ex2", "-n 300 -pc_type none -ksp_max_it 2 -ksp_converged_maxits")
        self.assertIn("has not reached -ksp_rtol", run.errors)

    def test_a_failed_column_counts_although_the_last_one_converges(self) -> None:
        np.savetxt(self.folder / "data.txt", np.c_[np.arange(50.0), np.zeros(50)])  # the last column is zero, and needs no iteration
        problem = f"-data {self.folder}/data.txt -columns 1,2 -length 9 -variance 1 -nugget 0.01 -pc_type none -ksp_max_it 2"
        problem += " -gp_dense_limit 0"
        for options in ("-ksp_type cg", "-ksp_matsolve_batch_size 1"):
            run = Run(KRIGE, f"{problem} {options}")
            self.assertEqual(run.status, 2)
            self.assertIn("DIVERGED_ITS", run.errors)

    def test_unread_options_are_named_once_and_early(self) -> None:
        early, late = ["-nuget", "-mat_h2_tolerence", "-pc_h2mg_rnak"], ["-ksp_rtoll", "-tao_monitor"]
        mistakes = " 1 ".join(early + late)
        for program, (problem, _) in self.cases.items():
            with self.subTest(program):
                named = re.findall(r"the option (\S+) is unknown", self.solved(program, f"{problem} {mistakes} -pc_h2mg_rank 30").errors)
                self.assertEqual(named, sorted(early) + late)
        self.assertEqual(re.findall(r"the option (\S+)", Run(CAPACITANCE, f"-mesh absent.stl {mistakes}").errors), sorted(early))
        self.assertEqual(self.solved("ex2", f"-n 100 {mistakes} -options_left false").errors, "")

    def test_an_option_with_no_value_or_a_wrong_one_is_named(self) -> None:
        for program, option in (("ex2", "-n"), ("ex2", "-kernel"), ("ex2", "-sigma wide"), ("ex2", "-n 1e30"), ("ex2", "-uniform maybe"),
                                (CAPACITANCE, "-refine"), (CAPACITANCE, "-rule"), (CAPACITANCE, "-near 2,5"), (KRIGE, "-mat_h2_tolerance")):
            with self.subTest(option):
                run = Run(program, option)
                self.assertNotIn(run.status, (0, 2))
                self.assertIn(f"{option.split()[0]} needs", run.errors)


@unittest.skipUnless((BUILD / "bench" / "bench_h2").exists(), "the benchmark is not built")
class Benchmark(unittest.TestCase):
    def test_its_own_exact_rows_agree_with_the_library_and_expose_a_loose_tolerance(self) -> None:
        for problem, processes in (("-kernel matern52 -n 3000", 2), ("-torus 3000 -callback", 1)):
            tight, loose = (Run("../bench/bench_h2", f"{problem} -mat_h2_keep_definite false -pc_type none -ksp_rtol 0.5 "
                                f"-mat_h2_tolerance {tolerance}", processes) for tolerance in (1e-10, 1e-3))
            self.assertLess(tight["product error"], 2e-10)
            self.assertGreater(loose["product error"], 1e-8)

    def test_a_section_is_written_between_its_markers(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            page = Path(folder) / "performance.md"
            page.write_text("before\n<!-- begin columns -->\nstale\n<!-- end columns -->\nafter\n")
            script = Path(__file__).parents[2] / "bench" / "run.py"
            subprocess.run([sys.executable, str(script), "columns", "--docs", folder, "--results", folder, "--priority", "-1"], check=True,
                           capture_output=True)
            self.assertRegex(page.read_text(), r"(?s)\Abefore\n<!-- begin columns -->\n.*not run.*<!-- end columns -->\nafter\n\Z")
            self.assertNotIn("stale", page.read_text())


if __name__ == "__main__":
    unittest.main()
