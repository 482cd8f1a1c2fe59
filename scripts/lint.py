"""Runs clang-format, flake8, mypy and clang-tidy on all code, or on the files named. Any finding fails."""
import argparse
import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = ("include", "src", "apps", "examples", "tests", "bench", "python", "scripts", "packaging")
C_SUFFIXES = (".c", ".h", ".cpp", ".hpp", ".cu")


def all_files() -> list[Path]:
    return sorted([*ROOT.glob("*.py"), *(file for folder in FOLDERS for file in (ROOT / folder).rglob("*"))])


def translation_units(build: Path, files: list[Path]) -> list[Path]:
    """Those that compile any of these files, by themselves or in a unity build. The longest come first."""
    size = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        unit = Path(entry["directory"], entry["file"])
        parts = re.findall(r'#include "(.*)"', unit.read_text()) if unit.parent.name == "Unity" else [unit]
        size[unit] = sum(Path(part).stat().st_size for part in parts if Path(part).resolve() in files)
    return sorted((unit for unit in size if size[unit]), key=lambda unit: -size[unit])


def database_for_clang(build: Path) -> Path:
    """Copies the compile commands without the one flag of GCC's that clang-tidy 14 refuses."""
    folder = build / "tidy"
    folder.mkdir(exist_ok=True)
    (folder / "compile_commands.json").write_text((build / "compile_commands.json").read_text().replace(" -fcx-limited-range", ""))
    return folder


def commands(files: list[Path], build: Path) -> list[list[str]]:
    c_files = [file for file in files if file.suffix in C_SUFFIXES]
    python_files = [file for file in files if file.suffix == ".py"]
    result = []
    if c_files:
        result.append(["clang-format", "--dry-run", "--Werror", *map(str, c_files)])
    if python_files:
        result.append([sys.executable, "-m", "flake8", *map(str, python_files)])
    for folder in sorted({file.parent for file in python_files}):  # apart, since scripts of two folders may share a name
        result.append([sys.executable, "-m", "mypy", *(str(file) for file in python_files if file.parent == folder)])
    tidy = ["clang-tidy", "--quiet", "-p", str(database_for_clang(build)), f"--config-file={ROOT / '.clang-tidy'}",
            "--extra-arg=-Wno-unknown-warning-option"]
    return result + [[*tidy, str(unit)] for unit in translation_units(build, c_files)]


def passes(command: list[str]) -> bool:
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        print(done.stdout, flush=True)
    return done.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="a configured build folder")
    parser.add_argument("files", type=Path, nargs="*")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_intermixed_args()
    files = [file.resolve() for file in arguments.files] or all_files()
    with ThreadPoolExecutor(arguments.jobs) as pool:
        results = list(pool.map(passes, commands(files, arguments.build.resolve())))
    print(f"lint: {sum(results)} of {len(results)} checks are clean")
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
