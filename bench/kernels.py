"""The section on interpolation, null spaces, vector kernels and tabulated functions."""
from bench.harness import Cell, Result, Study, figure, ratio, table

PRIORITY = 2
LIMIT = 300
SIZE = 100_000
# The name, and its length on even points and on towns. On towns, the last two are singular to rounding if much longer.
SPLINES = [("linear", 1, 1), ("thin_plate_spline", 1, 1), ("cubic", 1, 1), ("multiquadric", 3e-3, 3e-6), ("wendland", 0.1, 0.01)]


def cell(system: str, options: str) -> Cell:
    return Cell("bench/bench_kernels", f"-system {system} {options} -ksp_rtol 1e-8 -ksp_max_it 200", LIMIT, PRIORITY, label=system)


def run(study: Study, system: str, options: str) -> Result:
    return study(cell(system, options))


def vector_options(system: str, nodes: int) -> str:
    """Spheres fill 5.6% of a cube. The singular kernels get the integral over a node's own patch or cell on their diagonal."""
    if system == "rotne_prager":
        return f"-shape cube -n {nodes} -length {0.238 / nodes ** (1 / 3):.3g} -nugget 0"
    if system == "stokeslet":
        return f"-shape even_sphere -n {nodes} -nugget {0.06 * nodes ** 0.5:.3g}"
    return f"-shape grid -dim 3 -n {nodes} -nugget {0.15 * nodes ** (1 / 3):.3g}"


def row(result: Result, *labels: str) -> list[str]:
    return [*labels, result.count(), result.brief("seconds"), result.error(), result.brief("peak megabytes")]


def kernels(study: Study) -> str:
    size, nodes = study.scaled(SIZE), study.scaled(10_000)
    rows = [row(run(study, name, f"-shape {shape} -n {size} -length {length:g} -nugget 0"), f"`{name}`, {length:g}", shape, f"{size:,}")
            for name, *lengths in SPLINES for shape, length in zip(("square", "towns"), lengths)]
    rows.append(row(run(study, "hypersingular", f"-shape square -n {size} -nugget 0"), "hypersingular", "circle", f"{size:,}"))
    shares = []
    for name, shape in (("rotne_prager", "cube"), ("stokeslet", "sphere"), ("kelvin", "grid in a cube")):
        rows.append(row(run(study, name, vector_options(name, nodes)), f"`{name}`", shape, f"{3 * nodes:,}"))
        asked = [run(study, name, vector_options(name, count) + " -callback") for count in (2 * nodes // 5, nodes)]
        shares.append([f"`{name}`", *(result.show("asked share") for result in asked)])
    times = []
    for shape in ("square", "sphere"):
        options = f"-shape {shape} -n {size} -length 0.1 -nugget 1e-3"
        named = study(Cell("bench/bench_h2", f"{options} -kernel matern32 -ksp_rtol 1e-8", LIMIT, PRIORITY, label="tabulated"))
        tabulated = run(study, "tabulated", options)
        times.append([shape, figure(named.seconds) if named.done else named.excuse, tabulated.show("seconds"), ratio(tabulated, named)])
    return "\n".join([
        table(["Kernel, length", "Points", "Unknowns", "Iterations", "Seconds", "Exact residual", "Peak MB"], rows),
        table(["Entries asked of a node callback, over N²", f"N = {3 * (2 * nodes // 5):,}", f"N = {3 * nodes:,}"], shares),
        table([f"Matérn 3/2 on {size:,} points", "By name, s", "As a radial function, s", "Ratio"], times)])
