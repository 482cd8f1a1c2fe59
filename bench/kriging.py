"""h2-krige on the public data sets, beside ex4 of release 0.1."""
import shlex
from dataclasses import dataclass
from pathlib import Path

from bench import baseline
from bench.harness import ROOT, Cell, Result, Study, figure, table

RELEASE = "eb4ad14"
LIMIT = 600
SOLVE = "build and solve seconds"


@dataclass(frozen=True)
class DataSet:
    name: str
    file: str
    flags: str

    def run(self, study: Study, flags: str, of_release: bool = False) -> Result:
        path = study.data.resolve() / "points" / self.file
        if not path.exists():
            return Result()
        program = str(release_tree(study) / "examples" / "ex4") if of_release else "bin/h2-krige"
        cell = Cell(program, f"-data {shlex.quote(str(path))} {self.flags} {flags}", LIMIT, priority=2, peer=of_release, label=self.name)
        if of_release and study.planning and study.selects(cell) and not Path(program).exists():
            baseline.build_commit(ROOT, RELEASE, study.build)
            baseline.call("cmake", release_tree(study), "--log-level=WARNING", "-DPETSCH2_BUILD_EXAMPLES=ON")
            baseline.call("cmake", "--build", release_tree(study), "--target", "ex4")
        return study(cell)


SOUNDINGS = DataSet("Soundings", "baja-bathymetry.csv", "-columns longitude,latitude,bathymetry_m -geographic")
GRAVITY = DataSet("Gravity", "south-africa-gravity.txt", "-columns 2,1,4 -geographic -trend linear")
SATELLITE = DataSet("Satellite", "satellite-temperatures.csv", "-columns Lon,Lat,MaskTemp -trend linear")


def release_tree(study: Study) -> Path:
    return study.build / "against" / RELEASE / "build"


def seconds(result: Result, *keys: str) -> float:
    return sum(result[key] for key in keys)


def fits(study: Study) -> str:
    rows = []
    for data in SOUNDINGS, GRAVITY, SATELLITE:
        ours = data.run(study, "-kernel exponential -fit -anisotropy isotropic -keep_copies")  # the only model of that release
        theirs = data.run(study, "-kernel exponential -fit", of_release=True)
        row = [data.name, ours.count("points"), ours.show("fit seconds"), ours.count("fit evaluations"), theirs.show("fit seconds")]
        if ours.done and theirs.done:
            row += [figure(theirs["fit seconds"] / ours["fit seconds"]), f"{ours['log likelihood'] - theirs['log likelihood']:+.1f}"]
        rows.append(row + [""] * (7 - len(row)))
    return table(["Data", "N", "Fit, s", "Exact gradients", "Release 0.1, s", "Times as fast", "Our log likelihood less its"], rows)


def depth_map(study: Study) -> str:
    model = "-kernel exponential -length 50 -variance 1e6 -nugget 1e3"
    ours, theirs = SOUNDINGS.run(study, f"{model} -grid 500,550 -std"), SOUNDINGS.run(study, model, of_release=True)
    both = ours.done and theirs.done
    row = [ours.show(SOLVE), ours.show("prediction seconds"), theirs.show(SOLVE),
           figure(seconds(ours, SOLVE, "prediction seconds") / theirs[SOLVE]) if both else ""]
    return table(["Soundings: solve, s", "500 x 550 means and deviations, s", "Release 0.1: solve, s", "Our two / its one"], [row])


def kriging(study: Study) -> str:
    return fits(study) + "\n" + depth_map(study)
