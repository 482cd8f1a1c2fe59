"""The calls of the library that petsc4py does not know. The objects are petsc4py's own, on any communicator."""
from __future__ import annotations

import ctypes
from typing import TYPE_CHECKING, Any, Optional

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._library import PATH, Int, Real, is_initialized, library_with_gil, number, scalar
from ._startup import HAS_MPI

if TYPE_CHECKING:
    from petsc4py import PETSc


def _petsc() -> Any:
    if not HAS_MPI:
        raise ImportError("this petsch2 holds a PETSc of its own. For petsc4py, build it from source against petsc4py's PETSc")
    from petsc4py import PETSc
    if not is_initialized():
        raise ImportError(f"petsc4py runs on another PETSc than {PATH}")
    return PETSc


def _call(name: str, *arguments: Any) -> None:
    petsc = _petsc()
    code = library_with_gil[name](*(ctypes.c_void_p(a.handle) if isinstance(a, petsc.Object) else a for a in arguments))
    if code:
        raise petsc.Error(code)


def _as_points(points: ArrayLike) -> NDArray[Any]:
    array = np.asarray(points)
    if array.ndim not in (1, 2) or np.iscomplexobj(array):
        raise ValueError(f"points must be real, with shape (n,) or (n, dim), not {array.dtype} with shape {array.shape}")
    return np.ascontiguousarray(array[:, None] if array.ndim == 1 else array, dtype=float)


def create_matrix(points: ArrayLike, kernel: str, length: float = 1.0, *, variance: float = 1.0, nugget: ArrayLike = 0.0,
                  sources: Optional[ArrayLike] = None, tolerance: Optional[float] = None, prefix: Optional[str] = None,
                  comm: Any = None) -> PETSc.Mat:
    """Returns the assembled matrix variance * kernel(points, sources) + diag(nugget). Collective.

    Each process passes its own points, one in each row. `sources` are the points of the columns, if they differ.
    `nugget` is one number, or one for each local point. Options such as -mat_h2_tolerance override the arguments.
    """
    targets = _as_points(points)
    columns = targets if sources is None else _as_points(sources)
    if targets.shape[1] != columns.shape[1]:
        raise ValueError(f"points have {targets.shape[1]} coordinates and sources have {columns.shape[1]}")
    nuggets = np.asarray(nugget, dtype=float)
    if nuggets.shape not in ((), (len(targets),)):
        raise ValueError(f"nugget must be one number or {len(targets)} numbers, not of shape {nuggets.shape}")
    kernel_type = number("MatH2KernelTypes", kernel, "kernel")

    _call("PetscH2InitializePackage")
    matrix = _petsc().Mat().create(comm)
    matrix.setOptionsPrefix(prefix)
    matrix.setSizes(((len(targets), None), (len(columns), None)))
    matrix.setType("h2")
    _call("MatH2SetPoints", matrix, Int(targets.shape[1]), targets.ctypes, columns.ctypes)
    _call("MatH2SetNamedKernel", matrix, kernel_type, Real(length))
    _call("MatH2SetVariance", matrix, Real(variance))
    if nuggets.ndim == 1:
        diagonal = matrix.createVecLeft()
        diagonal.setArray(nuggets)
        _call("MatH2SetNugget", matrix, scalar(0.0), diagonal)
        diagonal.destroy()
    else:
        _call("MatH2SetNugget", matrix, scalar(float(nuggets)), None)
    if tolerance is not None:
        _call("MatH2SetTolerance", matrix, Real(tolerance))
    matrix.setFromOptions()
    matrix.assemble()
    return matrix


def exact_residual(matrix: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec) -> float:
    """Estimates |b - A x| / |b| with the exact kernel. Collective."""
    relative = Real()
    _call("MatH2EstimateResidual", matrix, b, x, ctypes.byref(relative))
    return float(relative.value)


def log_determinant(pc: PETSc.PC) -> tuple[float, float]:
    """Estimates log det A, and that estimate's error, from an "h2mg" preconditioner that is set up. Collective."""
    value, error = Real(), Real()
    _call("PCH2MGEstimateLogDeterminant", pc, ctypes.byref(value), ctypes.byref(error))
    return value.value, error.value


def failure_message(pc: PETSc.PC) -> str:
    """Gives the cause of a failed "h2mg" set-up and its remedy, or an empty string."""
    message = ctypes.c_char_p()
    _call("PCH2MGGetFailureMessage", pc, ctypes.byref(message))
    return (message.value or b"").decode()
