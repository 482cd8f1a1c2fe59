"""What the programs say about skipped rows, lost output and a want of memory. Usage: test_files.py CAPACITANCE KRIGE"""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

CAPACITANCE, KRIGE = (str(Path(program).resolve()) for program in sys.argv[1:3])
POTENTIALS = [CAPACITANCE, "-mesh", "cube.off", "-potential_at", "points.csv"]


class Files(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)
        shutil.copy(Path(__file__).parents[1] / "fuzz" / "mesh_seeds" / "cube.off", self.folder)
        (self.folder / "points.csv").write_text("name,x,y,z\n# 1,0,0,2\na,0,0,3\n# 2,0,0,4\nb,2,1,5\nc,1,3,-9999\n")

    def test_capacitance_counts_comments_and_warns_of_markers(self) -> None:
        done = subprocess.run(POTENTIALS, cwd=self.folder, capture_output=True, text=True, check=True)
        self.assertIn("skipped comments among the points: 2\n", done.stdout)
        self.assertEqual(done.stdout.count("potential at"), 3)
        self.assertIn("warning: points.csv, line 6: -9999", done.stderr)

    def test_a_closed_pipe_ends_a_program_quietly(self) -> None:
        for command in POTENTIALS[:3], [KRIGE, "-data", "points.csv", "-columns", "x,y,z", "-marks", "keep"], [KRIGE, "-help"]:
            reader, writer = os.pipe()
            os.close(reader)
            done = subprocess.run(command, cwd=self.folder, stdout=writer, stderr=subprocess.PIPE, text=True)
            os.close(writer)
            self.assertEqual((done.returncode, done.stderr), (-signal.SIGPIPE, ""))

    def test_capacitance_takes_the_marks_of_its_table(self) -> None:
        (self.folder / "points.csv").write_text("x;y;z\n1,500;0;2,250\n0;0;-77\n")
        for mark, point in ("comma", "1.5 0 2.25"), ("point", "1500 0 2250"):
            command = [*POTENTIALS, "-decimal", mark, "-missing", "-77"]
            output = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=True).stdout
            self.assertEqual(re.findall("potential at (.*):", output), [point])
            self.assertIn("skipped points with a missing value: 1\n", output)

    def test_a_want_of_memory_is_one_line_and_status_1(self) -> None:
        soundings = str(Path(__file__).resolve().parents[2] / "data" / "soundings.csv")
        krige = [KRIGE, "-data", soundings, *"-columns 1,2,3 -geographic -length 40 -variance 2e5 -nugget 100".split()]
        for program in krige, [os.environ["PETSCH2_MPIEXEC"], "-n", "2", *krige], [CAPACITANCE, "-torus", "3000"]:
            command = [*program, "-mat_h2_memory_limit", "0.1"]
            done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
            self.assertEqual(done.returncode, 1)
            self.assertEqual(len(re.findall("(?m)^error: .*out of memory.*-mat_h2_memory_limit", done.stderr)), 1, done.stderr)
            self.assertNotIn("PETSC ERROR", done.stderr)

    @unittest.skipUnless(Path("/dev/full").exists(), "there is no device that acts as a full disk")
    def test_printing_to_a_full_disk_is_an_error(self) -> None:
        for command in POTENTIALS, [KRIGE, "-data", "points.csv", "-columns", "x,y"]:
            with open("/dev/full", "w") as full:
                done = subprocess.run(command, cwd=self.folder, stdout=full, stderr=subprocess.PIPE, text=True)
            self.assertNotEqual(done.returncode, 0)
            self.assertIn("standard output", done.stderr)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
