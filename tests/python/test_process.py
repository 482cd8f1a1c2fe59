"""What the package does to the process that imports it. Each test runs a fresh Python."""
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import petsch2
import pytest

ROOT = Path(__file__).resolve().parents[2]
PRELUDE = """
import os, signal, subprocess, sys, threading
import numpy as np
def solve(count=1500):
    import petsch2
    points = np.random.default_rng(0).random((count, 2))
    A = petsch2.KernelMatrix(points, "exponential", 0.3, nugget=0.1)
    assert np.allclose(A @ A.solve(points[:, 0]), points[:, 0], atol=1e-6)
"""


def python(script: str, *arguments: str, processes: int = 1, **variables: str) -> str:
    """The output of a script, in an environment without the test suite's settings for MPI, and without variables that are given as ""."""
    launcher = [os.environ["PETSCH2_MPIEXEC"], "-n", str(processes)] if processes > 1 else []
    environment = {name: value for name, value in os.environ.items() if launcher or not name.startswith("OMPI_MCA")}
    environment = {name: value for name, value in {**environment, **variables}.items() if value}
    done = subprocess.run([*launcher, sys.executable, "-c", PRELUDE + textwrap.dedent(script), *arguments], text=True, timeout=300,
                          env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_leaves_the_process_as_it_was() -> None:
    assert python("""
        def state():
            threading.Thread().start()  # the C library takes a signal of its own with the first thread
            signals = [line for line in open("/proc/self/status") if line.startswith(("SigCgt", "SigIgn", "Cpus_allowed"))]
            return signals, list(sys.argv), subprocess.check_output("env"), os.getcwd()
        before = state()
        solve()
        assert state() == before
        assert not {"petsc4py", "mpi4py", "sklearn"} & set(sys.modules)
        """, "-help", "-ksp_monitor") == ""


def test_only_its_own_options_reach_the_solver() -> None:
    assert python("solve()", PETSC_OPTIONS="-ksp_monitor -ksp_max_it 1 -mat_h2_length 7") == ""
    assert "Residual norm" in python("solve()", PETSCH2_OPTIONS="-ksp_monitor")


def test_n_jobs_is_the_number_of_threads() -> None:
    output = python("""
        import petsch2
        points, counts = np.random.default_rng(0).random((3000, 2)), []
        for n_jobs in 1, 2, 5:
            petsch2.KernelMatrix(points, "exponential", n_jobs=n_jobs)
            counts.append(len(os.listdir("/proc/self/task")) - n_jobs)
        print(len(set(counts)))
        """)
    assert output == "1\n"


def test_threads_follow_the_librarys_rule_by_default() -> None:
    script = """
        import petsch2
        def threads(n_jobs):
            petsch2.KernelMatrix(np.random.default_rng(0).random((3000, 2)), "exponential", n_jobs=n_jobs)
            return len(os.listdir("/proc/self/task"))
        if sys.argv[1:]:
            os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        os.write(1, b"%d" % (1 - threads(1) + threads(None)))
        """
    assert python(script, OMP_NUM_THREADS="5") == "5"
    assert python(script, OMP_NUM_THREADS="5", PETSCH2_OPTIONS="-h2_threads 1") == "1"
    assert python(script, "on one core", OMP_NUM_THREADS="") == "1"
    assert python(script, processes=2, OMP_NUM_THREADS="") == "11"


def test_the_workers_of_a_pool_take_one_thread_each() -> None:
    script = """
        import os
        import joblib
        import numpy as np
        import petsch2
        def threads(n_jobs):
            petsch2.KernelMatrix(np.random.default_rng(0).random((3000, 2)), "exponential", n_jobs=n_jobs)
            return len(os.listdir("/proc/self/task"))
        def added_threads():
            return -threads(1) + threads(None)
        print(*joblib.Parallel(2, backend="multiprocessing")([joblib.delayed(added_threads)()]), end="")
        """
    assert python(script, OMP_NUM_THREADS="") == "0"
    assert python(script, OMP_NUM_THREADS="3") == "2"


def test_neighbors_are_mentioned_once() -> None:
    assert python("""
        import petsch2
        petsch2.RBFInterpolator([[0], [1], [2]], [0, 1, 0], 2)
        petsch2.RBFInterpolator([[0], [1], [2]], [0, 1, 0], neighbors=3)
        """).count("UserWarning") == 1


FUNNELED = """
import mpi4py
mpi4py.rc.thread_level = "funneled"
from mpi4py import MPI
"""


def test_keeps_to_the_one_thread_for_which_mpi_was_started() -> None:
    output = python(FUNNELED + textwrap.dedent("""
        import petsch2
        def kernel(s):
            assert MPI.Is_thread_main()
            return np.exp(-s)
        matrices = [petsch2.KernelMatrix(np.arange(500), kernel)]
        def elsewhere():
            try:
                matrices[0] @ np.ones(500)
            except RuntimeError as error:
                print(error)
            matrices.clear()
        thread = threading.Thread(target=elsewhere)
        thread.start()
        thread.join()
        print(len(petsch2._runtime._garbage) > 0)
        solve()
        print(len(petsch2._runtime._garbage), threading.active_count())
        """))
    assert "MPI_THREAD_FUNNELED" in output and output.endswith("\nTrue\n0 1\n")


def test_works_in_child_processes() -> None:
    assert python("""
        import multiprocessing
        solve()
        with multiprocessing.get_context("fork").Pool(2) as pool:
            pool.map(solve, [1500, 1600])
        subprocess.run([sys.executable, "-c", "import petsch2; petsch2.KernelMatrix([0, 1], 'gaussian').solve([1, 2])"], check=True)
        solve()
        """) == ""


@pytest.mark.parametrize("host", ["", FUNNELED], ids=["alone", "funneled"])
def test_ctrl_c_stops_a_solve(host: str) -> None:
    output = python(host + textwrap.dedent("""
        import petsch2
        points = np.random.default_rng(0).random((3000, 2))
        A = petsch2.KernelMatrix(points, "exponential", 0.3, nugget=0.1)
        os.environ["PETSCH2_OPTIONS"] = "-ksp_type richardson -pc_type none -ksp_richardson_scale 1e-9"  # would run for days
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            A.solve(points[:, 0], maxiter=10**9)
        except KeyboardInterrupt:
            print("stopped")
        del os.environ["PETSCH2_OPTIONS"]
        solve()
        """))
    assert output == "stopped\n"


@pytest.mark.parametrize("host", ["", FUNNELED], ids=["alone", "funneled"])
def test_ctrl_c_stops_an_assembly(host: str) -> None:
    output = python(host + textwrap.dedent("""
        import petsch2
        def kernel(s):
            if not sent.is_set():
                sent.set()
                threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
            return np.exp(-s)
        sent = threading.Event()
        os.environ["PETSCH2_OPTIONS"] = "-mat_h2_monitor"
        try:
            petsch2.KernelMatrix(np.random.default_rng(0).random((50000, 4)), kernel)
        except KeyboardInterrupt:
            del os.environ["PETSCH2_OPTIONS"]
            solve()
            print("stopped")
        """))
    assert output.endswith("stopped\n") and "error" not in output


def test_ctrl_c_stops_a_fit_and_keeps_the_last_one() -> None:
    output = python("""
        import petsch2
        class Screen:
            def write(self, text):
                if not lines:
                    os.kill(os.getpid(), signal.SIGINT)
                lines.append(text)
            def flush(self):
                pass
        X, lines = np.random.default_rng(0).random((30000, 2)), []
        model = petsch2.GaussianProcessRegressor().fit(X[:50], np.sin(5 * X[:50, 0]) + X[50:100, 0])
        before, sys.stderr = model.predict(X[:9]), Screen()
        try:
            model.set_params(verbose=True).fit(X, np.cos(9 * X[:, 1]))
        except KeyboardInterrupt:
            print(any("solve" in line for line in lines), np.array_equal(model.predict(X[:9]), before))
        """)
    assert output == "False True\n"


def test_memory_is_given_back() -> None:
    python("""
        import ctypes
        class Usage(ctypes.Structure):
            _fields_ = [("counts", ctypes.c_size_t * 10)]
        def in_use():
            libc = ctypes.CDLL(None)
            libc.mallinfo2.restype = Usage
            counts = libc.mallinfo2().counts
            return counts[4] + counts[7]
        solve()
        before = in_use()
        for _ in range(5):
            solve()
        assert in_use() - before < 500_000, in_use() - before
        """)


@pytest.mark.parametrize("script", ["from mpi4py import MPI\nif MPI.COMM_WORLD.rank == 0: solve()", "solve()\nfrom mpi4py import MPI"])
def test_lives_with_mpi4py(script: str) -> None:
    assert python(script + "\nassert MPI.COMM_WORLD.allreduce(1) == 2", processes=2) == ""


def test_missing_library_is_named() -> None:
    assert "PETSCH2_LIBRARY" in python("try:\n    import petsch2\nexcept ImportError as error:\n    print(error)", PETSCH2_LIBRARY="absent")


def test_version_is_the_librarys() -> None:
    assert re.findall(r"project\(petsch2 VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text()) == [petsch2.__version__]
