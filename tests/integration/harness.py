"""What the integration tests share. ctest supplies their environment."""
import os
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Optional, Union

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ["PETSCH2_BUILD_DIR"])
LIBRARY = BUILD / "libpetsch2.so"


def run(*command: Union[str, Path], cwd: Optional[Path] = None, succeeds: bool = True, **environment: str) -> str:
    """Returns the command's output, and fails the test unless the command ends as expected."""
    done = subprocess.run(command, cwd=cwd, env={**os.environ, **environment}, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if (done.returncode == 0) != succeeds:
        raise AssertionError(f"{' '.join(map(str, command))} exited with {done.returncode}:\n{done.stdout}")
    return done.stdout


def on_processes(count: int) -> list[str]:
    return [os.environ["PETSCH2_MPIEXEC"], "-n", str(count)] if count > 1 else []


def figure(output: str, key: str) -> float:
    """Reads the line `key: value`."""
    for line in output.splitlines():
        if line.startswith(f"{key}: "):
            return float(line[len(key) + 2:])
    raise AssertionError(f"no line gives '{key}':\n{output}")


class InFolder(unittest.TestCase):
    """Gives each test an empty folder outside the checkout."""

    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory(prefix="petsch2-")
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)
