"""What an RBF interpolant asks of its data's points: no repeats, and no surface on which a polynomial of the tail vanishes."""
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import KDTree

from ._checks import Array, SolveError

_THIN = 1e-3  # of the points' extent: what three decimals leave of a plane
_UNSEEN = 0.1  # of the points' spacing: a thickness that changes their distances by under 1%
_CHANCE = 1e-9  # that a few random points are refused


def without_repeats(points: Array, values: Array, smoothing: Array) -> Array:
    """Selects one of each point that must be met exactly, and all others."""
    exact = np.flatnonzero(smoothing == 0)
    order = exact[np.lexsort(points[exact].T)]
    same = (points[order[1:]] == points[order[:-1]]).all(axis=1)
    first, second = order[:-1][same], order[1:][same]
    conflicts = np.flatnonzero((values[first] != values[second]).any(axis=1))
    if len(conflicts):
        raise SolveError(f"Singular matrix: rows {first[conflicts[0]]} and {second[conflicts[0]]} of `y` are the same point, "
                         "with different values. Merge them, or add smoothing")
    return np.delete(np.arange(len(points)), second)


def _terms(dim: int, degree: int) -> list[tuple[int, ...]]:
    """Each monomial as the axes of its factors."""
    return [axes for count in range(degree + 1) for axes in combinations_with_replacement(range(dim), count)]


def monomials(points: Array, degree: int) -> Array:
    """A row for each point, and a column for each monomial up to the degree."""
    terms = _terms(points.shape[1], degree)
    return np.array([points[:, list(axes)].prod(axis=1) for axes in terms]).reshape(len(terms), len(points)).T


def monomial_slopes(degree: int, units: Array) -> Array:
    """The matrices D_k with dP/dx_k = P D_k, for the monomials P of the coordinates divided by `units`."""
    place = {axes: column for column, axes in enumerate(_terms(len(units), degree))}
    slopes = np.zeros((len(units), len(place), len(place)))
    for axes, column in place.items():
        for factor, axis in enumerate(axes):
            slopes[axis, place[axes[:factor] + axes[factor + 1:]], column] += 1 / units[axis]
    return slopes


def _thickness(polynomials: Array, degree: int, units: Array) -> float:
    """The least |q| / |grad q| over the tail's polynomials q, in root mean square on the points: their distance from the surface q = 0.

    `polynomials` are the monomials P of the coordinates divided by `units`. With P = Q R and dP/dx_k = P D_k, the reciprocal is the
    2-norm of the stacked R D_k R^-1.
    """
    triangle = np.asarray(np.linalg.qr(polynomials, mode="r"))
    slopes = triangle @ monomial_slopes(degree, units)
    return float(1 / np.linalg.norm(np.linalg.solve(triangle.T, slopes.reshape(-1, len(triangle)).T), 2))


def require_thickness(points: Array, polynomials: Array, degree: int, half_widths: Array) -> None:
    """Refuses points that only rounding lifts off a line, a plane or a curved surface. It would decide a coefficient of the tail.

    Clusters that lie far apart are thin too, but not beside the spacing of their points.
    """
    if degree < 1:
        return
    thickness = _thickness(polynomials, degree, half_widths)
    spare_points = len(points) - polynomials.shape[1]
    if thickness > min(_THIN, _CHANCE**(1 / (spare_points + 1))) * 2 * half_widths.max():
        return
    distinct = np.unique(points, axis=0)
    sample = distinct[::len(distinct) // 1000 + 1]
    spacing = np.median(KDTree(distinct).query(sample, k=[min(3, len(distinct))])[0])  # to the second neighbour, as points may be paired
    if thickness < _UNSEEN * spacing:
        surface = "a line or a plane" if degree == 1 else f"a line, a plane or another surface of degree up to {degree}"
        raise SolveError(f"Singular matrix: the points lie within {thickness:.1e} of {surface}, so the polynomial is not determined. Give "
                         "them in coordinates along it, or use kernel='linear', which needs only a constant. If the columns of `y` have "
                         "different units, scale them")
