"""Builds and runs a user's C program, outside the checkout, by each route that the library is delivered."""
import os
import re
import shlex
import shutil
import unittest
from pathlib import Path

from harness import BUILD, LIBRARY, ROOT, InFolder, figure, run

CMAKE = Path(os.environ["PETSCH2_CMAKE"])


class UserProgram(InFolder):
    def setUp(self) -> None:
        super().setUp()
        shutil.copytree(ROOT / "tests" / "integration" / "user", self.folder, dirs_exist_ok=True)

    def check_solves(self, program: Path, library_under: Path) -> None:
        self.assertLess(figure(run(program, cwd=self.folder), "largest residual"), 1e-6)
        self.assertRegex(run("ldd", program), rf"libpetsch2\.so\.\d\S* => {re.escape(str(library_under))}/")

    def check_with_pkg_config(self, prefix: Path) -> None:
        flags = run("pkg-config", "--cflags", "--libs", "petsch2", PKG_CONFIG_PATH=str(prefix / "lib" / "pkgconfig"))
        run(os.environ["CC"], "-std=c99", "-Wall", "-Wextra", "-Werror", "app.c", *shlex.split(flags), "-o", "app", cwd=self.folder)
        self.check_solves(self.folder / "app", prefix)

    def check_with_cmake(self, library_under: Path, *flags: str) -> None:
        run(CMAKE, "-S", ".", "-B", "build", *flags, cwd=self.folder)
        run(CMAKE, "--build", "build", "--parallel", "2", cwd=self.folder)
        self.check_solves(self.folder / "build" / "app", library_under)


class Installed(UserProgram):
    def setUp(self) -> None:
        super().setUp()
        run(CMAKE, "--install", BUILD, "--prefix", self.folder / "first")
        self.prefix = (self.folder / "first").rename(self.folder / "moved")

    def test_pkg_config(self) -> None:
        self.check_with_pkg_config(self.prefix)

    def test_cmake_package(self) -> None:
        self.check_with_cmake(self.prefix, f"-DCMAKE_PREFIX_PATH={self.prefix}")

    def test_only_public_symbols_are_exported(self) -> None:
        headers = "".join(header.read_text() for header in (self.prefix / "include").iterdir())
        public = set(re.findall(r"^PETSCH2_EXTERN [^;(\[]*?(\w+)[(\[]", headers, re.MULTILINE)) | {"PetscDLLibraryRegister_petsch2"}
        exported = run("nm", "--dynamic", "--defined-only", "--format=posix", self.prefix / "lib" / LIBRARY.name)
        self.assertEqual({line.split()[0] for line in exported.splitlines()}, public)

    def test_soname_has_a_version(self) -> None:
        self.assertRegex(run("objdump", "--private-headers", self.prefix / "lib" / LIBRARY.name), r"SONAME\s+libpetsch2\.so\.\d+\.\d+\n")


class Fetched(UserProgram):
    def test_fetch_content(self) -> None:
        repository = self.folder / "petsch2.git"  # of the files as they are now, committed or not
        git = ("git", f"--git-dir={repository}", f"--work-tree={ROOT}", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
        run("git", "init", "--bare", "--initial-branch=main", repository)
        run(*git, "add", "CMakeLists.txt", "LICENSE", "cmake", "docs", "include", "python", "src", cwd=ROOT)
        run(*git, "commit", "--no-gpg-sign", "--message=Snapshot", cwd=ROOT)
        self.check_with_cmake(self.folder / "build", f"-DGIT_URL={repository.as_uri()}", "-DCMAKE_BUILD_TYPE=None",
                              "-DPETSCH2_UNITY=ON", "-DPETSCH2_PRECOMPILE=ON")


class DebianPackage(UserProgram):
    def test_cpack(self) -> None:
        run(CMAKE.with_name("cpack"), "--config", BUILD / "CPackConfig.cmake", "-B", self.folder, cwd=self.folder)
        [package] = self.folder.glob("petsch2_*.deb")
        depends = run("dpkg-deb", "--field", package, "Depends")
        for needed in (r"libpetsc\S*-dev", r"libpetsc\S*\d[ ,]", "libhwy"):
            self.assertRegex(depends, needed)
        run("dpkg-deb", "--extract", package, self.folder / "root")
        self.check_with_pkg_config(self.folder / "root" / "usr")


if __name__ == "__main__":
    unittest.main()
