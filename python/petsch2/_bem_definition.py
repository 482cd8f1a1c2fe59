"""The definition of a boundary operator from arrays, and its matrix for petsc4py."""
from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Optional

from numpy.typing import ArrayLike

from . import _library
from ._checks import Array, finite_array, number, one_or_each
from ._library import IS_COMPLEX, Int, Real, scalar
from ._petsc4py import _call, _petsc

if TYPE_CHECKING:
    from petsc4py import PETSc


def _corners(values: ArrayLike, name: str, may_be_points: bool) -> Array:
    array = finite_array(values, name)
    if may_be_points and array.shape[1:] == (3,):
        return array[:, None]
    if array.shape[1:] not in ((3, 3), (4, 3)):
        raise ValueError(f"{name} must have shape (n, 3, 3) for triangles{', (n, 3) for points' * may_be_points} or (n, 4, 3) for "
                         f"quadrilaterals, not {array.shape}")
    return array


class Definition:
    """The checked arguments of MatCreateH2Boundary() and of its setters."""

    def __init__(self, targets: ArrayLike, sources: ArrayLike, layer: str, wavenumber: float, identity: ArrayLike,
                 directions: Optional[ArrayLike], coupling: Optional[complex], near: Optional[float]) -> None:
        self.targets, self.sources = _corners(targets, "targets", True), _corners(sources, "sources", False)
        self.layer = _library.number("MatH2LayerTypes", layer, "layer")
        self.wavenumber = number(wavenumber, "wavenumber")
        self.identity = one_or_each(identity, len(self.targets), "identity")
        self.directions = None if directions is None else finite_array(directions, "directions")
        if self.directions is not None and self.directions.shape != (len(self.targets), 3):
            raise ValueError(f"directions must have shape ({len(self.targets)}, 3), not {self.directions.shape}")
        self.coupling = None if coupling is None else complex(coupling)
        self.near = None if near is None else number(near, "near")
        self.is_complex = self.wavenumber != 0 or (self.coupling or 0).imag != 0
        if self.is_complex and not IS_COMPLEX:
            raise ValueError("a wavenumber or a complex coupling needs a petsch2 that was built on a PETSc with complex scalars")

    def arguments(self) -> tuple[Any, ...]:
        """Those between the communicator and the matrix."""
        sizes = len(self.targets), len(self.sources), self.targets.shape[1], self.sources.shape[1]
        return *map(Int, sizes), self.targets.ctypes, self.sources.ctypes, self.layer, Real(self.wavenumber)

    def complete(self, call: Callable[..., None], matrix: Any) -> None:
        if self.identity.ndim:
            call("MatH2BoundarySetIdentity", matrix, Real(0), self.identity.ctypes)
        elif self.identity:
            call("MatH2BoundarySetIdentity", matrix, Real(float(self.identity)), None)
        if self.directions is not None:
            call("MatH2BoundarySetDirections", matrix, self.directions.ctypes)
        if self.coupling is not None:
            call("MatH2BoundarySetCoupling", matrix, scalar(self.coupling))
        if self.near is not None:
            call("MatH2BoundarySetNearField", matrix, Real(self.near), None, None)


def create_boundary_matrix(targets: ArrayLike, sources: ArrayLike, layer: str = "single_layer", wavenumber: float = 0.0, *,
                           identity: ArrayLike = 0.0, directions: Optional[ArrayLike] = None, coupling: Optional[complex] = None,
                           near: Optional[float] = None, tolerance: Optional[float] = None, prefix: Optional[str] = None,
                           comm: Any = None) -> PETSc.Mat:
    """Returns the assembled matrix of a layer on the sources, as seen from the targets. Collective.

    Each process passes the corners of its own panels, with shape (n, 3, 3) or (n, 4, 3). Targets of shape (m, 3) are points.
    The other arguments are those of `BoundaryOperator` and of `create_matrix`.
    """
    definition = Definition(targets, sources, layer, wavenumber, identity, directions, coupling, near)
    holder = _petsc().Mat().create(comm)  # petsc4py wraps a matrix from C only if it finds it in one of its own objects
    communicator, handle = ctypes.c_void_p(), ctypes.c_void_p()
    try:
        _call("PetscObjectGetComm", holder, ctypes.byref(communicator))
        _call("MatCreateH2Boundary", communicator, *definition.arguments(), ctypes.byref(handle))
        _call("PetscObjectCompose", holder, b"boundary", handle)
        matrix = holder.query("boundary")
    finally:
        _call("MatDestroy", ctypes.byref(handle))
        holder.destroy()
    definition.complete(_call, matrix)
    if tolerance is not None:
        _call("MatH2SetTolerance", matrix, Real(tolerance))
    matrix.setOptionsPrefix(prefix)
    matrix.setFromOptions()
    matrix.assemble()
    return matrix
