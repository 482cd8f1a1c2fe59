"""Times h2-capacitance on a chain of ten linked rings. Usage: capacitance.py PROGRAM TRIANGLES [the program's options]"""
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

RINGS = 10


def write_chain(triangles: int, path: Path) -> None:
    """As binary STL. Each ring has the radii 1 and 0.2, and every other one stands upright."""
    around = max(3, round(np.sqrt(triangles / RINGS / 10)))
    u, v = np.meshgrid(*(2 * np.pi * (np.arange(n + 1) % n) / n for n in (5 * around, around)), indexing="ij")
    nodes = np.stack([(1 + 0.2 * np.cos(v)) * np.cos(u), (1 + 0.2 * np.cos(v)) * np.sin(u), 0.2 * np.sin(v)], axis=-1)
    a, b, c, d = nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]
    ring = np.concatenate([np.stack(corners, axis=2).reshape(-1, 3, 3) for corners in ((a, b, c), (a, c, d))])
    records = np.zeros(RINGS * len(ring), dtype=[("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
    records["corners"] = np.concatenate([(ring[..., [0, 2, 1]] * [1, -1, 1] if k % 2 else ring) + [1.4 * k, 0, 0] for k in range(RINGS)])
    path.write_bytes(bytes(80) + len(records).to_bytes(4, "little") + records.tobytes())


def main() -> int:
    program, triangles, *options = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder:
        write_chain(int(triangles), Path(folder, "chain.stl"))
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen([program, "-mesh", Path(folder, "chain.stl"), *options]).pid, 0)
    print(f"seconds: {time.perf_counter() - start:.3g}")
    print(f"processor seconds: {usage.ru_utime + usage.ru_stime:.3g}")
    print(f"peak MiB: {usage.ru_maxrss / 1024:.0f}")
    return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    sys.exit(main())
