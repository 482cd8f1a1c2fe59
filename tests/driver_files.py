"""What ex3 and ex4 say about skipped rows and lost output. Usage: driver_files.py EX3 EX4"""

import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

EX3, EX4 = (str(Path(program).resolve()) for program in sys.argv[1:3])
POTENTIALS = [EX3, "-mesh", "cube.off", "-potential_at", "points.csv"]


class Files(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)
        shutil.copy(Path(__file__).parent / "fuzz" / "mesh_seeds" / "cube.off", self.folder)
        (self.folder / "points.csv").write_text("name,x,y,z\n#1,0,0,2\na,0,0,3\n#2,0,0,4\nb,2,1,5\nc,1,3,-9999\n")

    def test_ex3_counts_comments_and_warns_of_markers(self) -> None:
        done = subprocess.run(POTENTIALS, cwd=self.folder, capture_output=True, text=True, check=True)
        self.assertIn("skipped comments among the points: 2\n", done.stdout)
        self.assertEqual(done.stdout.count("potential at"), 3)
        self.assertIn("warning: points.csv, line 6: -9999", done.stderr)

    @unittest.skipUnless(Path("/dev/full").exists(), "there is no device that acts as a full disk")
    def test_printing_to_a_full_disk_is_an_error(self) -> None:
        for command in POTENTIALS, [EX4, "-data", "points.csv", "-columns", "x,y"]:
            with open("/dev/full", "w") as full:
                done = subprocess.run(command, cwd=self.folder, stdout=full, stderr=subprocess.PIPE, text=True)
            self.assertNotEqual(done.returncode, 0)
            self.assertIn("standard output", done.stderr)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
