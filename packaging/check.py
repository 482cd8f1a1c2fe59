"""Tries the installed package: a solve, a fit and the two programs. With --wheel there are no programs, nor any other PETSc."""
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import petsch2
from scipy.spatial.distance import cdist

DATA = Path(sys.prefix, "share", "petsch2", "data")


def printed(key: str, *command: str) -> float:
    return float(re.findall(f"(?m)^{key}: (.*)", subprocess.check_output(command, text=True))[0])


points = np.random.default_rng(0).random((2000, 2))
field = np.sin(6 * points[:, 0]) + points[:, 1]
values = field + np.random.default_rng(1).normal(0, 0.02, len(points))

weights = petsch2.KernelMatrix(points, "exponential", 0.1, nugget=1e-3).solve(values)
np.testing.assert_allclose(np.exp(-cdist(points, points) / 0.1) @ weights + 1e-3 * weights, values, atol=1e-6)

model = petsch2.GaussianProcessRegressor().fit(points[100:], values[100:])
np.testing.assert_allclose(model.predict(points[:100]), field[:100], atol=0.05)

if "--wheel" in sys.argv:
    loaded = Path("/proc/self/maps").read_text()
    assert not re.search(r"/lib(petsc[._]|mpi)", loaded), "the wheel has loaded a PETSc or an MPI from outside"
else:
    options = "-columns 1,2,3 -geographic -length 40 -variance 2e5 -nugget 100 -grid 30,20 -output map.png".split()
    assert printed("predictions", "h2-krige", "-data", str(DATA / "soundings.csv"), *options) == 600
    assert printed("conductors", "h2-capacitance", "-mesh", str(DATA / "probe.obj")) == 3
