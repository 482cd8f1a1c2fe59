"""h2-krige on the public data sets."""
import shlex
from dataclasses import dataclass

from bench.harness import Cell, Result, Study, table

LIMIT = 600
SOLVE = "build and solve seconds"


@dataclass(frozen=True)
class DataSet:
    name: str
    file: str
    flags: str

    def run(self, study: Study, flags: str) -> Result:
        path = study.data.resolve() / "points" / self.file
        if not path.exists():
            return Result()
        return study(Cell("bin/h2-krige", f"-data {shlex.quote(str(path))} {self.flags} {flags}", LIMIT, priority=2, label=self.name))


SOUNDINGS = DataSet("Soundings", "baja-bathymetry.csv", "-columns longitude,latitude,bathymetry_m -geographic")
GRAVITY = DataSet("Gravity", "south-africa-gravity.txt", "-columns 2,1,4 -geographic -trend linear")
SATELLITE = DataSet("Satellite", "satellite-temperatures.csv", "-columns Lon,Lat,MaskTemp -trend linear")


def fits(study: Study) -> str:
    rows = []
    for data in SOUNDINGS, GRAVITY, SATELLITE:
        result = data.run(study, "-kernel exponential -fit -anisotropy isotropic -keep_copies")
        rows.append([data.name, result.count("points"), result.show("fit seconds"), result.count("fit evaluations")])
    return table(["Data", "N", "Fit, s", "Exact gradients"], rows)


def depth_map(study: Study) -> str:
    result = SOUNDINGS.run(study, "-kernel exponential -length 50 -variance 1e6 -nugget 1e3 -grid 500,550 -std")
    return table(["Soundings: solve, s", "500 x 550 means and deviations, s"], [[result.show(SOLVE), result.show("prediction seconds")]])


def kriging(study: Study) -> str:
    return fits(study) + "\n" + depth_map(study)
