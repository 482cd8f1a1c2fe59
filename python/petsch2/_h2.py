"""MATH2 and its solver on NumPy arrays. Everything here must be called inside `_runtime.run`."""
import ctypes
from collections.abc import Callable
from copy import copy
from typing import Any, Optional, Union

import numpy as np

from ._checks import Array, SolveError
from ._library import IS_COMPLEX, SCALAR, Int, Real, number, scalar
from ._runtime import Object, call, callback, get, set_option
from ._startup import COMM_SELF

RadialFunction = Callable[[Array], Any]
Entries = Callable[[Array, Array], Any]

_VECTOR_KERNELS = ("rotne_prager", "stokeslet", "kelvin")

# PETSc's enums
_MAT_SYMMETRIC = 1
_MAT_SPD = 15
_MAT_FINAL_ASSEMBLY = _MAT_INITIAL_MATRIX = 0
_KSP_DIVERGED_ITS = -3
_PETSC_DEFAULT = -2.0


def _columns(values: Array) -> Array:
    """Columns as PETSc holds them. With real scalars a complex column becomes two."""
    if np.iscomplexobj(values) and not IS_COMPLEX:
        values = np.hstack([values.real, values.imag])
    return np.array(values, dtype=SCALAR, order="F")


def _like(given: Array, columns: Array, is_complex: bool) -> Array:
    """Undoes `_columns` for the result of a real or complex linear map."""
    if np.iscomplexobj(given) and not IS_COMPLEX:
        return columns[:, :given.shape[1]] + 1j * columns[:, given.shape[1]:]
    return columns if is_complex or np.iscomplexobj(given) else columns.real


def _vec(column: Array) -> Object:
    vec = Object("Vec", "VecCreateSeqWithArray", COMM_SELF, Int(1), Int(len(column)), column)
    vec.borrowed.append(column)
    return vec


def _dense(columns: Array) -> Object:
    mat = Object("Mat", "MatCreateSeqDense", COMM_SELF, Int(columns.shape[0]), Int(columns.shape[1]), columns)
    mat.borrowed.append(columns)
    return mat


def _is_complex(function: RadialFunction, targets: Array, sources: Array, length: Array) -> bool:
    """By its value at one distance that the matrix has."""
    return np.iscomplexobj(function(np.linalg.norm((targets[:1] - sources[-1:]) / length, axis=1)))


def _radial_callback(function: RadialFunction, length: float, is_complex: bool) -> Any:
    def fill(count: int, distances: Any, values: Any, context: int) -> None:
        given = np.asarray(function(np.ctypeslib.as_array(distances, (count,)) / length))
        if given.shape != (count,) or given.dtype.kind not in ("biufc" if is_complex else "biuf"):
            raise ValueError(f"kernel must return a {'' if is_complex else 'real '}number for each of {count} distances, not {given.dtype} "
                             f"of shape {given.shape}")
        np.ctypeslib.as_array(values, (count * (1 + IS_COMPLEX),)).view(SCALAR)[:] = given

    return callback(fill, Int, ctypes.POINTER(Real), ctypes.POINTER(Real), ctypes.c_void_p)


def _block(entries: Entries, rows: Array, cols: Array) -> Array:
    block = np.asarray(entries(rows.astype(np.intp), cols.astype(np.intp)))
    if block.shape != (len(rows), len(cols)) or block.dtype.kind not in "biufc":
        raise ValueError(f"entries must return numbers of shape ({len(rows)}, {len(cols)}), one for each of the rows and each of the "
                         f"columns, not {block.dtype} of shape {block.shape}")
    return block


def _entries_callback(entries: Entries, is_complex: bool) -> Any:
    def fill(dim: int, m: int, n: int, rows: Any, cols: Any, values: Any, context: int) -> None:
        block = _block(entries, np.ctypeslib.as_array(rows, (m,)), np.ctypeslib.as_array(cols, (n,)))
        if np.iscomplexobj(block) and not is_complex:
            raise ValueError("entries returned real numbers at first, and now complex ones: give all blocks one type")
        np.ctypeslib.as_array(values, (n, m * (1 + IS_COMPLEX))).view(SCALAR)[:] = block.T

    return callback(fill, Int, Int, Int, ctypes.POINTER(Int), ctypes.POINTER(Int), ctypes.POINTER(Real), ctypes.c_void_p)


