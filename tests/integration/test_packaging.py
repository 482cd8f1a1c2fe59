"""Uses the library, outside the checkout, by each route that it is delivered. test_readme.py has `make install` from a clone."""
import os
import re
import shutil
import sys
import unittest
from pathlib import Path

from delivery import CMAKE, SAME_OBJECTS, Delivery
from harness import BUILD, LIBRARY, ROOT, figure, run


class UserProgram(Delivery):
    def setUp(self) -> None:
        super().setUp()
        shutil.copytree(ROOT / "tests" / "integration" / "user", self.folder, dirs_exist_ok=True)

    def check_solves(self, program: Path) -> None:
        self.assertLess(figure(run(program, cwd=self.folder), "largest residual"), 1e-6)

    def check_with_cmake(self, library_under: Path, *flags: str) -> None:
        run(CMAKE, "-S", ".", "-B", "build", "-G", "Ninja", *flags, cwd=self.folder)
        run(CMAKE, "--build", "build", cwd=self.folder)
        self.check_solves(self.folder / "build" / "app")
        self.assert_loads_library(self.folder / "build" / "app", library_under)


class Installed(UserProgram):
    def setUp(self) -> None:
        super().setUp()
        run(CMAKE, "--install", BUILD, "--prefix", self.folder / "first")
        self.prefix = (self.folder / "first").rename(self.folder / "moved")

    def test_pkg_config(self) -> None:
        self.check_solves(self.build(self.prefix, os.environ["CC"], self.folder / "app.c", "-std=c99", "-Wall", "-Wextra", "-Werror"))

    def test_cmake_package_serves_a_project_that_asks_for_the_first_release(self) -> None:
        self.check_with_cmake(self.prefix, f"-DCMAKE_PREFIX_PATH={self.prefix}")

    def test_only_public_symbols_are_exported(self) -> None:
        headers = "".join(header.read_text() for header in (self.prefix / "include").glob("*.h"))
        public = set(re.findall(r"^PETSCH2_EXTERN [^;(\[]*?(\w+)[(\[]", headers, re.MULTILINE)) | {"PetscDLLibraryRegister_petsch2"}
        exported = run("nm", "--dynamic", "--defined-only", "--format=posix", self.prefix / "lib" / LIBRARY.name)
        self.assertEqual({line.split()[0] for line in exported.splitlines()}, public)

    def test_a_program_linked_with_the_first_release_finds_the_library(self) -> None:
        self.assertRegex(run("objdump", "--private-headers", self.prefix / "lib" / "libpetsch2.so.0.1"), r"SONAME\s+libpetsch2\.so\.0\.1\n")

    def test_help_fits_two_screens_and_the_version_is_the_packages(self) -> None:
        version = run("pkg-config", "--modversion", "petsch2", PKG_CONFIG_PATH=str(self.prefix / "lib" / "pkgconfig"))
        for name, page in ("h2-krige", "kriging.md"), ("h2-capacitance", "electrostatics.md"):
            self.assertIn(f"{name} (petsch2) {version}", run(self.prefix / "bin" / name, "--version"))
            text = run(self.prefix / "bin" / name, "--help")
            self.assertLessEqual(len(text.splitlines()), 80)
            manual = (self.prefix / "share" / "petsch2" / "docs" / page).read_text()
            flags = set(re.findall(r"^  (-\w+)", text, re.MULTILINE)) - {"-help"}
            self.assertGreater(len(flags), 15)
            self.assertEqual(flags - set(re.findall(r"-\w+", manual)), set(), f"are not in {page}")


class Fetched(UserProgram):
    def test_fetch_content(self) -> None:
        self.check_with_cmake(self.folder / "build", f"-DGIT_URL={self.snapshot()}", *SAME_OBJECTS.split())

    def check_pip(self, source: str) -> None:
        python = self.folder / "venv" / "bin" / "python"
        run(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", python.parents[1])
        run(python, "-m", "pip", "install", "--no-build-isolation", "--no-index", "--no-cache-dir", source,
            cwd=self.folder, CMAKE_ARGS=f"-G Ninja {SAME_OBJECTS}")
        self.check_python_examples(python, ROOT / "examples")

    def test_pip(self) -> None:
        self.check_pip(f"git+{self.snapshot()}")

    def test_source_distribution(self) -> None:
        run("git", "clone", self.snapshot(), self.folder / "clone")
        run("make", "sdist", f"BUILD={self.folder}", cwd=self.folder / "clone")
        shutil.rmtree(self.folder / "clone")
        [archive] = self.folder.glob("petsch2-*.tar.gz")
        self.check_pip(str(archive))


class DebianPackage(Delivery):
    def test_cpack(self) -> None:
        run(CMAKE.with_name("cpack"), "--config", BUILD / "CPackConfig.cmake", "-B", self.folder, cwd=self.folder)
        [package] = self.folder.glob("petsch2_*.deb")
        depends = run("dpkg-deb", "--field", package, "Depends")
        for needed in (r"libpetsc\S*-dev", r"libpetsc\S*\d[ ,]", "libhwy", "libpangocairo"):
            self.assertRegex(depends, needed)
        run("dpkg-deb", "--extract", package, self.folder / "root")
        self.check_installation(self.folder / "root" / "usr")


if __name__ == "__main__":
    unittest.main()
