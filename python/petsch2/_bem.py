"""A boundary integral operator as a SciPy LinearOperator."""
from functools import partial
from typing import Optional

import numpy as np
from numpy.typing import ArrayLike

from . import _h2, _library
from ._bem_definition import Definition
from ._checks import Array, finite_array, number
from ._kernel_matrix import KernelMatrix
from ._runtime import Object, call, run
from ._startup import COMM_SELF


class _Matrix(_h2.Matrix):
    def __init__(self, definition: Definition) -> None:
        self.shape = (len(definition.targets), len(definition.sources))
        self.is_complex = definition.is_complex
        self.mat = Object("Mat", "MatCreateH2Boundary", COMM_SELF, *definition.arguments())
        definition.complete(call, self.mat)


def _panels(vertices: Array, faces: ArrayLike, name: str) -> Array:
    indices = np.asarray(faces)
    if indices.dtype.kind not in "iu" or indices.shape[1:] not in ((3,), (4,)) or indices.size == 0:
        raise ValueError(f"{name} must be integers of shape (n, 3) or (n, 4), and not empty, but are {indices.dtype} of shape "
                         f"{indices.shape}")
    if indices.min() < 0 or indices.max() >= len(vertices):
        raise ValueError(f"{name} must count the vertices from 0 to {len(vertices) - 1}, but run from {indices.min()} to {indices.max()}")
    return np.asarray(vertices[indices])


def _in_space(values: ArrayLike, name: str) -> Array:
    points = finite_array(values, name)
    if points.shape[1:] != (3,):
        raise ValueError(f"{name} must have shape (n, 3), not {points.shape}")
    return points


class BoundaryOperator(KernelMatrix):
    """A layer of Laplace's or Helmholtz's equation on a surface mesh, by Galerkin's method with constant densities.

    Entry (i, j) is the mean of the kernel over triangles i and j. So an unknown is a *charge*, its triangle's density times its area,
    and a row is a mean value on its triangle. `solve` and the other methods are those of `KernelMatrix`.

    Parameters
    ----------
    vertices : array of shape (v, 3)
    triangles : integer array of shape (n, 3), or (n, 4) for flat quadrilaterals
        A normal points to the side from which the corners run counterclockwise.
    layer : {"single_layer", "double_layer", "adjoint_double_layer", "combined_field"}
        The kernel: G = exp(i k r) / (4 pi r), its derivative along the source's normal or the target's, or the double layer plus
        `coupling` times G. On the surface these are principal values.
    wavenumber : float
        k. Any but 0 needs a PETSc with complex scalars.
    identity : float, or array of shape (m,)
        Adds this times the density. On the side of the normals, the jump is 0.5, and for the adjoint -0.5.
    targets : integer array of shape (m, 3) or (m, 4), optional
        The triangles of the rows, if not `triangles`.
    directions : array of shape (m, 3), optional
        Of a single layer: a multiple of its normal makes a row give the derivative along it, and zeros the value.
    coupling : complex, optional
        By default -i max(k, 1 / R), or 1 / R if k is 0, where R is half the diagonal of the box around the triangles.
    near : float, optional
        Triangles within this many times the sum of their radii are integrated accurately; 2 by default.
    tolerance, n_jobs, device
        As in `KernelMatrix`.

    Attributes
    ----------
    centroids, normals, areas : arrays
        Of `triangles`.

    Examples
    --------
    >>> import numpy as np, petsch2
    >>> vertices = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    >>> K = petsch2.BoundaryOperator(vertices, [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]], "double_layer")
    >>> print((K @ K.areas).round(3), K.potential(K.areas, [[0.2, 0.2, 1e-9]]).round(3))
    [-0.5 -0.5 -0.5 -0.5] [-1.]
    """

    def __init__(self, vertices: ArrayLike, triangles: ArrayLike, layer: str = "single_layer", wavenumber: float = 0.0, *,
                 identity: ArrayLike = 0.0, targets: Optional[ArrayLike] = None, directions: Optional[ArrayLike] = None,
                 coupling: Optional[complex] = None, near: Optional[float] = None, tolerance: Optional[float] = None,
                 n_jobs: Optional[int] = None, device: str = "cpu") -> None:
        points = _in_space(vertices, "vertices")
        sources = _panels(points, triangles, "triangles")
        rows = sources if targets is None else _panels(points, targets, "targets")
        definition = Definition(rows, sources, layer, wavenumber, identity, directions, coupling, near)
        tolerance = None if tolerance is None else number(tolerance, "tolerance")
        self._rebuild = partial(type(self), points, np.array(triangles), layer, wavenumber, identity=definition.identity,
                                targets=None if targets is None else np.array(targets), directions=definition.directions,
                                coupling=coupling, near=near, tolerance=tolerance, n_jobs=n_jobs, device=device)
        self._seen_from = partial(Definition, sources=sources, layer="single_layer" if layer.lower().startswith("adjoint") else layer,
                                  wavenumber=wavenumber, identity=0.0, coupling=coupling, near=near)
        self._has_one_set = np.array_equal(rows, sources)
        self._is_presumed_definite = False
        self._assemble(lambda: _Matrix(definition), tolerance, n_jobs, device)

        fans = np.stack([sources[:, [0, k - 1, k]] for k in range(2, sources.shape[1])])
        parts = np.cross(fans[:, :, 1] - fans[:, :, 0], fans[:, :, 2] - fans[:, :, 0]) / 2
        self.areas = np.linalg.norm(parts.sum(axis=0), axis=1)
        self.normals = parts.sum(axis=0) / self.areas[:, None]
        self.centroids = (np.linalg.norm(parts, axis=2, keepdims=True) * fans.mean(axis=2)).sum(axis=0) / self.areas[:, None]

    def potential(self, charges: ArrayLike, points: ArrayLike) -> Array:
        """The layer's potential at points of shape (m, 3), for charges of shape (n,) or (n, k).

        The points may lie anywhere. On the surface this is the mean of the two sides. The layer of the adjoint is the single one.
        """
        return self._evaluate(charges, _in_space(points, "points"), None)

    def gradient(self, q: ArrayLike, points: Optional[ArrayLike] = None) -> Array:
        """That potential's gradient for the charges `q`, with shape (m, 3) or (m, 3, k). By default the points are the centroids."""
        places = self.centroids if points is None else _in_space(points, "points")
        values = self._evaluate(q, places.repeat(3, axis=0), np.tile(np.eye(3), (len(places), 1)))
        return values.reshape(len(places), 3, *values.shape[1:])

    def _evaluate(self, charges: ArrayLike, points: Array, directions: Optional[Array]) -> Array:
        x = finite_array(charges, "charges", allow_complex=True)
        if x.ndim not in (1, 2) or len(x) != self.shape[1]:
            raise ValueError(f"charges must have shape ({self.shape[1]},) or ({self.shape[1]}, k), not {x.shape}")
        definition = self._seen_from(points, directions=directions)

        def multiply() -> Array:
            matrix = _Matrix(definition)
            call("MatH2SetStorage", matrix.mat, _library.number("MatH2StorageTypes", "on_the_fly", "storage"))
            matrix.assemble(self._tolerance)
            return matrix.multiply(x if x.ndim == 2 else x[:, None])

        return run(multiply, self._n_jobs, self._device).reshape(len(points), *x.shape[1:])
