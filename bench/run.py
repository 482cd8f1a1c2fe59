"""Measures the machine, this library and its peers, and writes the tables of performance.md and parallel.md."""
import sys
from pathlib import Path

sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench import harness, scaling, speed  # noqa: E402

SECTIONS: dict[str, harness.Section] = {
    "machine": ("performance.md", speed.machine),
    "cases": ("performance.md", speed.cases),
    "costs": ("performance.md", speed.costs),
    "hmat": ("performance.md", speed.hmat),
    "iterative": ("performance.md", speed.iterative),
    "dense": ("performance.md", speed.dense),
    "callback": ("performance.md", speed.callback),
    "products": ("performance.md", speed.products),
    "columns": ("performance.md", speed.columns),
    "iterations": ("performance.md", scaling.iterations),
    "growth": ("performance.md", scaling.growth),
    "two-cores": ("parallel.md", scaling.two_cores),
    "weak": ("parallel.md", scaling.weak),
    "model": ("parallel.md", scaling.model),
    "largest": ("parallel.md", scaling.largest),
}

if __name__ == "__main__":
    sys.exit(harness.run_sections(harness.argument_parser(__doc__, SECTIONS, priority=3, limit=600), SECTIONS))
