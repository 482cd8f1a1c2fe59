"""Runs the cells of a set of tables, keeps their results, and writes the tables into the manual.

A section is a function that asks a `Study` for the results of cells and returns Markdown. It is called twice: first to
learn its cells, which then run in order of priority, and again to format what they gave.
"""
import argparse
import contextlib
import json
import mmap
import os
import re
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from bench import baseline, selection

ROOT = Path(__file__).resolve().parent.parent
EXIT_DIVERGED = 2
PHASES = ("build", "setup", "solve")
MOST_RUNS = 3  # a short cell keeps the fastest of several runs
SHORT_SECONDS = 2.0
TIMED_SHARE = 0.9  # of a long run; the rest allows for start-up and checks
WARM_BYTES = 2 << 30  # of the memory that a compared run will get
WALL_ALLOWANCE = 10  # times the limit on processor time; it ends a run that sleeps


@dataclass(frozen=True)
class Cell:
    """One run of a program of the build tree, which is given up after `limit` seconds of processor time on any process."""
    program: str
    options: str
    limit: float
    priority: int = 0
    processes: int = 1
    timed: bool = True
    threaded: bool = False  # it gets as many threads as the library takes by default, and else one
    steady: bool = False  # it keeps the fastest of several runs however long they are, since a speed-up doubles their noise
    peer: bool = False  # its result does not depend on this library
    compared: bool = False  # it also runs with the baseline, if there is one
    label: str = ""  # more words for --only
    baseline_options: str = ""  # if there are any, the baseline runs its own program with them, since ours needs a newer library

    @property
    def name(self) -> str:
        return " ".join(f"{self.processes} x {self.program} {self.options}".split())


@dataclass
class Result:
    """What a cell printed. The status is "done", "diverged", "failed", "gave up" or "not run"."""
    status: str = "not run"
    values: dict[str, float] = field(default_factory=dict)
    message: str = ""
    limit: float = 0
    library: str = ""
    twin: "Result | None" = None  # the baseline's, from the same run

    @staticmethod
    def from_json(fields: dict[str, Any]) -> "Result":
        return replace(Result(**fields), twin=Result(**fields["twin"]) if fields.get("twin") else None)

    @property
    def baseline(self) -> "Result":
        return self.twin or Result()

    @property
    def done(self) -> bool:
        return self.status == "done"

    @property
    def seconds(self) -> float:
        """From points to solution; of a run that was given up, a lower bound."""
        if self.status == "gave up":
            return TIMED_SHARE * self.limit
        return sum(self.values.get(f"{phase} seconds", 0) for phase in (*PHASES, "apply"))

    @property
    def excuse(self) -> str:
        return f"gave up at {self.limit:g} s" if self.status == "gave up" else self.status

    def __getitem__(self, key: str) -> float:
        return self.values[key]

    def value(self, key: str) -> float:
        return self.seconds if key == "seconds" else self[key]

    def show(self, key: str, scale: float = 1) -> str:
        return figure(scale * self.value(key)) if self.done else self.excuse

    def brief(self, key: str) -> str:
        """For a row that gives the excuse elsewhere."""
        return self.show(key) if self.done else ""

    def count(self, key: str = "iterations") -> str:
        return f"{self[key]:,.0f}" if self.done else self.excuse

    def error(self, key: str = "exact residual") -> str:
        return re.sub(r"e([-+])0", r"e\1", f"{self[key]:.0e}") if self.done else ""


def figure(value: float) -> str:
    """Three significant digits, or a whole number."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}" if value else "0"


def ratio(numerator: Result, denominator: Result, key: str = "seconds") -> str:
    if not denominator.done:
        return ""
    if numerator.done:
        return figure(numerator.value(key) / denominator.value(key))
    return f"over {figure(numerator.seconds / denominator.seconds)}" if numerator.status == "gave up" and key == "seconds" else ""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join("| " + " | ".join(row) + " |\n" for row in [header, ["---"] * len(header), *rows])


def finished_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The table of the columns whose cells all ran to their end."""
    kept = [k for k in range(len(header)) if not any(row[k].startswith(("not run", "gave up")) for row in rows)]
    return table([header[k] for k in kept], ([row[k] for k in kept] for row in rows))


def parse(output: str) -> dict[str, float]:
    """The numbers in lines `key: value`; the first of each key counts."""
    lines = re.findall(r"^ *([a-z][a-z0-9 -]*): ([-+0-9.e]*[0-9]|-?nan|inf)(?: bytes)?$", output, re.MULTILINE)
    return {key: float(value) for key, value in reversed(lines)}


def replace_between_markers(text: str, name: str, content: str) -> str:
    before, opening, rest = text.partition(f"<!-- begin {name} -->\n")
    _, closing, after = rest.partition(f"<!-- end {name} -->")
    if not closing:
        raise ValueError(f"the page has no markers for the section {name}")
    return f"{before}{opening}\n{content}\n{closing}{after}"


