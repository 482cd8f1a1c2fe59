"""Starts MPI and PETSc for a program that has not, and leaves the process as it was."""
import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Optional

from ._library import is_initialized, library, library_with_gil

# Open MPI's communicators are addresses, and those of MPICH and its relatives are fixed numbers.
_OPEN_MPI = hasattr(library, "ompi_mpi_comm_self")
COMM_SELF: Any = ctypes.cast(library["ompi_mpi_comm_self"], ctypes.c_void_p) if _OPEN_MPI else ctypes.c_int(0x44000001)

_MPI_THREAD_SERIALIZED = 2
_SET_BY_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK")
_NO_SIGNALS = {"OMPI_MCA_opal_signal": ""}
_NO_DAEMON_OR_NETWORK = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}

_started_by: Optional[int] = None  # the process, if it was this module


def _ask_mpi(question: str) -> bool:
    answer = ctypes.c_int()
    getattr(library_with_gil, question)(ctypes.byref(answer))
    return bool(answer)


def is_running() -> bool:
    return is_initialized() and not _ask_mpi("MPI_Finalized")


def _variables_in_c() -> set[bytes]:
    entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    found: list[bytes] = []
    while entries[len(found)]:
        found.append(entries[len(found)].partition(b"=")[0])
    return set(found)


@contextmanager
def _environment(defaults: dict[str, str]) -> Iterator[None]:
    """Also removes the variables that Open MPI adds, under which a child process could not start MPI."""
    before = _variables_in_c()
    for name, value in defaults.items():
        if name not in os.environ:
            os.putenv(name, value)
    try:
        yield
    finally:
        for added in _variables_in_c() - before:
            os.unsetenv(added)


def start() -> None:
    global _started_by
    if _ask_mpi("MPI_Finalized"):
        raise RuntimeError("petsch2 needs MPI, which has been finalized")
    if is_initialized():
        return
    if _ask_mpi("MPI_Initialized"):  # then some processes may never come here, and must not be waited for
        type(COMM_SELF).in_dll(library, "PETSC_COMM_WORLD").value = COMM_SELF.value
    ctypes.c_int.in_dll(library, "PETSC_MPI_THREAD_REQUIRED").value = _MPI_THREAD_SERIALIZED
    library.PetscOptionsClearValue(None, b"-dll_append")
    library.PetscOptionsSetValue(None, b"-no_signal_handler", None)
    launched = any(name in os.environ for name in _SET_BY_LAUNCHERS)
    with _environment(_NO_SIGNALS if launched else _NO_SIGNALS | _NO_DAEMON_OR_NETWORK):
        if library.PetscInitializeNoArguments():
            raise RuntimeError("PETSc did not start")
    _started_by = os.getpid()


def finish() -> None:
    if _started_by == os.getpid() and is_running():
        library.PetscFinalize()
