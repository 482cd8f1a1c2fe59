"""Writes the reference pages in docs/, from the manual pages in the headers. Fails if a public name has no page."""
import re
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
REFERENCES = {ROOT / "include" / "petsch2.h": ROOT / "docs" / "reference.md",
              ROOT / "include" / "petsch2_gp.h": ROOT / "docs" / "reference-gp.md",
              ROOT / "include" / "petsch2_bem.h": ROOT / "docs" / "reference-bem.md"}
PAGE = re.compile(r"^/\*(?:@C|[SE])\n(?P<text>.*?)^[@SE]\*/\n(?P<code>.*?)\n\n", re.DOTALL | re.MULTILINE)
COLLECTIVE = re.compile(r"(Not |Logically )?Collective")
ITEM = re.compile(r"(`[^`]+`(?:, `[^`]+`)*) +- (.*)")


@dataclass
class Page:
    name: str
    summary: str
    paragraphs: list[str]
    code: str


def declared_names(code: str) -> list[str]:
    """The exported functions and tables."""
    return re.findall(r"^PETSCH2_EXTERN [^;(\[]*?(\w+)[(\[]", code, re.MULTILINE)


def read_pages(header: str) -> list[Page]:
    pages = []
    for match in PAGE.finditer(header):
        title, *paragraphs = textwrap.dedent(match["text"]).strip().split("\n\n")
        name, summary = " ".join(title.split()).split(" - ", 1)
        pages.append(Page(name, summary, paragraphs, match["code"]))
    return pages


def faults(header: str, pages: list[Page]) -> list[str]:
    documented = {name for page in pages for name in declared_names(page.code)}
    found = [f"{name} has no manual page" for name in declared_names(header) if name not in documented]
    for page in pages:
        if not re.search(rf"\b{page.name}\b", page.code):
            found.append(f"the page of {page.name} does not stand above its declaration")
        if page.name in documented and not any(COLLECTIVE.match(paragraph) for paragraph in page.paragraphs):
            found.append(f"the page of {page.name} does not say whether it is collective")
    return found


def render_paragraph(paragraph: str) -> str:
    if COLLECTIVE.fullmatch(paragraph):
        return f"*{paragraph}*"
    if ITEM.match(paragraph):
        return ITEM.sub(r"- \1: \2", paragraph)
    return paragraph


def render_code(code: str) -> str:
    """Drops the export macro, and moves the continuation lines left with it."""
    macro = "PETSCH2_EXTERN "
    return re.sub(rf"^{macro}[^;]*;", lambda match: match[0][len(macro):].replace("\n" + " " * len(macro), "\n"), code, flags=re.MULTILINE)


def render(header_name: str, pages: list[Page]) -> str:
    parts = [f"# Reference: {header_name}", "`make docs` writes this file from the manual pages in that header.",
             "\n".join(["| Name | Purpose |", "|---|---|"] +
                       [f"| [{page.name}](#{page.name.lower()}) | " + page.summary.replace("|", r"\|") + " |" for page in pages])]
    for page in pages:
        parts += [f"## {page.name}", f"{page.summary}.", f"```c\n{render_code(page.code)}\n```", *map(render_paragraph, page.paragraphs)]
    return "\n\n".join(parts) + "\n"


def main() -> None:
    for path, reference in REFERENCES.items():
        header = path.read_text()
        pages = read_pages(header)
        if found := faults(header, pages):
            sys.exit("\n".join(found))
        reference.write_text(render(path.name, pages))


if __name__ == "__main__":
    main()
