"""The thread that makes all calls of the classes into PETSc.

PETSc is not thread-safe, so callers take turns on one thread. A caller that only waits can also take Ctrl-C, which
Python would otherwise hold back until C returns, or lose inside a callback. Where the program has started MPI for one thread
only, that thread does the work itself.
"""
import atexit
import ctypes
import multiprocessing
import operator
import os
import queue
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, Optional, TypeVar

import numpy as np

from ._checks import SolveError
from ._interrupts import flagged_by_ctrl_c
from ._library import Int, library, library_with_gil, number
from ._startup import finish, has_started_petsc, is_funneled, is_running, may_call_mpi, start

Result = TypeVar("Result")

# By the codes of petscerror.h.
_EXCEPTIONS: dict[int, type[Exception]] = {
    55: MemoryError,
    **dict.fromkeys((56, 60, 61, 62, 63, 72, 75), ValueError),
    **dict.fromkeys((71, 81, 82, 91), SolveError),
}
_ERR_USER = 83
_PETSC_DECIDE = -1


class _Job:
    def __init__(self, work: Callable[[], Any]) -> None:
        self.work = work
        self.outcome: Future[Any] = Future()
        self.interrupted = Int(0)


class _Worker:
    def __init__(self) -> None:
        self.jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self.busy = threading.Lock()
        self.starting = threading.Lock()
        self.thread = threading.Thread(target=self.serve, name="petsch2", daemon=True)
        self.working_thread: Optional[threading.Thread] = None
        self.interrupted = Int(0)
        self.failure: Optional[BaseException] = None  # the first of the C call under way

    def submit(self, job: _Job) -> None:
        with self.starting:
            if self.thread.ident is None:
                self.thread.start()
        self.jobs.put(job)

    def serve(self) -> None:
        while True:
            self.do(self.jobs.get())

    def do(self, job: _Job) -> None:
        if not job.outcome.set_running_or_notify_cancel():
            return
        self.interrupted = job.interrupted
        try:
            with self.busy:
                library.PetscH2SetInterruptFlag(ctypes.byref(job.interrupted))
                try:
                    self.working_thread = threading.current_thread()
                    result = job.work()
                finally:
                    self.working_thread = None
                    library.PetscH2SetInterruptFlag(None)
                    _destroy_garbage()
        except BaseException as error:
            job.outcome.set_exception(error)
        else:
            job.outcome.set_result(result)


_worker = _Worker()
_garbage: list[tuple[str, ctypes.c_void_p, list[Any]]] = []


def _after_fork() -> None:
    global _worker
    _worker = _Worker()


os.register_at_fork(after_in_child=_after_fork)


def _on_this_thread(job: _Job) -> Any:
    if not may_call_mpi():
        raise RuntimeError("this program started MPI for one thread only (MPI_THREAD_FUNNELED), so petsch2 can be used only on that "
                           "thread. To use it on others, import mpi4py.MPI before petsc4py.PETSc")
    with flagged_by_ctrl_c(job.interrupted):
        _worker.do(job)
    return job.outcome.result()


def _on_worker(job: _Job) -> Any:
    try:
        _worker.submit(job)
        return job.outcome.result()
    finally:
        if not job.outcome.done() and not job.outcome.cancel():
            job.interrupted.value = 1
            wait([job.outcome])


def _in_turn(work: Callable[[], Result]) -> Result:
    if threading.current_thread() is _worker.working_thread:  # from a user's kernel
        return work()
    result: Result = (_on_this_thread if is_funneled() else _on_worker)(_Job(work))
    return result


def run(work: Callable[[], Result], n_jobs: Optional[int], device: str = "cpu") -> Result:
    """Does work that calls the library. Only inside it may `call` be used."""
    check_n_jobs(n_jobs)

    def in_petsc() -> Result:
        start()
        with _own_settings(n_jobs, device):
            return work()

    return _in_turn(in_petsc)


def check_n_jobs(n_jobs: Optional[int]) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, (int, np.integer)) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0, not {n_jobs!r}")


def _thread_count(n_jobs: Optional[int]) -> int:
    """The library's default for None, all cores for -1, all but one for -2, and so on."""
    if n_jobs is None:
        # As under mpiexec, the other workers of a pool have the other cores.
        is_worker = multiprocessing.parent_process() is not None and not os.environ.get("OMP_NUM_THREADS")
        return 1 if is_worker else _PETSC_DECIDE
    count = operator.index(n_jobs)
    return count if count > 0 else max(1, int(get("PetscH2GetAvailableCores", Int)) + 1 + count)


def _as_argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes
    if isinstance(value, float):
        return ctypes.c_double(value)
    return value.encode() if isinstance(value, str) else value


