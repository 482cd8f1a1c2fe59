"""The reference and the table of options say what the header and -help say, and the pages name things that exist."""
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


class Pages(unittest.TestCase):
    def test_every_link_leads_to_a_file_and_a_heading(self) -> None:
        for page in ROOT / "README.md", ROOT / "CHANGELOG.md", *(ROOT / "docs").glob("*.md"):
            prose = re.sub(r"(?s)```.*?```", "", page.read_text())
            for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
                target = page.parent / name if name else page
                with self.subTest(page=page.name, link=f"{name}#{anchor}"):
                    self.assertTrue(target.exists())
                    headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
                    self.assertIn(anchor, [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings])

    def test_the_readme_lists_every_page(self) -> None:
        listed = re.findall(r"\(docs/([\w-]+\.md)\)", (ROOT / "README.md").read_text())
        self.assertEqual({page.name for page in (ROOT / "docs").glob("*.md")} - set(listed), set())

    def test_each_step_of_a_solve_is_where_the_page_says(self) -> None:
        steps = re.findall(r"^\|.*\| (`.*pp`) \| (.*) \|$", (ROOT / "docs" / "source.md").read_text(), re.MULTILINE)
        self.assertGreater(len(steps), 10)
        for files, names in steps:
            code = "".join((ROOT / "src" / file.strip("`")).read_text() for file in files.split(", "))
            for name in names.replace("`", "").split(", "):
                self.assertTrue(re.search(rf"\b{name}\b", code), f"{name} is not in {files}")


if __name__ == "__main__":
    unittest.main()
