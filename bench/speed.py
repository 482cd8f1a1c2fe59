"""The sections that compare this library with its peers and with the machine."""
import os
import re
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

from bench.harness import PHASES, Cell, Result, Study, blas_kernels, figure, ratio, table
from bench.plots import COLORS, image, panels
from bench.problems import PLAIN_CG, Case, cube, grid, published_cycle, soundings, torus

# The cost, in Mflop of DGEMM a point, of the fastest hand-tuned peer in an earlier run on one core of an AMD EPYC, where
# DGEMM ran OpenBLAS's AVX2 kernel.
RECORDED_COSTS = {("G1", 40_000): 1.1, ("G4", 40_000): 8.7, ("E1", 40_000): 2.7, ("E3", 40_000): 2.0,
                  ("G1", 160_000): 1.4, ("G4", 160_000): 12.0, ("E1", 160_000): 3.9, ("E3", 160_000): 2.7}
GRIDS = [grid(name, size) for name, size in RECORDED_COSTS]
SLOW_SOLVER_LIMIT = 20


def all_cases(study: Study) -> list[Case]:
    return [*GRIDS, torus(100_000), cube(100_000), *soundings(study)]


def rates(study: Study, processes: int = 1, blas_kernel: str = "") -> Result:
    result = study(Cell("bench/bench_machine", "", 60, processes=processes, timed=False, peer=True, blas_kernel=blas_kernel))
    if not result.done:
        return result
    return replace(result, values={"flops": result["dgemm flops"] / result["dgemm seconds"],
                                   "bytes": result["stream bytes"] / result["stream seconds"]})


def avx2_rates(study: Study) -> Result:
    return rates(study, blas_kernel="Haswell") if "Haswell" in blas_kernels() else Result()


def hmat_priority(case: Case) -> int:
    return 1 if case in GRIDS else 3


def machine(study: Study) -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    rows = [[str(cores), rates(study, cores).show("flops", 1e-9), rates(study, cores).show("bytes", 1e-9)] for cores in (1, 2)]
    return (f"{model[1] if model else 'A processor'} with {os.cpu_count()} cores and {memory:.0f} GiB.\n\n"
            + table(["Cores", "DGEMM, Gflop/s", "Streaming read, GB/s"], rows)
            + (f"\nWith AVX2 alone, one core reaches {avx2_rates(study).show('flops', 1e-9)} Gflop/s.\n" if avx2_rates(study).done else ""))


def cases(study: Study) -> str:
    parts = []
    for tolerance, label, priority in ((1e-9, "1e-9", 0), (1e-6, "1e-6", 2)):
        rows = []
        for case in all_cases(study):
            one = study(case.ours(priority, tolerance=tolerance))
            two = study(case.ours(priority + 1, tolerance=tolerance, processes=2))
            phases = " + ".join(one.show(f"{phase} seconds") for phase in PHASES)
            figures = [phases, one.count(), one.error(), one.show("peak megabytes")] if one.done else [""] * 4
            rows.append([case.label, one.show("seconds"), *figures, two.show("seconds")])
        parts.append(table([f"Tolerance {label}", "One core, s", "Build + set-up + solve", "Iterations", "Exact residual", "Peak MB",
                            "Two cores, s"], rows))
    return "\n".join(parts)


def cost(study: Study, case: Case, result: Result) -> float:
    """A lower bound for a run that was given up, and 0 where there is no figure."""
    speed = rates(study)
    return result.seconds * speed["flops"] / 1e6 / case.size if speed.done and result.status in ("done", "gave up") else 0


def plot_costs(study: Study) -> None:
    def measured(case: Case, cell: Cell) -> tuple[float, bool]:
        return cost(study, case, study(cell)), study(cell).done

    series = {"petsch2": [measured(case, case.ours(0)) for case in GRIDS],
              "fastest peer": [(recorded, True) for recorded in RECORDED_COSTS.values()],
              "hmat-oss": [measured(case, case.hmat_oss(1)) for case in GRIDS]}
    with panels(study, "bench", size=(9, 3.2)) as (axes,):
        for k, (name, costs) in enumerate(series.items()):
            bars = axes.bar([place + 0.27 * (k - 1) for place in range(len(GRIDS))], [value for value, _ in costs], 0.27,
                            color=COLORS[name], label="fastest hand-tuned peer, recorded earlier" if name == "fastest peer" else name)
            axes.bar_label(bars, [f"{'' if done else '>'}{value:.2g}" if value else "" for value, done in costs], fontsize=8)
        axes.set_xticks(range(len(GRIDS)), [f"{case.name}\n{case.size:,}" for case in GRIDS])
        axes.set(ylabel="time, as Mflop of DGEMM a point", title="From points to a solution at 1e-9, on one core (lower is better)")


def costs(study: Study) -> str:
    widest, avx2 = rates(study), avx2_rates(study)

    def gain_in_both_units(gain: float) -> list[str]:
        return [figure(gain), figure(gain * widest["flops"] / avx2["flops"]) if avx2.done else ""]

    rows = []
    gains = []
    for case, recorded in zip(GRIDS, RECORDED_COSTS.values()):
        result = study(case.ours(0))
        ours = cost(study, case, result) if result.done else 0
        gains += [recorded / ours] if ours else []
        rows.append([case.label, figure(ours) if ours else result.excuse, f"{recorded:g}",
                     *(gain_in_both_units(recorded / ours) if ours else ["", ""])])
    if len(gains) == len(GRIDS):
        rows.append(["Geometric mean", "", "", *gain_in_both_units(geometric_mean(gains))])
    plot_costs(study)
    return (table(["Case", "Our cost", "Fastest peer's recorded cost", "Theirs / ours", "The same, with ours at the AVX2 rate"], rows)
            + "\n" + image("bench", "Cost of each case"))