class Matrix:
    """A MATH2 on finite points of one dimension, in C order. `of_kernel` and `of_entries` make one that is ready to be assembled."""

    def __init__(self, targets: Array, sources: Array, is_complex: bool, components: int = 1) -> None:
        if is_complex and not IS_COMPLEX:
            raise ValueError("a complex kernel or nugget needs a petsch2 that was built on a PETSc with complex scalars")
        self.shape = (components * len(targets), components * len(sources))
        self.is_complex = is_complex
        self.dim = targets.shape[1]
        self.mat = Object("Mat", "MatCreate", COMM_SELF)
        call("MatSetSizes", self.mat, *map(Int, self.shape * 2))
        call("MatSetType", self.mat, "h2")
        call("MatH2SetNodes", self.mat, Int(targets.shape[1]), Int(components), targets, sources)

    @classmethod
    def of_kernel(cls, targets: Array, sources: Array, kernel: Union[str, RadialFunction], length: Array, *,
                  parameter: Optional[float] = None, variance: float = 1.0, nugget: Array = np.zeros(())) -> "Matrix":
        """variance * kernel(targets, sources) + diag(nugget)"""
        name = kernel.lower() if isinstance(kernel, str) else ""
        components = 3 if name in _VECTOR_KERNELS else 1
        is_complex = IS_COMPLEX and _is_complex(kernel, targets, sources, length) if callable(kernel) else name.startswith("helmholtz")
        matrix = cls(targets, sources, is_complex or np.iscomplexobj(nugget), components)
        mat = matrix.mat
        if callable(kernel):
            mat.borrowed.append(_radial_callback(kernel, 1.0 if length.ndim else float(length), is_complex))
            call("MatH2SetRadialKernel", mat, mat.borrowed[-1], None)
        else:
            call("MatH2SetNamedKernel", mat, number("MatH2KernelTypes", kernel, "kernel"), 1.0 if length.ndim else float(length))
        if length.ndim:
            call("MatH2SetLengths", mat, length)
        if parameter is not None:
            call("MatH2SetKernelParameter", mat, parameter)
        call("MatH2SetVariance", mat, variance)
        matrix.set_nugget(nugget.repeat(components) if nugget.ndim else nugget)
        return matrix

    @classmethod
    def of_entries(cls, targets: Array, sources: Array, entries: Entries) -> "Matrix":
        """A first block, which is not square where it need not be, tells the entries' type and exposes a transposed result."""
        first = _block(entries, np.arange(min(2, len(targets))), np.arange(min(3, len(sources))))
        matrix = cls(targets, sources, np.iscomplexobj(first))
        matrix.mat.borrowed.append(_entries_callback(entries, matrix.is_complex))
        call("MatH2SetKernel", matrix.mat, matrix.mat.borrowed[-1], None)
        return matrix

    def gradient(self, with_values: bool = False) -> "Matrix":
        """Of a matrix of a radial kernel: the one with a row for each axis at each target, ready to be assembled."""
        result = copy(self)
        result.shape = ((self.dim + with_values) * self.shape[0], self.shape[1])
        result.mat = Object("Mat", "MatH2CreateGradient", self.mat, with_values)
        result.mat.borrowed += self.mat.borrowed
        return result

    def set_nugget(self, nugget: Array) -> None:
        if nugget.ndim:
            call("MatH2SetNugget", self.mat, scalar(0.0), _vec(nugget.astype(SCALAR)))
        else:
            call("MatH2SetNugget", self.mat, scalar(complex(nugget)), None)

    def set_normals(self, normals: Array) -> None:
        if normals.shape != (self.shape[1], self.dim):
            raise ValueError("normals need a scalar kernel, with one column for each source")
        call("MatH2SetNormals", self.mat, None, normals)

    def assemble(self, tolerance: Optional[float]) -> None:
        if tolerance is not None:
            call("MatH2SetTolerance", self.mat, tolerance)
        call("MatSetFromOptions", self.mat)
        call("MatAssemblyBegin", self.mat, _MAT_FINAL_ASSEMBLY)
        call("MatAssemblyEnd", self.mat, _MAT_FINAL_ASSEMBLY)

    def measured_error(self) -> float:
        return float(get("MatH2GetMeasuredError", Real, self.mat))

    def set_tail(self, degree: int) -> None:
        call("MatH2SetTail", self.mat, Int(degree))

    def declare_symmetric(self) -> None:
        call("MatSetOption", self.mat, _MAT_SYMMETRIC, True)

    def declare_definite(self, definite: bool) -> None:
        call("MatSetOption", self.mat, _MAT_SPD, definite)

    def is_definite(self) -> bool:
        known = ctypes.c_int()
        return bool(get("MatIsSPDKnown", ctypes.c_int, self.mat, ctypes.byref(known)) and known)

    def multiply(self, x: Array, transposed: bool = False) -> Array:
        columns = _columns(x)
        product = np.zeros((self.shape[transposed], columns.shape[1]), dtype=SCALAR, order="F")
        if columns.shape[1] == 1:
            call("MatMultTranspose" if transposed else "MatMult", self.mat, _vec(columns[:, 0]), _vec(product[:, 0]))
        elif columns.size:
            result = Object("Mat", "MatTransposeMatMult" if transposed else "MatMatMult", self.mat, _dense(columns), _MAT_INITIAL_MATRIX,
                            _PETSC_DEFAULT)
            call("MatCopy", result, _dense(product), 0)
        return _like(x, product, self.is_complex)

    def residuals(self, b: Array, x: Array) -> Array:
        """Estimates the norm of each column of b - A x, with the exact kernel."""
        def norm(right: Array, solution: Array) -> float:
            return float(get("MatH2EstimateResidual", Real, self.mat, _vec(right), _vec(solution)) * (np.linalg.norm(right) or 1))

        norms = np.array([norm(*pair) for pair in zip(_columns(b).T, _columns(x).T)])
        return np.array(np.linalg.norm(norms.reshape(-1, b.shape[1]), axis=0))


