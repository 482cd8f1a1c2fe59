"""What the tests of packaging share: a repository to fetch from, and the check of an installation."""
import os
import re
import shlex
import sys
from pathlib import Path

from harness import ROOT, InFolder, figure, run

CMAKE = Path(os.environ["PETSCH2_CMAKE"])
# As the build under test, so that reuse-object finds them. It cannot stand in for nvcc, whose module that build has compiled already.
SAME_OBJECTS = f"-DPETSCH2_UNITY={os.environ['PETSCH2_UNITY']} -DPETSCH2_CUDA=OFF"


class Delivery(InFolder):
    def snapshot(self) -> str:
        """The URL of a repository with the files as they are now, committed or not."""
        repository = self.folder / "petsch2.git"
        git = ("git", f"--git-dir={repository}", f"--work-tree={ROOT}", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
        run("git", "init", "--bare", "--initial-branch=main", repository)
        run(*git, "add", "--all", cwd=ROOT)
        run(*git, "commit", "--no-gpg-sign", "--message=Snapshot", cwd=ROOT)
        return repository.as_uri()

    def assert_loads_library(self, program: Path, under: Path) -> None:
        self.assertRegex(run("ldd", program), rf"libpetsch2\.so\.\d\S* => {re.escape(str(under))}/")

    def build(self, prefix: Path, compiler: str, source: Path, *options: str) -> Path:
        flags = run("pkg-config", "--cflags", "--libs", "petsch2", PKG_CONFIG_PATH=str(prefix / "lib" / "pkgconfig"))
        run(compiler, *options, source, *shlex.split(flags), "-o", source.stem, cwd=self.folder)
        self.assert_loads_library(self.folder / source.stem, prefix)
        return self.folder / source.stem

    def check_python_examples(self, python: Path, examples: Path, path: str = "") -> None:
        for name in ("interpolate.py", "gaussian_process.py"):
            output = run(python, examples / "python" / name, "3000", cwd=self.folder, PYTHONPATH=path)
            self.assertLess(figure(output, "largest error"), 0.05)

    def check_installation(self, prefix: Path) -> None:
        """Runs the installed examples and programs, on the installed data."""
        examples, data = (prefix / "share" / "petsch2" / name for name in ("examples", "data"))
        self.assertLess(figure(run(self.build(prefix, os.environ["CC"], examples / "ex1.c")), "exact residual"), 2e-8)
        if os.environ["PETSCH2_MPIF90"]:
            self.assertLess(figure(run(self.build(prefix, os.environ["PETSCH2_MPIF90"], examples / "fortran.F90")), "exact residual"), 1e-5)
        self.check_python_examples(Path(sys.executable), examples, str(prefix / "lib" / "python3" / "dist-packages"))

        krige, capacitance = (prefix / "bin" / name for name in ("h2-krige", "h2-capacitance"))
        options = "-columns 1,2,3 -geographic -length 40 -variance 2e5 -nugget 100 -grid 30,20 -output map.png".split()
        self.assertEqual(figure(run(krige, "-data", data / "soundings.csv", *options, cwd=self.folder), "predictions"), 600)
        output = run(capacitance, "-mesh", data / "probe.obj", "-picture", "probe.png", cwd=self.folder)
        self.assertEqual(figure(output, "conductors"), 3)
        for program in krige, capacitance:
            self.assert_loads_library(program, prefix)