def write_atomically(path: Path, text: str) -> None:
    draft = path.with_name(path.name + ".part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def blas_kernels() -> list[str]:
    """OpenBLAS's kernels for this processor, the widest first. Left alone, it runs SSE3 code on one that is newer than itself."""
    info = Path("/proc/cpuinfo")
    flags = info.read_text().split() if info.exists() else []
    return [kernel for flag, kernel in (("avx512vl", "SkylakeX"), ("avx2", "Haswell")) if flag in flags]


def environment(cell: Cell) -> dict[str, str]:
    defaults = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
                "OMPI_MCA_pml": "ob1", "OMPI_MCA_ess_singleton_isolated": "1"}
    if cell.threaded:
        del defaults["OMP_NUM_THREADS"]
    if blas_kernels():
        defaults["OPENBLAS_CORETYPE"] = blas_kernels()[0]
    if cell.processes > (os.cpu_count() or 1):
        defaults |= {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
                     "OMPI_MCA_mpi_yield_when_idle": "1"}
    return defaults | dict(os.environ)


def warm_pages() -> None:
    """A virtual machine hands free pages back to its host within seconds, and their next use then takes seconds a gigabyte. Of two
    runs, the first would pay that for the second."""
    with mmap.mmap(-1, WARM_BYTES, flags=mmap.MAP_PRIVATE) as pages:
        if hasattr(mmap, "MADV_HUGEPAGE"):
            with contextlib.suppress(OSError):  # the system may have none
                pages.madvise(mmap.MADV_HUGEPAGE)
        pages[::mmap.PAGESIZE] = bytes(WARM_BYTES // mmap.PAGESIZE)


def run_once(command: Sequence[str], cell: Cell, folder: Path, variables: dict[str, str]) -> Result:
    def set_limits() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (max(1, round(cell.limit)), round(cell.limit) + 10))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    before = os.times()
    with subprocess.Popen(command, cwd=folder, env=environment(cell) | variables, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE, text=True, errors="replace", preexec_fn=set_limits) as process:
        try:
            output, errors = process.communicate(timeout=WALL_ALLOWANCE * cell.limit)
        except subprocess.TimeoutExpired:
            process.terminate()
            return Result("failed", message="it stopped making progress", limit=cell.limit)
    statuses = {0: "done", EXIT_DIVERGED: "diverged", -signal.SIGXCPU: "gave up", 128 + signal.SIGXCPU: "gave up"}
    after = os.times()
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return Result(statuses.get(process.returncode, "failed"), parse(output) | {"processor seconds": used}, errors[:2000], cell.limit)


class Study:
    """The results so far. A peer's are kept for good, and ours until the library changes, unless they are failures."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.build: Path = arguments.build.resolve()
        self.folder: Path = (arguments.results or self.build / "results").resolve()  # where the programs run
        self.docs: Path = arguments.docs
        self.data: Path = arguments.data
        self.random_b: bool = arguments.random_b
        self.baseline = baseline.prepare(arguments.against, ROOT, self.build) if arguments.against else None
        self.planning = True
        self._arguments = arguments
        self._wanted: dict[str, Cell] = {}
        self._library = baseline.digest(self.build)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._file = self.folder / "results.json"
        kept = json.loads(self._file.read_text()) if self._file.exists() else {}
        self._results = {name: Result.from_json(fields) for name, fields in kept.items()}

    def selects(self, cell: Cell) -> bool:
        return selection.matches(self._arguments.only, cell.label, cell.options)

    def scaled(self, size: int) -> int:
        return max(1, round(size * self._arguments.scale))

    @property
    def is_empty(self) -> bool:
        return not self._wanted

    def __call__(self, cell: Cell) -> Result:
        if self.planning:
            if self.selects(cell):
                known = self._wanted.get(cell.name, cell)
                self._wanted[cell.name] = replace(cell, priority=min(cell.priority, known.priority),
                                                  compared=cell.compared or known.compared,
                                                  limit=min(max(cell.limit, known.limit), self._arguments.limit))
            return Result()
        return self._kept(cell)

    def _kept(self, cell: Cell) -> Result:
        result = self._results.get(cell.name, Result())
        if self.baseline and result.baseline.library != self.baseline.digest:
            result = replace(result, twin=None)
        return result if cell.peer or self._arguments.keep or result.library == self._library else Result()

    def _is_due(self, cell: Cell) -> bool:
        result = self._kept(cell)
        unfinished = {"not run": True, "failed": not cell.peer, "gave up": result.limit < cell.limit}.get(result.status, False)
        if self.baseline and cell.compared:
            theirs = result.baseline
            unfinished |= theirs.status == "not run" or (theirs.status == "gave up" and theirs.limit < cell.limit)
        return cell.priority <= self._arguments.priority and (unfinished or self._arguments.redo)

    def _run(self, cell: Cell) -> Result:
        program = self.build / cell.program
        if not program.exists():
            return Result(message=f"{program} is not built")
        launcher = [os.environ.get("PETSCH2_MPIEXEC", "mpiexec"), "-n", str(cell.processes)] if cell.processes > 1 else []
        command = [*launcher, str(program), *shlex.split(cell.options)]
        other = self.baseline if cell.compared else None
        libraries: list[tuple[list[str], dict[str, str]]] = [(command, {})]
        if other and cell.baseline_options:
            libraries.append(([*launcher, str(other.program(cell.program)), *shlex.split(cell.baseline_options)], {}))
        elif other:
            libraries.append((command, other.environment))
        deadline = time.monotonic() + SHORT_SECONDS * len(libraries)
        rounds: list[list[Result]] = []
        while len(rounds) < MOST_RUNS:  # the libraries take turns, and get as many
            rounds.append([])
            for words, variables in libraries:
                if cell.steady or (other and cell.timed):
                    warm_pages()
                rounds[-1].append(run_once(words, cell, self.folder, variables))
            if not (cell.timed and all(run.done for run in rounds[-1]) and (cell.steady or time.monotonic() < deadline)):
                break
        best = [min(runs, key=lambda run: (run.done, run.seconds)) for runs in zip(*rounds)]
        return replace(best[0], twin=replace(best[1], library=other.digest)) if other else best[0]

    def run_due_cells(self) -> bool:
        """Tells whether none of this library's failed."""
        deadline = time.monotonic() + 60 * self._arguments.minutes
        due = sorted(filter(self._is_due, self._wanted.values()), key=lambda cell: cell.priority)
        print(f"{len(due)} of {len(self._wanted)} cells to run; results are kept in {self._file}", file=sys.stderr)
        sound = True
        for cell in due:
            if time.monotonic() >= deadline:
                print("Out of time; run again to go on", file=sys.stderr)
                break
            start = time.monotonic()
            result = self._results[cell.name] = self._run(cell)
            result.library = self._library
            write_atomically(self._file, json.dumps({name: asdict(kept) for name, kept in self._results.items()}, indent=1))
            print(f"{time.monotonic() - start:6.1f} s  {result.status:8}  {cell.name[:160]}", file=sys.stderr, flush=True)
            if result.status in ("failed", "not run"):
                print(result.message, file=sys.stderr)
            if result.baseline.status == "failed":
                print(f"The baseline failed: {result.baseline.message}", file=sys.stderr)
            sound = sound and (cell.peer or result.status != "failed")
        self.planning = False
        return sound

    @property
    def is_trial(self) -> bool:
        """Whether its tables differ from the whole ones that the pages describe."""
        return bool(self._arguments.only) or self._arguments.scale != 1 or self.random_b or self.baseline is not None

    def publish(self, page: str | None, name: str, content: str) -> None:
        print(f"## {name}\n\n{content}")
        if self.is_trial or not content or not page:
            return
        path = self.docs / page
        write_atomically(path, replace_between_markers(path.read_text(encoding="utf-8"), name, content))


