"""The sections on growth with the number of points and of processes."""
from dataclasses import replace

from bench.harness import PHASES, Result, Study, figure, ratio, table
from bench.problems import KERNELS, cube, grid
from bench.speed import rates

SIZES = (10_000, 20_000, 40_000, 80_000, 160_000, 320_000)
POINTS_A_PROCESS = 20_000


def iterations(study: Study) -> str:
    ends = (SIZES[0], SIZES[-1])
    rows = [[name, *(study(grid(name, size).ours(1 if size in ends else 3)).count() for size in SIZES)] for name in KERNELS]
    return table(["Problem", *(f"{size:,}" for size in SIZES)], rows)


def growth(study: Study) -> str:
    rows = []
    for name in ("G1", "G4", "E1", "E3"):
        small, large = (study(grid(name, size).ours(1)) for size in (SIZES[-1] // 10, SIZES[-1]))
        rows.append([name, small.show("seconds"), large.show("seconds"), ratio(large, small), small.show("peak megabytes"),
                     large.show("peak megabytes"), ratio(large, small, "peak megabytes"), f"{small.count()}, {large.count()}"])
    return table(["Problem", "32,000, s", "320,000, s", "Ratio", "32,000, MB", "320,000, MB", "Ratio", "Iterations"], rows)


def two_cores(study: Study) -> str:
    rows = []
    for name in ("G1", "G4", "E1", "E3"):
        case = grid(name, SIZES[-1])
        cells = case.ours(1), case.ours(1, "-h2_threads 2"), case.ours(1, processes=2)
        one, threads, processes = (study(replace(cell, steady=True)) for cell in cells)
        for kind, two in (("threads", threads), ("processes", processes)):
            rows.append([f"{name}, {kind}", two.show("seconds"), *(ratio(one, two, f"{phase} seconds") for phase in PHASES),
                         ratio(one, two), f"{one.count()}, {two.count()}"])
    flops, bandwidth = (ratio(rates(study, 2), rates(study, 1), key) for key in ("flops", "bytes"))
    return (table(["Problem", "Two cores, s", "Speed-up of build", "of set-up", "of solve", "of all", "Iterations on 1, 2"], rows)
            + (f"\nIn the same run, two cores gave {flops} times the DGEMM rate and {bandwidth} times the bandwidth.\n" if flops else ""))


def counted(study: Study, processes: int, points_each: int) -> Result:
    cell = grid("E1", processes * points_each).ours(3, "-counts -random_points", processes=processes, limit=300)
    return study(replace(cell, timed=False))


def reordering_bytes(processes: int, points_each: int) -> float:
    """What the mean process sends when a product and a cycle each move a vector from a random layout to the tree's and back."""
    return 4 * 8 * points_each * (1 - 1 / processes)


def weak(study: Study) -> str:
    def spread(result: Result, key: str, scale: float) -> str:
        return f"{result.show('largest ' + key, scale)} ({result['largest ' + key] / result['mean ' + key]:.2f})"

    work = []
    traffic = []
    for processes, points_each in [*((count, POINTS_A_PROCESS) for count in (1, 2, 4, 8, 16, 32)), (4, 5000), (4, 80_000)]:
        result = counted(study, processes, points_each)
        label = f"{processes} x {points_each:,}"
        if not result.done:
            work.append([label, result.excuse, "", "", ""])
            continue
        work.append([label, result.count(), spread(result, "memory", 1e-6), spread(result, "setup flops", 1e-9),
                     spread(result, "iteration flops", 1e-6)])
        if processes > 1:
            traffic.append([label, result.count("largest setup messages"), result.show("largest setup bytes", 1e-6),
                            result.count("largest setup reductions"), result.count("largest iteration messages"),
                            result.show("largest iteration bytes", 1e-3),
                            figure((result["mean iteration bytes"] - reordering_bytes(processes, points_each)) / 1e3),
                            result.count("largest iteration reductions")])
    return (table(["Processes x points", "Iterations", "Memory, MB", "Build and set-up, Gflop", "An iteration, Mflop"], work) + "\n"
            + table(["Processes x points", "Build and set-up: messages", "MB sent", "Collectives", "An iteration: messages", "kB sent",
                     "kB of halo, mean", "Collectives"], traffic))


def model(study: Study) -> str:
    """Work and memory are taken as proportional to a process's points, and the halo to their square root."""
    measured = counted(study, 32, POINTS_A_PROCESS)
    if not measured.done:
        return f"The run on 32 processes: {measured.excuse}.\n"
    halo = measured["mean iteration bytes"] - reordering_bytes(32, POINTS_A_PROCESS)
    rows = []
    for processes in (1024, 16_384):
        points_each = 10**9 // processes
        scale = points_each / POINTS_A_PROCESS
        rows.append([f"{processes:,} x {points_each:,}", measured.show("largest memory", scale * 1e-9),
                     measured.show("largest setup flops", scale * 1e-9), measured.show("largest iteration flops", scale * 1e-9),
                     figure(halo * scale**0.5 * 1e-6), figure(reordering_bytes(processes, points_each) * 1e-6), f"{4 * (processes - 1):,}"])
    return table(["Processes x points", "Memory, GB", "Build and set-up, Gflop", "An iteration: Gflop", "MB of halo",
                  "MB to reorder", "Messages to reorder"], rows)


def largest(study: Study) -> str:
    rows = []
    for case in (cube(1_000_000), grid("E1", 10_000_000)):
        result = study(case.ours(2, "-h2_threads 2", tolerance=1e-6, limit=1200))
        phases = " + ".join(result.show(f"{phase} seconds") for phase in PHASES)
        figures = [phases, result.count(), result.error(), result.show("peak megabytes", 1e6 / 2**30)] if result.done else [""] * 4
        rows.append([case.label, result.show("seconds"), *figures])
    return table(["Case", "Two threads, s", "Build + set-up + solve", "Iterations", "Exact residual", "Peak GiB"], rows)
