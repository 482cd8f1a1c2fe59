"""Writes the made-up files in data/, on which the tutorials start."""
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

DATA = Path(__file__).resolve().parent.parent / "data"
CENTRE = np.array([-28.0, 34.0])  # longitude and latitude, in open sea
KM_PER_DEGREE = 111.195 * np.array([np.cos(np.radians(CENTRE[1])), 1])


def sea_floor(km: Array, random: np.random.RandomState) -> Array:
    """Three seamounts on a Matern 3/2 field of length 25 km and deviation 250 m, made of random waves."""
    waves = 2000
    frequencies = random.standard_normal((waves, 2)) * np.sqrt(3 / random.chisquare(3, (waves, 1))) / 25
    height = 250 * np.sqrt(2 / waves) * np.cos(km @ frequencies.T + random.uniform(0, 2 * np.pi, waves)).sum(axis=1) - 3600
    for x, y, radius, rise in (-45, 20, 22, 2200), (25, -15, 15, 1500), (65, 40, 11, 1100):
        height += rise * np.exp(-np.sum((km - [x, y]) ** 2, axis=1) / radius**2)
    return np.asarray(height)


def ship_tracks(random: np.random.RandomState) -> Array:
    """Meandering crossings, and a close survey of the largest seamount. In km from the centre."""
    tracks = []
    for _ in range(26):
        heading = random.uniform(0, np.pi) + np.cumsum(random.normal(0, 0.012, 700))
        track = 0.8 * np.cumsum(np.c_[np.cos(heading), np.sin(heading)], axis=0)
        tracks.append(track - track[350] + random.uniform(-1, 1, 2) * [110, 80])
    along = np.linspace(-20, 20, 80)
    tracks += [np.c_[-45 + along, 20 + offset + 0.2 * along] for offset in np.linspace(-16, 16, 9)]
    km = np.concatenate(tracks)
    return np.asarray(km[np.all(np.abs(km) < [120, 90], axis=1)])


def soundings() -> str:
    random = np.random.RandomState(1)  # unlike default_rng, it promises the same numbers in every version
    km = ship_tracks(random)
    heights = sea_floor(km, random) + random.normal(0, 10, len(km))
    rows = (f"{x:.4f},{y:.4f},{height:.0f}\n" for (x, y), height in zip(CENTRE + km / KM_PER_DEGREE, heights))
    return "longitude,latitude,height_m\n" + "".join(rows)


def box_sides(cuts: tuple[int, int, int]) -> list[Array]:
    """Six grids of nodes on the cube [-1, 1]^3."""
    ticks = [np.linspace(-1, 1, count + 1) for count in cuts]
    nodes = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    return [nodes.take(end, axis) for axis in range(3) for end in (0, -1)]


def probe() -> str:
    """A plate, a ball above it and a ring around that, in millimetres."""
    plate = [np.sin(side * np.pi / 2) * [10, 8, 0.5] - [0, 0, 0.5] for side in box_sides((24, 20, 3))]  # finer at the edges
    rays = [np.tan(side * np.pi / 4) for side in box_sides((10, 10, 10))]
    ball = [2.5 * side / np.linalg.norm(side, axis=-1, keepdims=True) + [0, 0, 5] for side in rays]
    u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 65), np.linspace(0, 2 * np.pi, 13))
    radius = 6 + 0.8 * np.cos(v)
    ring = [np.stack([radius * np.cos(u), radius * np.sin(u), 3 + 0.8 * np.sin(v)], axis=-1)]

    numbers: dict[str, int] = {}
    faces = []
    for side in plate + ball + ring:
        names = np.array([[" ".join(f"{x:g}" for x in node) for node in row] for row in np.round(side, 3) + 0.0])
        for corners in zip(names[:-1, :-1].flat, names[1:, :-1].flat, names[1:, 1:].flat, names[:-1, 1:].flat):
            faces.append("f " + " ".join(str(numbers.setdefault(corner, len(numbers) + 1)) for corner in corners) + "\n")
    return "# A plate, a ball and a ring, in millimetres\n" + "".join(f"v {node}\n" for node in numbers) + "".join(faces)


if __name__ == "__main__":
    (DATA / "soundings.csv").write_text(soundings())
    (DATA / "probe.obj").write_text(probe())
