"""The sections on uneven points and uneven noise."""
from dataclasses import replace

from bench.harness import Cell, Result, Study, figure, ratio, table
from bench.settings import LIMIT, Setting, against_note, solves_table

PRIORITY = 2
STRAY = Setting("A stray row", "stray", 3000, "matern52", 1e-3, length=100, extra="-logdet")
STRAY_AS_IN_KRIGING = replace(STRAY, name="A stray row with 20 neighbours", extra="-logdet -pc_h2mg_neighbors 20")
SIX_DIMENSIONS = Setting("Six dimensions", "uniform", 6000, "gaussian", 1e-4, length=0.4, extra="-dim 6")
UNEVEN = [
    Setting("Cauchy", "cauchy", 20_000, "matern32", 1e-3),
    Setting("Graded", "graded", 40_000, "matern32", 1e-4),
    Setting("Towns", "towns", 40_000, "gaussian", 1e-6, length=0.01, random_b=False),
    Setting("Noisy line", "line", 5000, "gaussian", 1e-8, nugget_max=1e-2),
    Setting("Noisy square", "square", 6000, "gaussian", 1e-8, nugget_max=1),
    STRAY,
    STRAY_AS_IN_KRIGING,
    Setting("Outliers", "outliers", 20_000, "gaussian", 1e-4, length=0.03),
    Setting("Boreholes", "boreholes", 20_000, "matern32", 1e-4),
    Setting("Stations", "stations", 20_000, "matern32", 1e-4),
    Setting("Noisy tracks", "tracks", 20_000, "matern32", 1e-6, nugget_max=1e-1),
    SIX_DIMENSIONS,
]
BESIDE_DENSE = (STRAY, STRAY_AS_IN_KRIGING, SIX_DIMENSIONS)
GROWING = [
    Setting("Cauchy", "cauchy", 10_000, "exponential", 1e-4),
    Setting("Graded", "graded", 10_000, "matern32", 1e-4),
    Setting("Tracks", "tracks", 10_000, "matern32", 1e-4),
]


def by_library(study: Study, result: Result) -> dict[str, Result]:
    return {"Ours": result} | ({"Baseline": result.baseline} if study.baseline else {})


def named(study: Study, label: str, library: str) -> str:
    return f"{label} ({library.lower()})" if study.baseline else label


def beside_dense(study: Study, setting: Setting, result: Result) -> list[list[str]]:
    dense = study(setting.dense(study, PRIORITY))
    key = "log determinant"
    rows = []
    for library, side in by_library(study, result).items():
        logdet = [f"{dense[key]:,.2f}", f"{side[key] - dense[key]:+.2g}"] if dense.done and side.done and key in side.values else ["", ""]
        rows.append([named(study, setting.name, library), side.show("seconds"), dense.show("seconds"), ratio(side, dense), *logdet])
    return rows


def uneven(study: Study) -> str:
    solves = [(setting, study(cell)) for setting in UNEVEN if study.selects(cell := setting.ours(study, PRIORITY))]
    rows = [row for setting, result in solves if setting in BESIDE_DENSE for row in beside_dense(study, setting, result)]
    header = ["Points", "Seconds", "Dense Cholesky, s", "Time / dense", "Dense log-determinant", "Error of the estimate"]
    return against_note(study) + solves_table(study, solves) + ("\n" + table(header, rows) if rows else "")


def growth(study: Study) -> str:
    rows = []
    for setting in GROWING:
        cells = [replace(setting, size=factor * setting.size).ours(study, PRIORITY) for factor in (1, 10)]
        if not any(map(study.selects, cells)):
            continue
        smalls, larges = (by_library(study, study(cell)) for cell in cells)
        for library, small in smalls.items():
            large = larges[library]
            rows.append([setting.label(), library, f"{small.count()}, {large.count()}", small.brief("seconds"), large.brief("seconds"),
                         ratio(large, small), small.brief("peak megabytes"), large.brief("peak megabytes"),
                         ratio(large, small, "peak megabytes")])
    few, many = (f"{study.scaled(factor * GROWING[0].size):,}" for factor in (1, 10))
    return against_note(study) + table(["Points, kernel, length, nugget", "Library", "Iterations", f"{few}, s", f"{many}, s", "Ratio",
                                        f"{few}, MB", f"{many}, MB", "Ratio"], rows)


def evaluation(study: Study) -> str:
    options = f"-n {study.scaled(10_000)} -targets {study.scaled(100_000)}"
    rows = []
    for blocks, storage in ("stored", ""), ("on the fly", " -mat_h2_storage on_the_fly"):
        cell = Cell("bench/bench_evaluation", options + storage, LIMIT, PRIORITY, compared=True, label="Wing")
        for library, side in by_library(study, study(cell)).items() if study.selects(cell) else []:
            phases = f"{side.show('build seconds')} + {side.show('apply seconds')}" if side.done else ""
            rows.append([named(study, blocks, library), side.show("seconds"), phases, side.brief("direct seconds"),
                         figure(side.seconds / side["direct seconds"]) if side.done else "", side.error("product error"),
                         side.error("near error"), side.brief("peak megabytes")])
    return against_note(study) + table(["Blocks", "Seconds", "Assembly + product", "Direct sums, s", "Time / direct", "Error",
                                        "Beside the wing", "Peak MB"], rows)