def hmat(study: Study) -> str:
    parts = []
    for tolerance, label, priority in ((1e-9, "1e-9", 0), (1e-6, "1e-6", 4)):
        rows = []
        gains = []
        for case in all_cases(study):
            ours = study(case.ours(priority, tolerance=tolerance))
            peer = study(case.hmat_oss(max(priority, hmat_priority(case)), tolerance))
            memory = peer.show("peak megabytes") if peer.done else ""
            rows.append([case.label, peer.show("seconds"), peer.error(), memory, ratio(peer, ours), ratio(peer, ours, "peak megabytes")])
            if case in GRIDS and ours.done and peer.status in ("done", "gave up"):
                gains.append((peer.seconds / ours.seconds, peer.done))
        if len(gains) == len(GRIDS):
            bound = "" if all(done for _, done in gains) else "over "
            rows.append(["Geometric mean of the grids", "", "", "", bound + figure(geometric_mean(gain for gain, _ in gains)), ""])
        header = [f"Tolerance {label}", "hmat-oss, s", "Exact residual", "Peak MB", "Time / ours", "Memory / ours"]
        parts.append(table(header, rows))
    return "\n".join(parts)


def iterative(study: Study) -> str:
    rows = []
    for case in all_cases(study):
        ours = study(case.ours(0))
        row = [case.label]
        for method in (PLAIN_CG, published_cycle(case.leaf_size)):
            other = study(case.ours(3 if case.size <= 40_000 else 4, method, limit=SLOW_SOLVER_LIMIT))
            row += [other.show("seconds"), other.count() if other.done else "", other.error(), ratio(other, ours)]
        rows.append(row)
    return table(["Case", "Plain CG, s", "Iterations", "Exact residual", "/ default", "Published cycle, s", "Cycles", "Exact residual",
                  "/ default"], rows)


def dense(study: Study) -> str:
    rows = []
    for size, priority in ((1000, 1), (2000, 1), (5000, 1), (10_000, 2), (20_000, 4), (40_000, 5)):
        cholesky = study(Cell("bench/bench_dense", grid("E1", size).options, 900, priority, peer=True))
        ours = [study(case.ours(priority)) for case in (grid("G4", size), grid("E1", size), torus(size), cube(size))]
        rows.append([f"{size:,}", cholesky.show("seconds"), *(ratio(cholesky, result) for result in ours)])
    return table(["Points", "Dense Cholesky, s", "/ ours on G4", "/ ours on E1", "/ ours on the torus", "/ ours in the cube"], rows)


def callback(study: Study) -> str:
    rows = []
    for case in GRIDS:
        result = study(case.ours(1 if case.size <= 40_000 else 3, "-callback"))
        named = study(case.ours(0))
        rows.append([case.label, result.show("seconds"), result.error(), ratio(result, named), ratio(result, named, "peak megabytes")])
    return table(["Case", "Callback, s", "Exact residual", "Time / named kernel's", "Memory / named kernel's"], rows)


def products(study: Study) -> str:
    rows = []
    speed = rates(study)
    for case in GRIDS[4:]:
        stored = study(case.ours(2, "-products -mat_h2_storage stored"))
        on_the_fly = study(case.ours(2, "-products -mat_h2_storage on_the_fly"))
        peer = study(case.hmat_oss(1))
        if not (stored.done and speed.done):
            rows.append([case.label, stored.excuse, *[""] * 8])
            continue
        rows.append([case.label, stored.show("product seconds", 1e3), stored.show("matrix bytes", 1e-6),
                     figure(stored["product seconds"] * speed["bytes"] / stored["matrix bytes"]), stored.error("product error"),
                     on_the_fly.show("product seconds", 1e3),
                     f"{figure(1e3 * peer['product seconds'])} at {peer['product error']:.0e}" if "product seconds" in peer.values else "",
                     stored.show("cycle seconds", 1e3), stored.show("memory", 1e-6),
                     figure(stored["cycle seconds"] * speed["bytes"] / (2 * stored["memory"]))])
    return table(["Case", "Stored product, ms", "MB", "/ streaming once", "Error", "On the fly, ms", "hmat-oss, ms", "Cycle, ms", "MB",
                  "/ streaming twice"], rows)


def columns(study: Study) -> str:
    rows = []
    for case in GRIDS[:4]:
        result = study(case.ours(1, "-columns 32"))
        if not result.done:
            rows.append([case.label, result.excuse, "", "", ""])
            continue
        total = result.seconds - result["solve seconds"] + result["block seconds"]
        rows.append([case.label, result.show("block seconds"), result.error("block exact residual"),
                     figure(result["block seconds"] / result["solve seconds"]), figure(total / result.seconds)])
    return table(["Case", "`KSPMatSolve`, s", "Exact residual", "/ one `KSPSolve`", "The same, with build and set-up in both"], rows)