def call(name: str, *arguments: Any) -> None:
    """Calls a C function and raises its error. An int is passed as C's own, which suits enums but not PetscInt."""
    if _worker.interrupted.value:
        raise KeyboardInterrupt
    _destroy_garbage()
    _worker.failure = None
    code = getattr(library, name)(*map(_as_argument, arguments))
    failure, _worker.failure = _worker.failure, None
    if code:
        raise failure or RuntimeError(f"{name} failed with PETSc's error code {code}")


def get(name: str, kind: Any, *arguments: Any) -> Any:
    """Calls a C function whose last argument receives a value of this C type."""
    result = kind()
    call(name, *arguments, ctypes.byref(result))
    return result.value


def set_option(name: str, value: Any) -> None:
    """Sets an option for the rest of the current `run`, unless PETSCH2_OPTIONS has."""
    if name not in os.environ.get("PETSCH2_OPTIONS", "").split():
        call("PetscOptionsSetValue", None, name, str(value))


def callback(function: Callable[..., None], *types: Any) -> Any:
    """Wraps a function for C. Its exception, or Ctrl-C, ends the C call and is raised by `call`."""
    def guarded(*arguments: Any) -> int:
        try:
            if _worker.interrupted.value:
                raise KeyboardInterrupt
            function(*arguments)
            return 0
        except BaseException as error:
            _worker.failure = _worker.failure or error
            return _ERR_USER

    return ctypes.CFUNCTYPE(ctypes.c_int, *types)(guarded)


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_char_p, ctypes.c_char_p, ctypes.c_int, ctypes.c_int,
                  ctypes.c_char_p, ctypes.c_void_p)
def _keep_error(comm: int, line: int, function: bytes, file: bytes, code: int, kind: int, message: Optional[bytes], context: int) -> int:
    """PETSc calls it for each frame of a trace, the cause first."""
    if _worker.failure is None:
        _worker.failure = _EXCEPTIONS.get(code, RuntimeError)((message or b"").decode(errors="replace").strip())
    return code


@contextmanager
def _own_settings(n_jobs: Optional[int], device: str) -> Iterator[None]:
    """Keeps the options, the error handler, the threads and the device of a program that uses PETSc itself apart from ours."""
    options, their_threads, their_device = ctypes.c_void_p(), Int(), ctypes.c_int()
    library.PetscH2GetThreads(ctypes.byref(their_threads))
    library.PetscH2GetDevice(ctypes.byref(their_device))
    library.PetscPushErrorHandler(_keep_error, None)
    library.PetscOptionsCreate(ctypes.byref(options))
    library.PetscOptionsPush(options)
    try:
        call("PetscH2InitializePackage")
        call("PetscOptionsInsertString", None, f"-ksp_h2_warn 0 {os.environ.get('PETSCH2_OPTIONS', '')}")
        call("PetscH2SetThreads", Int(_thread_count(n_jobs)))
        call("PetscH2SetDevice", number("PetscH2DeviceTypes", device, "device"))
        yield
    finally:
        library.PetscH2SetDevice(their_device)
        library.PetscH2SetThreads(their_threads)
        library.PetscOptionsPop()
        library.PetscOptionsDestroy(ctypes.byref(options))
        library.PetscPopErrorHandler()


class Object:
    """A PETSc object, made by a C function whose last argument receives it. It is destroyed with this one."""

    def __init__(self, kind: str, constructor: str, *arguments: Any) -> None:
        self._as_parameter_ = ctypes.c_void_p()
        self.borrowed: list[Any] = []  # what C points to
        call(constructor, *arguments, ctypes.byref(self._as_parameter_))
        weakref.finalize(self, _discard, f"{kind}Destroy", self._as_parameter_, self.borrowed).atexit = False


def _discard(destructor: str, handle: ctypes.c_void_p, borrowed: list[Any]) -> None:
    """The collector may run anywhere, so this never waits."""
    _garbage.append((destructor, handle, borrowed))
    if may_call_mpi() and _worker.busy.acquire(blocking=False):
        try:
            _destroy_garbage()
        finally:
            _worker.busy.release()


def _destroy_garbage() -> None:
    while _garbage:
        destructor, handle, _borrowed = _garbage.pop()
        if is_running():
            getattr(library_with_gil, destructor)(ctypes.byref(handle))


@atexit.register
def _at_exit() -> None:
    if has_started_petsc() and may_call_mpi():
        _worker.interrupted.value = 1
        _in_turn(finish)
    elif _worker.thread.ident is not None:  # the work must end before the program's own PETSc does
        _worker.interrupted.value = 1
        _on_worker(_Job(lambda: None))
