"""A system on one of the shapes of shapes.cpp, and the table in which such systems stand beside a baseline."""
from collections.abc import Sequence
from dataclasses import dataclass

from bench.harness import PHASES, Cell, Result, Study, ratio, table

KERNEL_NAMES = {"exponential": "exponential", "matern32": "Matérn 3/2", "matern52": "Matérn 5/2", "gaussian": "Gaussian"}
SOLVER = "-ksp_rtol 1e-8 -ksp_max_it 1000"
LIMIT = 300


def power_of_ten(value: float) -> str:
    return f"{value:.0e}".replace("e-0", "e-").replace("1e+00", "1")


@dataclass(frozen=True)
class Setting:
    name: str
    shape: str
    size: int
    kernel: str
    nugget: float
    length: float = 0.1
    nugget_max: float = 0  # if set, each point has its own nugget
    random_b: bool = True
    extra: str = ""

    def label(self) -> str:
        nugget = " to ".join(power_of_ten(value) for value in (self.nugget, self.nugget_max) if value)
        return f"{self.name}, {KERNEL_NAMES[self.kernel]}, {self.length:g}, {nugget}"

    def options(self, study: Study) -> str:
        parts = [f"-shape {self.shape} -n {study.scaled(self.size)} -kernel {self.kernel} -length {self.length:g} -nugget {self.nugget:g}",
                 f"-nugget_max {self.nugget_max:g}" if self.nugget_max else "", "-random_b" if self.random_b else "", self.extra]
        return " ".join(filter(None, parts))

    def ours(self, study: Study, priority: int) -> Cell:
        return Cell("bench/bench_h2", f"{self.options(study)} {SOLVER}", LIMIT, priority, compared=True, label=self.name)

    def dense(self, study: Study, priority: int) -> Cell:
        return Cell("bench/bench_dense", self.options(study), LIMIT, priority, peer=True, label=self.name)


def against_note(study: Study) -> str:
    return f"The baseline is {study.baseline.label}.\n\n" if study.baseline else ""


def solves_table(study: Study, solves: Sequence[tuple[Setting, Result]]) -> str:
    header = ["Points, kernel, length, nugget", "N", "Iterations", "Seconds", "Build + set-up + solve", "True residual", "Exact residual",
              "Peak MB"]
    if study.baseline:
        header += ["Baseline: iterations", "Seconds", "Peak MB", "Our time / its", "Our memory / its"]
    rows = []
    for setting, ours in solves:
        row = [setting.label(), f"{study.scaled(setting.size):,}", ours.count()]
        phases = " + ".join(ours.show(f"{phase} seconds") for phase in PHASES) if ours.done else ""
        row += [ours.brief("seconds"), phases, ours.error("true residual"), ours.error(), ours.brief("peak megabytes")]
        if study.baseline:
            theirs = ours.baseline
            row += [theirs.count(), theirs.brief("seconds"), theirs.brief("peak megabytes"), ratio(ours, theirs),
                    ratio(ours, theirs, "peak megabytes")]
        rows.append(row)
    return table(header, rows)
