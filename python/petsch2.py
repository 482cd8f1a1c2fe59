"""H2 matrices and the H2-MG preconditioner for petsc4py.

Importing this module registers the matrix type "h2", the preconditioner "h2mg" and the solver "h2cg". The objects are
petsc4py's own; the functions here only supply the calls that petsc4py does not know.
"""
import ctypes
import os
from pathlib import Path
from typing import Any, Optional

import numpy as np
from numpy.typing import ArrayLike, NDArray
from petsc4py import PETSc

_Int: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)
_Real: Any = np.ctypeslib.as_ctypes_type(PETSc.RealType)


def _load() -> ctypes.PyDLL:
    """Opens PETSCH2_LIBRARY, or else the library that was installed or built with this file."""
    here = Path(__file__).resolve().parent
    nearby = [folder / "libpetsch2.so" for folder in (here.parent.parent, here.parent / "build")]
    return ctypes.PyDLL(os.environ.get("PETSCH2_LIBRARY") or next((str(path) for path in nearby if path.exists()), "libpetsch2.so"))


_library = _load()


def _call(name: str, *arguments: Any) -> None:
    code = _library[name](*(ctypes.c_void_p(a.handle) if isinstance(a, PETSc.Object) else a for a in arguments))
    if code:
        raise PETSc.Error(code)


def _kernel_number(kernel: str) -> int:
    table = ctypes.cast(_library["MatH2KernelTypes"], ctypes.POINTER(ctypes.c_char_p))
    names: list[str] = []
    while table[len(names)]:
        names.append(table[len(names)].decode().lower())
    names = names[:-2]  # PETSc's tables end with the name and the prefix of their enum
    if kernel.lower() not in names:
        raise ValueError(f"unknown kernel {kernel!r}: choose from {', '.join(names)}")
    return names.index(kernel.lower())


def _as_points(points: ArrayLike) -> NDArray[Any]:
    array = np.asarray(points)
    if array.ndim not in (1, 2) or np.iscomplexobj(array):
        raise ValueError(f"points must be real, with shape (n,) or (n, dim), not {array.dtype} with shape {array.shape}")
    return np.ascontiguousarray(array[:, None] if array.ndim == 1 else array, dtype=PETSc.RealType)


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
    nuggets = np.asarray(nugget, dtype=PETSc.RealType)
    if nuggets.shape not in ((), (len(targets),)):
        raise ValueError(f"nugget must be one number or {len(targets)} numbers, not of shape {nuggets.shape}")
    number = _kernel_number(kernel)

    matrix = PETSc.Mat().create(comm)
    matrix.setOptionsPrefix(prefix)
    matrix.setSizes(((len(targets), None), (len(columns), None)))
    matrix.setType("h2")
    _call("MatH2SetPoints", matrix, _Int(targets.shape[1]), targets.ctypes, columns.ctypes)
    _call("MatH2SetNamedKernel", matrix, number, _Real(length))
    _call("MatH2SetVariance", matrix, _Real(variance))
    if nuggets.ndim == 1:
        diagonal = matrix.createVecLeft()
        diagonal.setArray(nuggets)
        _call("MatH2SetNugget", matrix, _scalar(0.0), diagonal)
        diagonal.destroy()
    else:
        _call("MatH2SetNugget", matrix, _scalar(float(nuggets)), None)
    if tolerance is not None:
        _call("MatH2SetTolerance", matrix, _Real(tolerance))
    matrix.setFromOptions()
    matrix.assemble()
    return matrix


class _Complex(ctypes.Structure):
    _fields_ = [("real", _Real), ("imaginary", _Real)]


def _scalar(value: float) -> Any:
    return _Complex(value, 0.0) if np.dtype(PETSc.ScalarType).kind == "c" else _Real(value)


def exact_residual(matrix: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec) -> float:
    """Estimates |b - A x| / |b| with the exact kernel. Collective."""
    relative = _Real()
    _call("MatH2EstimateResidual", matrix, b, x, ctypes.byref(relative))
    return float(relative.value)


def log_determinant(pc: PETSc.PC) -> tuple[float, float]:
    """Estimates log det A, and that estimate's error, from an "h2mg" preconditioner that is set up. Collective."""
    value, error = _Real(), _Real()
    _call("PCH2MGEstimateLogDeterminant", pc, ctypes.byref(value), ctypes.byref(error))
    return value.value, error.value


def failure_message(pc: PETSc.PC) -> str:
    """Gives the cause of a failed "h2mg" set-up and its remedy, or an empty string."""
    message = ctypes.c_char_p()
    _call("PCH2MGGetFailureMessage", pc, ctypes.byref(message))
    return (message.value or b"").decode()


_call("PetscH2InitializePackage")
