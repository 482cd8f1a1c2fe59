"""h2-krige on the public data sets. As a program (python3 -m bench.kriging), it fits and maps a large field, and shows the progress."""
import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

from bench.harness import ROOT, Cell, Result, Study, environment, figure, parse, ratio, table

LIMIT = 600
SOLVE = "build and solve seconds"
TOTAL = "processor seconds"
FIT = "-kernel exponential -fit"
MAP = "-grid 500,550 -std"
LENGTH, VARIANCE, NUGGET = 0.02, 2.0, 0.01  # of the large field, on the unit square


@dataclass(frozen=True)
class DataSet:
    name: str
    file: str
    flags: str

    def run(self, study: Study, flags: str, baseline_flags: str | None = None, program: str = "bin/h2-krige") -> Result:
        path = study.data.resolve() / "points" / self.file
        if not path.exists():
            return Result()
        data = f"-data {shlex.quote(str(path))} {self.flags}"
        cell = Cell(program, f"{data} {flags}", LIMIT, priority=2, label=self.name)
        return study(replace(cell, compared=True, baseline_options=f"{data} {baseline_flags}") if baseline_flags else cell)


SOUNDINGS = DataSet("Soundings", "baja-bathymetry.csv", "-columns longitude,latitude,bathymetry_m -geographic")
GRAVITY = DataSet("Gravity", "south-africa-gravity.txt", "-columns 2,1,4 -geographic -trend linear")
SATELLITE = DataSet("Satellite", "satellite-temperatures.csv", "-columns Lon,Lat,MaskTemp -trend linear")


def fits(study: Study) -> str:
    rows = []
    for data in SOUNDINGS, GRAVITY, SATELLITE:
        result = data.run(study, f"{FIT} -anisotropy isotropic", FIT)
        rows.append([data.name, result.count("points"), result.show("fit seconds"), result.count("fit evaluations")])
        rows[-1] += [result.baseline.show("fit seconds")] if study.baseline else []
    return table(["Data", "N", "Fit, s", "Exact gradients", *(["Baseline: fit, s"] if study.baseline else [])], rows)


def depth_map(study: Study) -> str:
    """A baseline fits and maps, and no more."""
    ours = SOUNDINGS.run(study, f"{FIT} -cross_validate {MAP} -output depth.tif", f"{FIT} {MAP}")
    as_many = SOUNDINGS.run(study, f"{FIT} -grid 270,300 -std")
    header = ["Soundings: solve, s", "Leave-one-out, s", "A map of as many nodes, s", "500 x 550 map, s", "All with the fit, s"]
    row = [ours.show(SOLVE), ours.show("leave-one-out seconds"), as_many.show("prediction seconds"),
           ours.show("prediction seconds"), ours.show(TOTAL)]
    if study.baseline:
        header += ["Baseline: fit and map, s", "Our time / its"]
        row += [ours.baseline.show(TOTAL), ratio(ours, ours.baseline, TOTAL)]
    return table(header, [row])


def kriging(study: Study) -> str:
    return fits(study) + "\n" + depth_map(study)


def save_field(path: Path, count: int) -> None:
    """An exact draw with the exponential covariance, by circulant embedding, at a random quarter of the nodes of a grid."""
    import numpy as np  # which the other sections do without

    random = np.random.default_rng(1)
    side = 2 * int(np.ceil(np.sqrt(count)))
    around = side + side // 2  # a margin of 25 lengths
    offsets = np.minimum(np.arange(around), around - np.arange(around)) / side
    spectrum = np.fft.rfft2(VARIANCE * np.exp(-np.hypot(offsets[:, None], offsets) / LENGTH)).real + NUGGET
    field = np.fft.irfft2(np.sqrt(spectrum) * np.fft.rfft2(random.standard_normal((around, around))), (around, around))
    i, j = np.divmod(random.choice(side * side, count, replace=False), side)
    np.savetxt(path, np.column_stack([i / side, j / side, field[i, j]]), fmt="%.9g", delimiter=",", header="x,y,value", comments="")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=Path(os.environ.get("PETSCH2_BUILD_DIR", ROOT / "build")), help="the build tree")
    parser.add_argument("--points", type=int, default=1_000_000, help="the number of data (%(default)s)")
    parser.add_argument("--threads", type=int, default=os.cpu_count(), help="by default one for each core")
    arguments = parser.parse_args()
    program = arguments.build.resolve() / "bin" / "h2-krige"
    cell = Cell(str(program), f"-data field.csv -columns x,y,value {FIT} {MAP} -output field.tif -h2_threads {arguments.threads}", LIMIT)
    with tempfile.TemporaryDirectory() as folder:
        save_field(Path(folder) / "field.csv", arguments.points)
        start, lines = time.monotonic(), []
        with subprocess.Popen([program, *shlex.split(cell.options), "-gp_monitor"], cwd=folder, env=environment(cell), text=True,
                              stdout=subprocess.PIPE) as process:
            for line in process.stdout or []:
                print(f"{time.monotonic() - start:6.1f} s  {line}", end="", flush=True)
                lines.append(line)
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.monotonic() - start
    if status != 0:
        return 1
    result = Result("done", parse("".join(lines)))
    print(f"\nThe field's own length is {LENGTH:g}, its variance {VARIANCE:g} and its nugget {NUGGET:g}.\n")
    print(table(["N", "Threads", "Fit, s", "Solve, s", "500 x 550 map, s", "All, s", "Peak MB"],
                [[result.count("points"), str(arguments.threads), result.show("fit seconds"), result.show(SOLVE),
                  result.show("prediction seconds"), figure(seconds), figure(usage.ru_maxrss * 1024 / 1e6)]]))
    return 0


if __name__ == "__main__":
    sys.exit(main())
