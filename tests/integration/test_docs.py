"""The reference and the table of options say what the header and -help say."""
import re
import unittest

import reference
from harness import BUILD, ROOT, run

OPTION = r"-(?:mat_h2|pc_h2mg|ksp_h2cg)_\w+"


class Reference(unittest.TestCase):
    def setUp(self) -> None:
        self.header = "\n".join(path.read_text() for path in reference.REFERENCES)

    def test_every_public_name_has_a_page(self) -> None:
        self.assertEqual(reference.faults(self.header, reference.read_pages(self.header)), [])

    def test_a_missing_page_is_noticed(self) -> None:
        header = self.header + "\nPETSCH2_EXTERN PetscErrorCode MatH2Unknown(Mat A);\n"
        self.assertEqual(reference.faults(header, reference.read_pages(header)), ["MatH2Unknown has no manual page"])

    def test_is_current(self) -> None:
        for header, page in reference.REFERENCES.items():
            self.assertTrue(page.read_text() == reference.render(header.name, reference.read_pages(header.read_text())), "run `make docs`")


class Options(unittest.TestCase):
    def setUp(self) -> None:
        table = (ROOT / "docs" / "options.md").read_text()
        self.documented = set(re.findall(rf"^\| `({OPTION})", table, re.MULTILINE))

    def test_table_matches_help(self) -> None:
        output = run(BUILD / "tests" / "integration" / "user_app", "-help", "-ksp_type", "h2cg")
        self.assertEqual(set(re.findall(rf"^ +({OPTION})", output, re.MULTILINE)), self.documented)

    def test_no_option_is_hidden_from_the_table(self) -> None:
        files = [file for folder in ("src", "include") for file in (ROOT / folder).rglob("*") if file.is_file()]
        self.assertEqual({option for file in files for option in re.findall(OPTION, file.read_text())} - self.documented, set())


if __name__ == "__main__":
    unittest.main()
