"""Runs the README's commands and snippets, and each tutorial's first command, as they are printed, in a fresh clone."""
import re
import sys
import unittest
from pathlib import Path

from delivery import SAME_OBJECTS, Delivery
from harness import figure, run

# What the snippets leave to their reader.
C_PROGRAM = """#include <petsch2.h>
enum { n = 3000, N = n };
int main(int argc, char **argv)
{
  static PetscReal points[2 * n];
  const PetscScalar *weights;
  PetscReal squares = 0;
  Vec b, x;
  PetscInitialize(&argc, &argv, NULL, NULL);
  for (int i = 0; i < 2 * n; i++) points[i] = fmod(i / 2 * (i % 2 ? 0.75487767 : 0.56984029), 1);
  VecCreateMPI(PETSC_COMM_WORLD, n, N, &b);
  VecDuplicate(b, &x);
  VecSet(b, 1);
SNIPPET
  VecGetArrayRead(x, &weights);
  for (int i = 0; i < n; i++) {
    PetscScalar residual = 1 - 1e-3 * weights[i];
    for (int j = 0; j < n; j++)
      residual -= exp(-hypot(points[2 * i] - points[2 * j], points[2 * i + 1] - points[2 * j + 1]) / 0.1) * weights[j];
    squares += PetscSqr(PetscAbsScalar(residual));
  }
  printf("residual by direct sums: %g\\n", sqrt(squares / n));
  return PetscFinalize();
}
"""
PYTHON_PROGRAM = """import numpy as np
X, X_new = np.split(np.random.default_rng(0).random((1600, 2)), [1500])
y = np.sin(6 * X[:, 0]) + X[:, 1] + np.random.default_rng(1).normal(0, 0.02, len(X))
SNIPPET
print("largest error:", np.abs(mean - np.sin(6 * X_new[:, 0]) - X_new[:, 1]).max())
print("largest deviation:", std.max())
"""


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


class FreshClone(Delivery):
    def shell(self, commands: str) -> str:
        """With a home of its own. `make test`, which is running this, is held to one test."""
        return run("bash", "-e", "-c", commands.replace("make test", "ARGS='-R ^core$' make test"), cwd=self.clone, HOME=str(self.folder),
                   MAKEFLAGS="", CMAKE_FLAGS=SAME_OBJECTS, ARGS="", BUILD="build", PETSCH2_DATA_DIR="")

    def test_everything_runs_as_printed(self) -> None:
        self.clone = self.folder / "clone"
        run("git", "clone", self.snapshot(), self.clone)
        readme = self.clone / "README.md"
        [c_snippet], [python_snippet] = blocks(readme, "c"), blocks(readme, "python")

        output = self.shell("".join(blocks(readme, "sh")))
        self.assertEqual(figure(output, "points"), 100_000)
        self.assertLess(figure(output, "relative residual"), 1.1e-9)
        self.assertIn("100% tests passed", output)
        self.assertIn("points: 10000\n", output)

        source = self.folder / "snippet.c"
        source.write_text(C_PROGRAM.replace("SNIPPET", c_snippet))
        options = re.findall(r"/\* (-pc_type .*) \*/", c_snippet)[0].split()
        output = run(self.build(self.folder / ".local", "mpicc", source), *options, "-ksp_rtol", "1e-8")
        self.assertLess(figure(output, "residual by direct sums"), 3e-8)

        output = run(sys.executable, "-c", PYTHON_PROGRAM.replace("SNIPPET", python_snippet), cwd=self.folder, HOME=str(self.folder))
        self.assertLess(figure(output, "largest error"), 0.05)
        self.assertLess(figure(output, "largest deviation"), 0.05)

        for page in "kriging.md", "electrostatics.md":
            pictures = set(self.clone.glob("*.png"))
            self.shell(blocks(self.clone / "docs" / page, "sh")[0])
            self.assertGreater(set(self.clone.glob("*.png")), pictures, page)
        self.check_installation(self.folder / ".local")


if __name__ == "__main__":
    unittest.main()
