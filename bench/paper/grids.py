"""The paper's experiments on the unit square, which stop on the energy norm of the error."""
import csv
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.harness import Cell, Result, Study, finished_columns, ratio, table
from bench.plots import COLORS, image, panels
from bench.problems import KERNELS, PLAIN_CG, grid, published_cycle
from bench.scaling import SIZES

# V-cycles at each of SIZES, from the paper's two tables; None where it did not converge.
PAPER_COUNTS = {
    "G1": (2, 2, 2, 2, 2, 3), "G2": (4, 4, 3, 5, 4, 7), "G3": (7, 5, 7, 8, 11, 12), "G4": (200, 85, 156, 235, 428, 711),
    "E1": (14, 13, 18, 25, 54, 128), "E2": (31, 44, 127, 300, None, None),
    "E3": (19, 13, 25, 8, 19, 10), "E4": (22, 15, 30, 14, 30, 18),
}
METHODS = {"petsch2": "", "published cycle": published_cycle(), "plain CG": PLAIN_CG}
LIMIT = 300


def history_file(options: str) -> str:
    return re.sub(r"[^\w.]+", "_", options).strip("_") + ".csv"


def ex2(name: str, size: int, method: str, priority: int) -> Cell:
    """The solution is uniform on (0, 1], as the authors', unless the method says otherwise."""
    options = f"{grid(name, size).options} -uniform {method} -stop_on_error"
    return Cell("examples/ex2", f"{options} -error_history {history_file(options)}", LIMIT, priority)


def standard(name: str, size: int, method: str) -> Cell:
    """Each doubling of the size lowers the priority, and the slow methods start two doublings behind."""
    return ex2(name, size, METHODS[method], max(0, SIZES.index(size) - (2 if method == "petsch2" else 0)) + (method == "plain CG"))


def history(study: Study, cell: Cell) -> dict[str, list[float]]:
    """Also of a run that was given up."""
    path = study.folder / Path(cell.options.split()[-1])
    if study(cell).status in ("not run", "failed") or not path.exists():
        return {}
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {column: [float(row[column]) for row in rows] for column in rows[0]} if rows else {}


def count(study: Study, cell: Cell) -> str:
    """A run that was given up shows how far it came."""
    columns = history(study, cell) if study(cell).status == "gave up" else {}
    return f"over {columns['iteration'][-1]:,.0f} ({columns['error'][-1]:.0e})".replace("e-0", "e-") if columns else study(cell).count()


def cycles(study: Study) -> str:
    rows = []
    for name, printed in PAPER_COUNTS.items():
        rows.append([name, "the paper", *(str(value or "fails") for value in printed)])
        for method, label in (("published cycle", "published cycle"), ("petsch2", "default")):
            rows.append(["", label, *(count(study, standard(name, size, method)) for size in SIZES)])
    return table(["Problem", "Count of", *(f"{size:,}" for size in SIZES)], rows)


def count_with_levels(study: Study, cell: Cell) -> str:
    return study(cell).count() + (f" [{study(cell).count('levels')}]" if study(cell).done else "")


def variations(study: Study) -> str:
    changes = {"Normal x": "-uniform false", "Leaves of 64": "-mat_h2_leaf_size 64"}
    changes |= {f"Tolerance {value}": f"-mat_h2_tolerance {value} -mat_h2_keep_definite false" for value in ("1e-7", "1e-12")}
    rows = []
    for name, printed in PAPER_COUNTS.items():
        cells = [replace(ex2(name, SIZES[0], f"{published_cycle()} {change}", 2), timed=False) for change in changes.values()]
        cells.insert(0, standard(name, SIZES[0], "published cycle"))
        rows.append([name, str(printed[0]), *(count_with_levels(study, cell) for cell in cells)])
    return finished_columns(["10,000 points", "The paper", "As above", *changes], rows)


def draw(axes: Any, columns: dict[str, list[float]], against: str, **style: Any) -> None:
    if columns:
        axes.semilogy(columns[against], columns["error"], **style)
    axes.set(xlabel=against)


