"""Builds the library with CMake, against the PETSc at hand, and puts it into the package."""
import os
import shlex
import shutil
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

FLAGS = ["-DPETSCH2_BUILD_EXAMPLES=OFF", "-DPETSCH2_BUILD_TESTS=OFF", "-DPETSCH2_UNITY=ON"]


class BuildLibrary(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        return os.path.join(*fullname.split(".")) + ".so"

    def build_extension(self, extension: Extension) -> None:
        petsc = [f"-D{name}={os.environ.get(name, '')}" for name in ("PETSC_DIR", "PETSC_ARCH")]
        jobs = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or str(os.cpu_count() or 1)
        self.spawn(["cmake", "-S", ".", "-B", self.build_temp, *FLAGS, *petsc, *shlex.split(os.environ.get("CMAKE_ARGS", ""))])
        self.spawn(["cmake", "--build", self.build_temp, "--parallel", jobs, "--target", "petsch2"])
        target = Path(self.get_ext_fullpath(extension.name))
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(Path(self.build_temp, "libpetsch2.so"), target)
        for module in Path(self.build_temp).glob("libpetsch2_cuda.so"):  # where nvcc was found
            shutil.copy(module, target.parent)


setup(ext_modules=[Extension("petsch2.libpetsch2", sources=[])], cmdclass={"build_ext": BuildLibrary},
      options={"build": {"build_base": "build-pip"}})