class Solver:
    """CG for a matrix that is declared definite and GMRES for any other, under PCH2MG."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.ksp = Object("KSP", "KSPCreate", COMM_SELF)
        self.pc = ctypes.c_void_p(get("KSPGetPC", ctypes.c_void_p, self.ksp))
        monitor = callback(lambda *_: None, ctypes.c_void_p, Int, Real, ctypes.c_void_p)  # lets Ctrl-C in
        self.ksp.borrowed += [matrix, monitor]
        call("KSPMonitorSet", self.ksp, monitor, None, None)
        call("KSPSetOperators", self.ksp, matrix.mat, matrix.mat)
        call("PCSetType", self.pc, "h2mg")
        call("KSPSetType", self.ksp, "h2cg" if matrix.is_definite() else "h2gmres")
        if not matrix.is_definite():
            set_option("-ksp_gmres_restart", 100)
        call("KSPSetFromOptions", self.ksp)

    def failure(self) -> str:
        return str((get("PCH2MGGetFailureMessage", ctypes.c_char_p, self.pc) or b"").decode())

    def met_indefiniteness(self) -> bool:
        return get("KSPGetConvergedReason", ctypes.c_int, self.ksp) != _KSP_DIVERGED_ITS

    def set_up(self) -> None:
        call("KSPSetUp", self.ksp)
        if get("PCGetFailedReason", ctypes.c_int, self.pc):
            raise SolveError(self.failure())

    def solve(self, b: Array, rtol: float, maxiter: int) -> Array:
        for name, value in (("-ksp_rtol", rtol), ("-ksp_atol", 0), ("-ksp_max_it", maxiter)):
            set_option(name, value)
        call("KSPSetFromOptions", self.ksp)
        self.set_up()
        columns = _columns(b)
        solution = np.zeros_like(columns)
        live = np.flatnonzero(columns.any(axis=0))
        width = max(1, len(live)) if self.matrix.is_definite() else 16  # GMRES keeps a basis for each column
        for group in (live[start:start + width] for start in range(0, len(live), width)):
            right = np.asfortranarray(columns[:, group])
            x = np.zeros_like(right)
            if len(group) == 1:
                call("KSPSolve", self.ksp, _vec(right[:, 0]), _vec(x[:, 0]))
            else:
                call("KSPMatSolve", self.ksp, _dense(right), _dense(x))
            if get("KSPGetConvergedReason", ctypes.c_int, self.ksp) <= 0:
                raise SolveError(self.failure() or "the solve did not converge")
            solution[:, group] = x
        return _like(b, solution, self.matrix.is_complex)

    def precondition(self, b: Array, transposed: bool) -> Array:
        self.set_up()
        columns = _columns(b)
        result = np.zeros_like(columns)
        for source, target in zip(columns.T, result.T):
            call("PCApplyTranspose" if transposed else "PCApply", self.pc, _vec(source), _vec(target))
        return _like(b, result, self.matrix.is_complex)

    def log_determinant(self) -> tuple[float, float]:
        self.set_up()
        value = Real()
        error = get("PCH2MGEstimateLogDeterminant", Real, self.pc, ctypes.byref(value))
        return value.value, error
