"""The paper's split of the error between the range of the finest basis U and its complement Q."""
import csv
import math

from bench.harness import Cell, Study, table
from bench.plots import image, panels

PARTS = {"range": "in the range of $U$", "complement": "in the complement"}


def error_split(study: Study) -> str:
    result = study(Cell("bench/error_split", "-n 1024 -dim 1 -kernel gaussian -sigma 0.01 -c 1e-3 -mat_h2_leaf_size 64 -output split.csv",
                        60, timed=False))
    if not result.done:
        return f"The experiment: {result.excuse}.\n"
    with (study.folder / "split.csv").open(newline="") as file:
        records = list(csv.DictReader(file))
    dimensions = {"range": result["coarse unknowns"], "complement": result["points"] - result["coarse unknowns"]}
    rows = []
    with panels(study, "paper-split", 2, 2, size=(4.6, 2.4)) as axes:
        for panel, (vector, cycle) in zip(axes, [(vector, cycle) for vector in ("error", "residual") for cycle in "12"]):
            parts = {part: [float(r[part]) for r in records if (r["vector"], r["cycle"]) == (vector, cycle)] for part in PARTS}
            for part, values in reversed(parts.items()):
                panel.plot([k / (len(values) - 1) for k in range(len(values))], values, linewidth=0.8, label=PARTS[part])
            panel.set(title=f"{vector}, cycle {cycle}")
            sizes = [math.hypot(*values) / math.sqrt(dimensions[part]) for part, values in parts.items()]
            rows.append([vector.capitalize(), cycle, *(f"{size:.2g}" for size in sizes)])
    header = ["After pre-smoothing", "Cycle", f"RMS of the {dimensions['range']:.0f} components along U",
              f"RMS of the {dimensions['complement']:.0f} along Q"]
    return table(header, rows) + "\n" + image("paper-split", "The error and the residual, split between U and its complement")
