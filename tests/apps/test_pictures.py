"""What the programs' pictures show: their colours from a PNG, and their words from a PDF."""
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

Array = NDArray[np.float64]

BIN = Path(os.environ["PETSCH2_BUILD_DIR"]) / "bin"
MODEL = "-length 0.3 -variance 1 -nugget 1e-4 -trend linear"


class Pictures(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)
        self.points = np.random.default_rng(0).random((300, 2))

    def run_program(self, *command: str) -> str:
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        self.assertEqual(done.returncode, 0, done.stderr)
        return done.stdout

    def krige(self, header: str, table: Array, options: str) -> None:
        np.savetxt(self.folder / "data.csv", table, delimiter=",", header=header, comments="", encoding="utf-8")
        self.run_program(str(BIN / "h2-krige"), *f"-data data.csv -columns 1,2,3 -output a.png,a.pdf {options}".split())

    def largest_patch(self) -> Array:
        """The colours in the box around the map or the surface."""
        with Image.open(self.folder / "a.png") as image:
            colours = np.asarray(image.convert("RGB"), dtype=float)
        patches, _ = ndimage.label(ndimage.binary_opening(colours.min(axis=2) < 235, iterations=3))
        largest = np.bincount(patches[patches > 0]).argmax()
        return np.asarray(colours[ndimage.find_objects(patches)[largest - 1]])

    def quarters(self) -> list[float]:
        """The lightness of the map's south-west, south-east, north-west and north-east."""
        lightness = self.largest_patch() @ [0.3, 0.6, 0.1]
        return [float(np.median(part)) for half in np.array_split(lightness[::-1], 2) for part in np.array_split(half, 2, axis=1)]

    def words(self) -> str:
        return self.run_program("pdftotext", "a.pdf", "-")

    def test_north_is_up_and_an_outlier_leaves_the_contrast(self) -> None:
        values = self.points[:, 1] + 0.4 * self.points[:, 0]
        for outlier in (0, 300):
            values[0] += outlier
            self.krige("x,y,v", np.c_[self.points, values], "-length 0.3 -variance 1 -nugget 1e-4 -grid 50,50")
            self.assertGreater(np.diff(self.quarters()).min(), 12, self.quarters())

    def test_a_map_has_true_proportions_and_names_its_degrees(self) -> None:
        self.krige("lon,lat,v", np.c_[self.points * 10 + [175, 55], self.points[:, 0]],
                   "-geographic -length 300 -variance 1 -nugget 1e-4 -grid 20,20 -region 175,185,55,65")
        height, width, _ = self.largest_patch().shape
        self.assertAlmostEqual(width / height, np.cos(np.radians(60)), delta=0.01)
        for word in ("lon", "lat", "180°", "60°N", "300 data points"):
            self.assertIn(word, self.words())

    def test_the_data_are_dots_in_their_places(self) -> None:
        places = np.array([[0.2, 0.1], [0.7, 0.4], [0.5, 0.9]])
        self.krige("x,y,v", np.c_[places, np.ones(3)], "-length 0.3 -variance 1 -nugget 1e-4 -trend none -grid 1,1 -region 0,1,0,1")
        lightness = self.largest_patch()[::-1] @ [0.3, 0.6, 0.1]
        dots, count = ndimage.label(np.abs(lightness - np.median(lightness))[8:-8, 8:-8] > 30)
        centres = (np.array(ndimage.center_of_mass(dots > 0, dots, range(1, count + 1))) + 8) / lightness.shape
        np.testing.assert_allclose(centres[:, ::-1], places, atol=0.005)

    def test_dots_too_dense_to_see_are_neither_drawn_nor_announced(self) -> None:
        points = np.random.default_rng(1).random((22000, 2)) * [3, 1]
        model = "-kernel gaussian -length 1 -variance 1 -nugget 0.1 -trend none"
        self.krige("x,y,v", np.c_[points, points[:, 0]], f"{model} -grid 1,1 -region 0,3,0,1")
        self.assertIn("22000 data points, too many to show", self.words())
        self.assertEqual(np.ptp(self.largest_patch()[8:-8, 8:-8], axis=(0, 1)).max(), 0)

    def test_names_stay_text(self) -> None:
        names = ["<b>восток</b>", "$\\alpha_#1&amp;$", "βάθος %s"]
        self.krige(",".join(names), np.c_[self.points, self.points[:, 0]], f"{MODEL} -grid 9,9 -std")
        for word in (*names, f"Predicted {names[2]}", "Standard deviation", "0.4"):
            self.assertIn(word, self.words())

    def test_a_plate_hides_the_one_just_below_it(self) -> None:
        corners = "".join(f"v {x} {y} {z}\n" for z in (0, 0.002) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1)))
        (self.folder / "<i>.obj").write_text(corners + "f 1 2 3 4\nf 6 7 8 5\n")
        command = [str(BIN / "h2-capacitance"), *"-mesh <i>.obj -refine 1 -accuracy 0 -voltages -1,1 -length_unit mm".split()]
        for elevation, sign in ((40, 1), (-40, -1)):
            self.run_program(*command, "-picture", "a.png", "-picture_angles", f"30,{elevation}")
            redness = sign * (self.largest_patch() @ [1, 0, -1])
            self.assertLess(np.sum(redness < -50), 0.02 * np.sum(redness > 50))
        self.run_program(*command, "-picture", "a.pdf")
        for word in ("Surface charge on <i>.obj", "x (mm)", "y (mm)", "charge density (C/m", "-1 V, 1 V"):
            self.assertIn(word, self.words())


if __name__ == "__main__":
    unittest.main()
