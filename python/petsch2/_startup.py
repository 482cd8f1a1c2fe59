"""Starts MPI and PETSc for a program that has not, and leaves the process as it was."""
import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Optional

from ._library import is_initialized, library, library_with_gil

# A PETSc without MPI, as in the wheel, has a stand-in that it starts itself.
HAS_MPI = not hasattr(library, "Petsc_MPI_Initialized")

# Open MPI's communicators are addresses. Those of MPICH, its relatives and the stand-in are fixed numbers.
_OPEN_MPI = hasattr(library, "ompi_mpi_comm_self")
_SELF_NUMBER = 0x44000001 if HAS_MPI else 1
COMM_SELF: Any = ctypes.cast(library["ompi_mpi_comm_self"], ctypes.c_void_p) if _OPEN_MPI else ctypes.c_int(_SELF_NUMBER)

_MPI_THREAD_SERIALIZED = 2
_SET_BY_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK")
_NO_SIGNALS = {"OMPI_MCA_opal_signal": ""}
# Processes with no daemon would all share one session folder, which one may remove while another starts.
_NO_DAEMON_OR_NETWORK = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_orte_create_session_dirs": "0", "OMPI_MCA_pml": "ob1",
                         "OMPI_MCA_btl": "self"}

# The process in which this module started each, if it did.
_mpi_started_in: Optional[int] = None
_petsc_started_in: Optional[int] = None


def _ask_mpi(question: str) -> int:
    """One of the few that any thread may ask."""
    answer = ctypes.c_int()
    if HAS_MPI:
        getattr(library_with_gil, question)(ctypes.byref(answer))
    return answer.value


def is_funneled() -> bool:
    """Whether the program started MPI for the use of one thread only, as PETSc does by default."""
    if _mpi_started_in is not None or not _ask_mpi("MPI_Initialized") or _ask_mpi("MPI_Finalized"):
        return False
    return _ask_mpi("MPI_Query_thread") < _MPI_THREAD_SERIALIZED


def may_call_mpi() -> bool:
    """From this thread."""
    return not is_funneled() or bool(_ask_mpi("MPI_Is_thread_main"))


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


def _start_mpi() -> None:
    global _mpi_started_in
    launched = any(name in os.environ for name in _SET_BY_LAUNCHERS)
    _mpi_started_in = os.getpid()
    with _environment(_NO_SIGNALS if launched else _NO_SIGNALS | _NO_DAEMON_OR_NETWORK):
        if library.MPI_Init_thread(None, None, _MPI_THREAD_SERIALIZED, ctypes.byref(ctypes.c_int())):
            raise RuntimeError("MPI did not start")


def start() -> None:
    global _petsc_started_in
    if _ask_mpi("MPI_Finalized"):
        raise RuntimeError("petsch2 needs MPI, which has been finalized")
    if is_initialized():
        return
    if _ask_mpi("MPI_Initialized"):  # then some processes may never come here, and must not be waited for
        type(COMM_SELF).in_dll(library, "PETSC_COMM_WORLD").value = COMM_SELF.value
    elif HAS_MPI:
        _start_mpi()
    library.PetscOptionsClearValue(None, b"-dll_append")
    library.PetscOptionsSetValue(None, b"-no_signal_handler", None)
    with _environment({}):
        if library.PetscInitializeNoArguments():
            raise RuntimeError("PETSc did not start")
    _petsc_started_in = os.getpid()


def has_started_petsc() -> bool:
    return _petsc_started_in == os.getpid()


def finish() -> None:
    if is_running():
        library.PetscFinalize()
    if _mpi_started_in == os.getpid() and not _ask_mpi("MPI_Finalized"):
        library.MPI_Finalize()
