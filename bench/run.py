"""Measures the machine, this library and its peers, and writes the tables of the manual."""
import sys
from pathlib import Path

sys.path[0] = str(Path(__file__).resolve().parents[1])

from bench import gpu, harness, kernels, kriging, one_core, scaling, speed, survey, uneven  # noqa: E402

SECTIONS: dict[str, harness.Section] = {
    "machine": ("performance.md", speed.machine),
    "cases": ("performance.md", speed.cases),
    "baseline": (None, speed.beside_baseline),
    "one-core": (None, one_core.one_core),
    "hmat": ("performance.md", speed.hmat),
    "dense": ("performance.md", speed.dense),
    "callback": ("performance.md", speed.callback),
    "products": (None, speed.products),
    "columns": ("performance.md", speed.columns),
    "iterations": (None, scaling.iterations),
    "grid-growth": ("performance.md", scaling.growth),
    "growth": (None, uneven.growth),
    "uneven": ("hard-cases.md", uneven.uneven),
    "evaluation": ("hard-cases.md", uneven.evaluation),
    "kernels": ("hard-cases.md", kernels.kernels),
    "survey": ("hard-cases.md", survey.survey),
    "kriging": ("gaussian-process.md", kriging.kriging),
    "two-cores": ("parallel.md", scaling.two_cores),
    "bound": ("parallel.md", one_core.bound),
    "weak": ("parallel.md", scaling.weak),
    "model": ("parallel.md", scaling.model),
    "largest": ("parallel.md", scaling.largest),
    "gpu": ("gpu.md", gpu.gpu),
}


def main() -> int:
    parser = harness.argument_parser(__doc__, SECTIONS, priority=3, limit=1200)
    group = parser.add_argument_group("baseline, one-core, survey, uneven, growth, evaluation and kriging")
    group.add_argument("--against", metavar="COMMIT",
                       help="also run the library of this commit or build tree, in turn with ours. Writes no page")
    group.add_argument("--scale", type=float, default=1, help="multiply the numbers of points by this. Writes no page")
    group.add_argument("--random-b", action="store_true", help="solve for a random b in the survey. Writes no page")
    return harness.run_sections(parser, SECTIONS)


if __name__ == "__main__":
    sys.exit(main())
