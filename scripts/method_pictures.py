"""Draws the diagrams of docs/method.md into docs/images. Needs matplotlib."""
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
INK, OWN, NEAR, FAR = "#222233", "#d4624c", "#f7c98f", "#c9ddf0"
LEAF_SIZE = 14  # far below the library's, so that each point and leaf can be seen
ETA = 3


@dataclass
class Cell:
    points: Any
    low: Any
    high: Any
    band: int
    children: list["Cell"]

    def leaves(self) -> list["Cell"]:
        return [leaf for child in self.children for leaf in child.leaves()] or [self]

    def has_in_far_field(self, other: "Cell") -> bool:
        gaps = np.maximum(self.points.min(0) - other.points.max(0), other.points.min(0) - self.points.max(0))
        return bool(np.linalg.norm(np.ptp(self.points, axis=0)) <= ETA * np.linalg.norm(gaps.clip(0)))


def build_tree(points: Any, low: Any, high: Any, band: int = 0) -> Cell:
    if len(points) <= LEAF_SIZE:
        return Cell(points, low, high, band, [])
    is_axis = np.arange(2) == band % 2
    middle = (low + high) / 2
    is_below = points[:, band % 2] < middle[band % 2]
    halves = (points[is_below], low, np.where(is_axis, middle, high)), (points[~is_below], np.where(is_axis, middle, low), high)
    children = [build_tree(inside, first, last, band + 1) for inside, first, last in halves if len(inside) > 0]
    return children[0] if len(children) == 1 else Cell(points, low, high, band, children)


def save(figure: Any, name: str, legend: dict[str, str]) -> None:
    patches = [plt.Rectangle((0, 0), 1, 1, facecolor=color, edgecolor=INK, linewidth=0.5) for color in legend.values()]
    if legend:
        figure.legend(patches, legend, loc="upper center", bbox_to_anchor=(0.5, 0.08), ncol=len(legend), frameon=False)
    figure.savefig(IMAGES / f"method-{name}.png", dpi=110, bbox_inches="tight")


def draw_tree() -> None:
    random = np.random.default_rng(3)
    points = np.r_[random.random((190, 2)), random.normal((0.27, 0.7), 0.07, (110, 2))]
    root = build_tree(points, np.zeros(2), np.ones(2))
    leaves = root.leaves()
    own = next(leaf for leaf in leaves if np.all((leaf.low <= (0.6, 0.4)) & (leaf.high > (0.6, 0.4))))
    figure, (plane, tree) = plt.subplots(1, 2, figsize=(10, 3.8), gridspec_kw={"width_ratios": (2, 3)})

    def draw_cell(cell: Cell) -> float:
        """Returns its place from left to right."""
        if not cell.children:
            color = OWN if cell is own else FAR if own.has_in_far_field(cell) else NEAR
            plane.add_patch(plt.Rectangle(cell.low, *(cell.high - cell.low), facecolor=color, edgecolor=INK, linewidth=0.6))
            place = [leaf is cell for leaf in leaves].index(True)
            tree.plot(place, cell.band, "s", color=color, markeredgecolor=INK, markeredgewidth=0.6, markersize=7, zorder=3)
            return place
        places = [draw_cell(child) for child in cell.children]
        for child, child_place in zip(cell.children, places):
            tree.plot((sum(places) / 2, child_place), (cell.band, child.band), color=INK, linewidth=0.7)
        return sum(places) / 2

    draw_cell(root)
    plane.plot(*points.T, ".", color=INK, markersize=2.5)
    plane.set(xlim=(0, 1), ylim=(0, 1), aspect=1, xticks=[], yticks=[], title="The points and the leaves")
    tree.set(xticks=[], ylabel="band", title="The tree")
    tree.invert_yaxis()
    tree.spines[["top", "right", "bottom"]].set_visible(False)
    save(figure, "tree", {"a leaf t": OWN, "its near field": NEAR, "its far field": FAR})


def draw_blocks() -> None:
    colors = {"$D_0$": OWN, "$D_1$": NEAR, "$D_2$": "#7fb0dc", "$D_3$": "#e2edf7"}
    leaves, gap = 16, 2.5
    figure, axes = plt.subplots(figsize=(10, 4.6))

    def draw_pair(level: int, left: float, size: int, t: int, s: int) -> None:
        """Of the cells t and s, which hold `size` leaves each. A level has half the unknowns of the one before."""
        is_far = abs(t - s) > 1
        if not is_far and size > 2**level:
            for row, column in np.ndindex(2, 2):
                draw_pair(level, left, size // 2, 2 * t + row, 2 * s + column)
            return
        color = list(colors.values())[size.bit_length()] if is_far else OWN
        side = size / 2**level
        axes.add_patch(plt.Rectangle((left + s * side, t * side), side, side, facecolor=color, edgecolor=INK, linewidth=0.5))

    left = 0.0
    for level, title in enumerate(("$A_0 = A$", "$A_1 = U_0^T A_0 U_0$", "$A_2 = U_1^T A_1 U_1$")):
        draw_pair(level, left, leaves, 0, 0)
        axes.text(left, -0.5, title, fontsize=12)
        left += leaves / 2**level + gap
    axes.set(xlim=(-0.1, left - gap + 1), ylim=(leaves + 0.1, -1.5), aspect=1)
    axes.axis("off")
    save(figure, "blocks", {"near blocks, dense" if color == OWN else f"far blocks of {name}": color for name, color in colors.items()})


def draw_cycles() -> None:
    figure, (published, additive) = plt.subplots(1, 2, figsize=(10, 3.6))

    def node(axes: Any, x: float, level: int, text: str, color: str) -> None:
        axes.text(x, level, text, ha="center", va="center", bbox={"boxstyle": "round,pad=0.35", "facecolor": color, "linewidth": 0.6})

    def arrow(axes: Any, start: tuple[float, int], end: tuple[float, int], margin: int = 15) -> None:
        axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": INK, "shrinkA": margin, "shrinkB": margin})

    top = 3
    for level in range(top):
        out = top - level
        for side in -1, 1:
            node(published, side * out, level, "CG, 1" if level == 0 else "CG, 40", NEAR)
        arrow(published, (-out, level), (1 - out, level + 1), 17)
        arrow(published, (out - 1, level + 1), (out, level), 17)
        node(additive, 0, level, f"$S_{level}$", NEAR)
        arrow(additive, (-2.5, level), (-2.5, level + 1), 11)
        arrow(additive, (2.5, level + 1), (2.5, level), 11)
        for axes, x in (published, out), (additive, 3):
            axes.text(-x - 0.05, level + 0.55, f"$U_{level}^T$", ha="center", va="center")
            axes.text(x + 0.05, level + 0.55, f"$U_{level}$", ha="center", va="center")
    for level in range(top + 1):
        additive.text(-2.5, level, f"$r_{level}$", ha="center", va="center")
        additive.text(2.5, level, f"$e_{level}$", ha="center", va="center")
        arrow(additive, (-2.5, level), (0, level), 17)
        arrow(additive, (0, level), (2.5, level), 17)
        published.text(-4.6, level, f"level {level}", ha="right", va="center")
    for axes, title in (published, "The published V-cycle, with its steps of CG"), (additive, "The default, additive cycle"):
        node(axes, 0, top, f"$A_{top}^{{-1}}$", FAR)
        axes.set(xlim=(-4, 4), ylim=(top + 0.3, -0.45), title=title)
        axes.axis("off")
    save(figure, "cycles", {})


if __name__ == "__main__":
    draw_tree()
    draw_blocks()
    draw_cycles()
