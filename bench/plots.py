"""The look that all plots share."""
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.figure import Figure

from bench.harness import Study

COLORS = {"petsch2": "#0072b2", "published cycle": "#d55e00", "plain CG": "#7f7f7f", "hmat-oss": "#009e73"}


@contextmanager
def panels(study: Study, name: str, rows: int = 1, columns: int = 1, size: tuple[float, float] = (3.1, 2.7)) -> Iterator[list[Any]]:
    """Gives a grid of axes, and then saves it as images/NAME.png with one legend for all."""
    picture = Figure(figsize=(size[0] * columns, size[1] * rows + 0.4), layout="constrained")
    axes = [picture.add_subplot(rows, columns, k + 1) for k in range(rows * columns)]
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    yield axes
    for panel in axes:
        panel.tick_params(which="minor", labelbottom=False)
    legend = {label: handle for panel in axes for handle, label in zip(*panel.get_legend_handles_labels())}
    if legend:
        picture.legend(legend.values(), legend.keys(), loc="upper center", bbox_to_anchor=(0.5, 0), ncol=len(legend), frameon=False)
    if not (study.planning or study.is_trial):
        picture.savefig(study.docs / "images" / f"{name}.png", dpi=90, bbox_inches="tight", metadata={"Software": None})


def image(name: str, description: str) -> str:
    return f"![{description}](images/{name}.png)\n"
