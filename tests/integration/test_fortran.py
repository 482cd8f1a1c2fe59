"""Builds Fortran programs outside the checkout, against the installed library, with the command of docs/fortran.md."""
import os
import re
import shlex
import unittest

from harness import BUILD, ROOT, InFolder, figure, on_processes, run


class Fortran(InFolder):
    def setUp(self) -> None:
        super().setUp()
        self.prefix = self.folder / "prefix"
        run(os.environ["PETSCH2_CMAKE"], "--install", BUILD, "--prefix", self.prefix, "--component", "library")

    def build(self, *arguments: str) -> None:
        flags = run("pkg-config", "--cflags", "--libs", "petsch2", PKG_CONFIG_PATH=str(self.prefix / "lib" / "pkgconfig"))
        run(os.environ["PETSCH2_MPIF90"], *arguments, *shlex.split(flags), *shlex.split(os.environ["LDFLAGS"]), cwd=self.folder)

    def test_the_example_solves(self) -> None:
        self.build(str(ROOT / "examples" / "fortran.F90"))
        output = run(*on_processes(2), self.folder / "a.out", "-ksp_rtol", "1e-8")
        self.assertLess(figure(output, "exact residual"), 1e-7)

    def test_every_kind_of_argument_crosses(self) -> None:
        sources = (str(ROOT / "tests" / "fortran" / name) for name in ("support.F90", "interface.F90"))
        self.build("-fcheck=bounds", "-ffree-line-length-none", *sources)
        for processes in (1, 2):
            output = run(*on_processes(processes), self.folder / "a.out", "-malloc_debug", "-malloc_dump", cwd=self.folder)
            self.assertEqual(output.count("passed\n"), processes, output)
            self.assertIn("matern52", output)  # from the view
            self.assertNotRegex(output, r"\d+ bytes")  # that were never freed

    def test_the_module_has_every_public_name(self) -> None:
        files = "petsch2.h", "petsch2_gp.h", "petsch2_bem.h"
        headers = re.sub(r"(?s)/\*.*?\*/", "", "".join((ROOT / "include" / name).read_text() for name in files))
        names = re.findall(r"^PETSCH2_EXTERN [^;(\[]*?(\w+)[(\[]", headers, re.MULTILINE)
        names += re.findall(r"\b(?:MAT_H2|PC_H2MG|PETSC_H2GP)_\w+", headers)
        self.assertGreater(len(names), 100)
        (self.folder / "names.F90").write_text(f"use petsch2, only: {', '.join(names)}\nend\n")
        self.build("-ffree-line-length-none", "names.F90")


if __name__ == "__main__":
    unittest.main()
