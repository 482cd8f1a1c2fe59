"""The main job on a GPU, from points on the host to a verified solution there. The section is empty on a machine with none."""
import os
import re
import shlex
import shutil
import subprocess
from dataclasses import replace

from bench.harness import PHASES, Cell, Result, Study, figure, table
from bench.kriging import FIT, MAP, SOLVE, SOUNDINGS
from bench.problems import cube, grid

EVENTS = {"Tree": "MatH2Tree", "Bases": "MatH2Bases", "Check": "MatH2Verify", "Order and trials": "PCH2MGBases",
          "Local problems": "PCH2MGSmoothers"}
DEVICES = {"cuda": 1, "cpu": 4}  # their priorities
LIMIT = 3600  # of all threads together


def device_name() -> str:
    if "PETSCH2_CUDA_MODULE" in os.environ:
        return f"the module {os.path.basename(os.environ['PETSCH2_CUDA_MODULE'])}"
    if not shutil.which("nvidia-smi"):
        return ""
    listed = subprocess.run(["nvidia-smi", "--query-gpu=name", "--format=csv,noheader"], capture_output=True, text=True, check=False)
    return listed.stdout.partition("\n")[0] if listed.returncode == 0 else ""


def on(device: str, cell: Cell) -> Cell:
    """It runs once, so that its log belongs to its times."""
    return replace(cell, options=f"{cell.options} -h2_device {device}", limit=LIMIT, priority=DEVICES[device], timed=False, threaded=True)


def event_seconds(log: str, event: str) -> str:
    found = re.search(rf"^{event} +\d+ +\S+ +(\d\S+)", log, re.MULTILINE)
    return figure(float(found[1])) if found else ""


def solves(study: Study) -> str:
    problems = [("Square", grid("E1", study.scaled(1_000_000)), 1e-9), ("Square", grid("E1", study.scaled(10_000_000)), 1e-6),
                ("Cube", cube(study.scaled(1_000_000)), 1e-6)]
    totals, phases = [], []
    for name, case, tolerance in problems:
        for device in DEVICES:
            path = study.folder / f"{name}-{case.size}-{device}.log"
            result = study(on(device, case.ours(1, f"-random_points -ksp_type h2cg -log_view :{path.name}", tolerance)))
            if result.status == "not run":
                continue
            label = [f"{name}, {case.size:,}, {tolerance:.0e}".replace("e-0", "e-"), f"`{device}`"]
            seconds = [result.show("seconds"), *(result.brief(f"{phase} seconds") for phase in PHASES)]
            totals.append([*label, *seconds, result.count(), result.error()])
            log = path.read_text(errors="replace") if result.done and path.exists() else ""
            phases.append([*label, *(event_seconds(log, event) for event in EVENTS.values())])
    return (table(["Problem", "Device", "All, s", "Build", "Set-up", "Solve", "Iterations", "Exact residual"], totals) + "\n"
            + table(["Seconds of", "Device", *EVENTS], phases))


def depth_map(study: Study) -> str:
    path = study.data.resolve() / "points" / SOUNDINGS.file
    cell = Cell("bin/h2-krige", f"-data {shlex.quote(str(path))} {SOUNDINGS.flags} {FIT} {MAP}", LIMIT, label=SOUNDINGS.name)
    keys = ("fit seconds", SOLVE, "prediction seconds")
    rows = []
    for device in DEVICES:
        result = study(on(device, cell)) if path.exists() else Result()
        if result.status != "not run":
            total = figure(sum(result[key] for key in keys)) if result.done else result.excuse
            rows.append([f"`{device}`", total, *map(result.brief, keys)])
    return table(["Soundings: device", "All, s", "Fit", "Solve", "500 x 550 means and deviations"], rows)


def gpu(study: Study) -> str:
    name = device_name()
    if not name:
        return ""
    os.environ.setdefault("CUDA_MODULE_LOADING", "EAGER")  # so that loading the kernels is part of CUDA's start
    return f"On {name}:\n\n{solves(study)}\n{depth_map(study)}"
