"""The sections that set one core beside a baseline, and bound the gain of many cores."""
from dataclasses import replace

from bench import kernels, kriging
from bench.harness import PHASES, Cell, Study, figure, ratio, table
from bench.problems import Case, cube, grid, torus
from bench.settings import LIMIT, against_note

IDEAL_CORES = 16


def sphere(size: int) -> Case:
    return Case("Sphere", size, f"-shape sphere -n {size} -kernel matern32 -length 0.1 -nugget 1e-3", "")


def compared_cells(study: Study) -> dict[str, Cell]:
    size, many, nodes = study.scaled(100_000), study.scaled(400_000), study.scaled(10_000)
    cells = {case.label: case.ours(0, limit=LIMIT) for case in (torus(size), sphere(size), cube(size))}
    for shape in ("cube", "sphere"):
        cells[f"Laplace sum, {shape}, {many:,}"] = Cell("bench/bench_h2", f"-sum -shape {shape} -n {many} -mat_h2_tolerance 5e-8", LIMIT)
    for case in (grid("E1", study.scaled(40_000)), torus(size)):
        cells[f"Callback, {case.label}"] = case.ours(0, "-callback", limit=LIMIT)
    for name in ("thin_plate_spline", "cubic"):
        cells[f"`{name}`, {size:,}"] = kernels.cell(name, f"-shape square -n {size} -length 1 -nugget 0")
    cells[f"Wing, {size:,} targets"] = Cell("bench/bench_evaluation", f"-n {nodes} -targets {size}", LIMIT)
    for name in ("rotne_prager", "kelvin"):
        cells[f"`{name}`, {3 * nodes:,}"] = kernels.cell(name, kernels.vector_options(name, nodes))
    return {label: replace(cell, compared=True, label=label) for label, cell in cells.items()}


def one_core(study: Study) -> str:
    """Nothing without a baseline."""
    if not study.baseline:
        return ""
    rows = []
    for label, cell in compared_cells(study).items():
        if not study.selects(cell):
            continue
        ours = study(cell)
        key = "exact residual" if "exact residual" in ours.values else "product error"
        rows.append([label, ours.show("seconds"), ours.baseline.show("seconds"), ratio(ours.baseline, ours), ours.error(key),
                     ours.baseline.error(key), ratio(ours, ours.baseline, "peak megabytes")])
    blocks = []
    for case in (grid(name, study.scaled(40_000)) for name in ("G1", "G4", "E1", "E3")):
        if study.selects(cell := replace(case.ours(0, "-columns 32"), compared=True, label=f"Columns, {case.name}")):
            ours = study(cell)
            blocks.append([case.label, *(figure(side["block seconds"] / side["solve seconds"]) if side.done else side.excuse
                                         for side in (ours, ours.baseline)), ratio(ours.baseline, ours, "block seconds")])
    return "\n".join([
        against_note(study) + table(["Case", "Seconds", "Baseline, s", "Its time / ours", "Error", "Its error", "Our memory / its"], rows),
        table(["32 right-hand sides", "In single solves", "The baseline, in its own", "Its time / ours"], blocks)])


def bound(study: Study) -> str:
    rows = []
    for case in (grid("E1", study.scaled(1_000_000)), sphere(study.scaled(200_000)), cube(study.scaled(200_000))):
        one, *others = (study(Cell("bench/bench_bound", f"{case.options} -h2_threads {threads}", LIMIT, 2, processes, steady=True,
                                   label=case.name)) for processes, threads in ((1, 1), (1, IDEAL_CORES), (IDEAL_CORES, 1)))
        for workers, many in zip(("threads", "processes"), others):
            rows.append([f"{case.label}, {workers}", one.show("seconds"), *(ratio(one, many, f"{phase} seconds") for phase in PHASES),
                         ratio(one, many)])
    fits = []
    for data in kriging.SOUNDINGS, kriging.SATELLITE:
        one, many = (data.run(study, f"{kriging.FIT} -anisotropy isotropic -h2_threads {threads}", program="bench/bench_krige_bound")
                     for threads in (1, IDEAL_CORES))
        fits.append([data.name, one.count("points"), ratio(one, many, "fit seconds")])
    return (table(["Problem", "One thread, s", "Bound on the speed-up of build", "of set-up", "of solve", "of all"], rows) + "\n"
            + table(["Fit", "N", "Bound on the speed-up"], fits))