def histories(study: Study) -> str:
    text = ""
    for against, picture in (("fine steps", "paper-history-steps"), ("seconds", "paper-history-seconds")):
        with panels(study, picture, 2, 4) as axes:
            for panel, name in zip(axes, KERNELS):
                for method in METHODS:
                    columns = history(study, standard(name, SIZES[0], method))
                    draw(panel, {key: values[1:] for key, values in columns.items()}, against, color=COLORS[method], label=method,
                         marker="" if method == "plain CG" else ".")
                panel.set(title=name, xscale="log")
            for panel in axes[::4]:
                panel.set(ylabel="$|e|_A \\,/\\, |b|$")
        text += image(picture, f"The error against {against}") + "\n"
    return text.rstrip() + "\n"


def results_by_size(study: Study, name: str, method: str) -> dict[int, Result]:
    if method == "hmat-oss":
        return {size: study(grid(name, size).hmat_oss(k + 1, limit=LIMIT)) for k, size in enumerate(SIZES)}
    return {size: study(standard(name, size, method)) for size in SIZES}


def growth(study: Study) -> str:
    text = ""
    for picture, label in (("paper-time", "seconds"), ("paper-memory", "peak megabytes")):
        with panels(study, picture, 2, 4) as axes:
            for panel, name in zip(axes, KERNELS):
                for method in (*METHODS, "hmat-oss"):
                    results = results_by_size(study, name, method)
                    done = {size: run.seconds if label == "seconds" else run[label] for size, run in results.items() if run.done}
                    panel.plot(list(done), list(done.values()), ".-", color=COLORS[method], label=method)
                    stopped = {size: run.seconds for size, run in results.items() if run.status in ("diverged", "gave up")}
                    if label == "seconds":
                        panel.plot(list(stopped), list(stopped.values()), "^", color=COLORS[method], fillstyle="none")
                panel.set(title=name, xlabel="points", xlim=(0.8 * SIZES[0], 1.25 * SIZES[-1]), xscale="log")
                if any(len(line.get_xdata()) for line in panel.lines):
                    panel.set(yscale="log")
            for panel in axes[::4]:
                panel.set(ylabel=label)
        text += image(picture, f"{label.capitalize()} against the number of points") + "\n"
    return text.rstrip() + "\n"


def speedup(study: Study) -> str:
    rows = []
    for name in ("G4", "E2"):
        ours, published = (study(replace(standard(name, 40_000, method), priority=1)) for method in ("petsch2", "published cycle"))
        rows.append([name, published.show("seconds"), ratio(published, ours)])
    return table(["40,000 points", "Published cycle, s", "Its time / the default's"], rows)


def steps(study: Study) -> str:
    sweeps = {"n_f": [(fine, 40) for fine in (1, 5, 20)], "n_c": [(1, coarse) for coarse in (10, 20, 40, 80)]}
    rows = {}
    with panels(study, "paper-steps", 2, 2, size=(4.2, 2.8)) as axes:
        for row, settings in enumerate(sweeps.values()):
            for fine, coarse in settings:
                options = f"{published_cycle()} -pc_h2mg_levels 3 -pc_h2mg_fine_steps {fine} -pc_h2mg_coarse_steps {coarse}"
                cell = ex2("G1", 80_000, options, 1)
                result = study(cell)
                fine_steps = f"{2 * fine * result['iterations']:.0f}" if result.done else ""
                rows[fine, coarse] = [str(fine), str(coarse), result.count(), fine_steps, result.show("solve seconds")]
                style = {"color": f"C{list(rows).index((fine, coarse))}", "label": f"$n_f$ = {fine}, $n_c$ = {coarse}", "marker": "."}
                draw(axes[2 * row], history(study, cell), "fine steps", **style)
                draw(axes[2 * row + 1], history(study, cell), "seconds", **style)
            axes[2 * row + 1].locator_params(axis="x", nbins=5)
            axes[2 * row].set(ylabel="$|e|_A \\,/\\, |b|$")
    return (table(["n_f", "n_c", "Cycles", "Fine steps", "Solve, s"], rows.values()) + "\n"
            + image("paper-steps", "The error for several numbers of smoothing steps"))