Section = tuple[str | None, Callable[[Study], str]]  # a page of the manual, if it has one, and what fills its markers


def argument_parser(description: str, sections: Mapping[str, Section], priority: int, limit: float) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(sections)}; all by default")
    parser.add_argument("--build", type=Path, default=Path(os.environ.get("PETSCH2_BUILD_DIR", ROOT / "build")), help="the build tree")
    parser.add_argument("--results", type=Path, help="where results are kept; results/ in the build tree by default")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="where the pages and their pictures go")
    parser.add_argument("--data", type=Path, default=Path(os.environ.get("PETSCH2_DATA_DIR", ROOT / "data")),
                        help="the public data sets; PETSCH2_DATA_DIR by default")
    parser.add_argument("--priority", type=int, default=priority, help="run the cells up to this priority (%(default)s); -1 only formats")
    parser.add_argument("--limit", type=float, default=limit, help="give up on any cell after this many seconds (%(default)s)")
    parser.add_argument("--full", action="store_true", help="run every cell, each up to its own limit")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="start no cell after this time")
    parser.add_argument("--keep", action="store_true", help="keep the results of an earlier build of the library")
    parser.add_argument("--redo", action="store_true", help="run the cells again, the peers' too")
    parser.add_argument("--only", action="append", default=[], metavar="TERMS",
                        help="run only the cells that match all of these, as in towns,nugget=1e-6; repeat it for more. Writes no page")
    parser.set_defaults(against=None, scale=1, random_b=False)
    return parser


def run_sections(parser: argparse.ArgumentParser, sections: Mapping[str, Section]) -> int:
    arguments = parser.parse_intermixed_args()
    for name in set(arguments.sections) - set(sections):
        parser.error(f"there is no section {name}; choose from {', '.join(sections)}")
    if not (arguments.build / "libpetsch2.so").exists():
        parser.error(f"{arguments.build} holds no libpetsch2.so; run make first")
    if arguments.full:
        arguments.priority = arguments.limit = float("inf")
    chosen = {name: sections[name] for name in arguments.sections or sections}
    (arguments.docs / "images").mkdir(parents=True, exist_ok=True)
    try:
        study = Study(arguments)
    except baseline.BaselineError as error:
        parser.error(str(error))
    for page, section in chosen.values():
        if page and not (arguments.docs / page).exists():
            shutil.copy(ROOT / "docs" / page, arguments.docs / page)
        section(study)
    if arguments.only and study.is_empty:
        parser.error("--only matches no cell of these sections")
    sound = study.run_due_cells()
    for name, (page, section) in chosen.items():
        study.publish(page, name, section(study))
    return 0 if sound else 1
