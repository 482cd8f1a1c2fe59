"""Repeats the experiments of the H2-MG paper, and writes the tables and plots of paper.md."""
import sys
from pathlib import Path

sys.path[0] = str(Path(__file__).resolve().parents[2])

from bench import harness  # noqa: E402
from bench.paper import grids, split, torus  # noqa: E402

SECTIONS: dict[str, harness.Section] = {
    "cycles": ("paper.md", grids.cycles),
    "variations": ("paper.md", grids.variations),
    "speedup": ("paper.md", grids.speedup),
    "histories": ("paper.md", grids.histories),
    "growth": ("paper.md", grids.growth),
    "steps": ("paper.md", grids.steps),
    "split": ("paper.md", split.error_split),
    "torus": ("paper.md", torus.counts),
    "charge": ("paper.md", torus.charge),
}

if __name__ == "__main__":
    sys.exit(harness.run_sections(harness.argument_parser(__doc__, SECTIONS, priority=1, limit=10), SECTIONS))
