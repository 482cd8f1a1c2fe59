"""An earlier library, which the benchmark's programs load in place of their own."""
import hashlib
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

LIBRARY = "libpetsch2.so"
# The settings that the two builds must share for their times to compare.
SHARED_SETTINGS = r"^(?:PETSC_DIR|PETSC_ARCH|PETSCH2_UNITY|CMAKE_BUILD_TYPE|CMAKE_(?:C|CXX)_(?:COMPILER|FLAGS)):\w+=.*$"


class BaselineError(Exception):
    pass


@dataclass(frozen=True)
class Baseline:
    label: str
    digest: str
    environment: dict[str, str]  # under which a program loads it
    build: Path

    def program(self, name: str) -> Path:
        """Its own, which is built if it is missing."""
        if not (self.build / name).exists():
            call("cmake", "--build", self.build, "--target", Path(name).name)
        return self.build / name


def digest(build: Path) -> str:
    return hashlib.sha256((build / LIBRARY).read_bytes()).hexdigest()


def call(*command: str | Path) -> None:
    if subprocess.run(command, stdout=sys.stderr).returncode:
        raise BaselineError(f"this failed: {' '.join(map(str, command))}")


def short_hash(repository: Path, commit: str) -> str:
    command = ["git", "-C", str(repository), "rev-parse", "--short", "--verify", "--quiet", "--end-of-options", f"{commit}^{{commit}}"]
    found = subprocess.run(command, capture_output=True, text=True)
    if found.returncode:
        raise BaselineError(f"{commit} is neither a commit nor a folder that holds {LIBRARY}")
    return found.stdout.strip()


def build_commit(repository: Path, commit: str, build: Path) -> Path:
    """Gives the commit's build tree. Only the first call with the same settings compiles."""
    folder = build / "against" / commit
    source = folder / "source"
    if not source.exists():
        draft = folder / "source.part"
        archive = folder / "source.tar"
        draft.mkdir(parents=True, exist_ok=True)
        call("git", "-C", repository, "archive", "--output", archive, commit)
        call("tar", "-xf", archive, "-C", draft)
        archive.unlink()
        draft.rename(source)
    settings = re.findall(SHARED_SETTINGS, (build / "CMakeCache.txt").read_text(), re.MULTILINE)
    call("cmake", "-S", source, "-B", folder / "build", "-G", "Ninja", "--log-level=WARNING", "-DPETSCH2_BUILD_FORTRAN=OFF",
         "-DPETSCH2_BUILD_TESTS=OFF", *(f"-D{setting}" for setting in settings))
    call("cmake", "--build", folder / "build", "--target", "petsch2")
    return folder / "build"


def stand_in(other: Path, build: Path) -> dict[str, str]:
    """Links the other library under each name of this build's, since the sonames may differ, and has the loader look there first."""
    folder = build / "against" / f"links-{digest(other)[:12]}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for name in build.glob(f"{LIBRARY}*"):
        (folder / name.name).symlink_to(other / LIBRARY)
    environment = {"LD_LIBRARY_PATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("LD_LIBRARY_PATH")]))}
    # A program that was linked with RPATH, not RUNPATH, would quietly load its own library.
    program = build / "bench" / "bench_h2"
    loaded = subprocess.run(["ldd", program], env=os.environ | environment, capture_output=True, text=True).stdout
    if str(folder) not in loaded:
        raise BaselineError(f"{program} is not built, or does not follow LD_LIBRARY_PATH")
    return environment


def prepare(against: str, repository: Path, build: Path) -> Baseline:
    """`against` is a build tree, in which only missing programs are built, or a commit."""
    if (Path(against) / LIBRARY).exists():
        other = Path(against).resolve()
        versioned = (other / LIBRARY).resolve().name
        label = f"version {versioned.removeprefix(LIBRARY + '.')}"
    else:
        commit = short_hash(repository, against)
        other = build_commit(repository, commit, build)
        label = f"commit {commit}"
    return Baseline(label, digest(other), stand_in(other, build), other)
