"""The shared library, and calls of its C functions and of its PETSc's."""
import ctypes
import os
from pathlib import Path
from typing import Any

import numpy as np


def _find() -> str:
    """PETSCH2_LIBRARY, or else the library that pip, `make install` or `make` put near this package."""
    package = Path(__file__).resolve().parent
    nearby = [folder / "libpetsch2.so" for folder in (package, package.parent.parent.parent, package.parent.parent / "build")]
    found = [str(path) for path in nearby if path.exists()] + ["libpetsch2.so"]
    return os.environ.get("PETSCH2_LIBRARY") or found[0]


PATH = _find()
try:
    library = ctypes.CDLL(PATH)
    library_with_gil = ctypes.PyDLL(PATH)  # whose calls cannot overlap petsc4py's
except OSError as error:
    raise ImportError(f"petsch2 cannot load its library ({error}). Build it with `make`, or name it in PETSCH2_LIBRARY") from None


def names(table: str) -> list[str]:
    """The values of an enum, in lower case, from its table of names."""
    entries = ctypes.cast(library[table], ctypes.POINTER(ctypes.c_char_p))
    found: list[str] = []
    while entries[len(found)]:
        found.append(entries[len(found)].decode().lower())
    return found[:-2]  # PETSc's tables end with the name and the prefix of their enum


def number(table: str, name: str, what: str) -> int:
    """The value of an enum that has this name."""
    choices = names(table)
    if not isinstance(name, str) or name.lower() not in choices:
        raise ValueError(f"unknown {what} {name!r}: choose from {', '.join(choices)}")
    return choices.index(name.lower())


def _size_of(type_name: bytes) -> int:
    code, found, size = ctypes.c_int(), ctypes.c_int(), ctypes.c_size_t()
    library.PetscDataTypeFromString(type_name, ctypes.byref(code), ctypes.byref(found))
    library.PetscDataTypeGetSize(code, ctypes.byref(size))
    return size.value


class _Complex(ctypes.Structure):
    _fields_ = [("real", ctypes.c_double), ("imaginary", ctypes.c_double)]


Int: Any = ctypes.c_int64 if _size_of(b"int") == 8 else ctypes.c_int32
Real = ctypes.c_double
IS_COMPLEX = _size_of(b"scalar") == 16
SCALAR: Any = np.complex128 if IS_COMPLEX else np.float64


def scalar(value: complex) -> Any:
    """A PetscScalar."""
    return _Complex(value.real, value.imag) if IS_COMPLEX else Real(value.real)


def is_initialized() -> bool:
    """Whether anyone has started this PETSc."""
    return ctypes.c_bool.in_dll(library, "PetscInitializeCalled").value


def register_types() -> None:
    """Registers the library's types now if PETSc runs, and otherwise when someone starts it."""
    if not is_initialized():
        library.PetscOptionsSetValue(None, b"-dll_append", b'"%s"' % os.fsencode(_loaded_file()))
    elif library.PetscH2InitializePackage():
        raise ImportError(f"{PATH} was built for another PETSc than the one that is running")


def _loaded_file() -> str:
    """PETSc does not search for a library, as the dynamic loader may have done."""
    info = (ctypes.c_char_p * 4)()  # Dl_info, which starts with the file's name
    ctypes.CDLL(None).dladdr(library.PetscH2InitializePackage, info)
    return os.path.abspath(os.fsdecode(info[0] or PATH))
