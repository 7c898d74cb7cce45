"""Bring the manual up to date: the reference pages, the output that examples show, and the figures.

Run `python -m docs.tools.regenerate` in the repository's folder, with the paths of some pages or none for all. Then
read the changes, since the sentences around an example may quote its numbers.
"""

import sys
import tempfile
from pathlib import Path

from docs.tools import ROOT
from docs.tools.command_reference import command_pages
from docs.tools.examples import lacks_data, pages, with_fresh_output
from docs.tools.figures import save_figures
from docs.tools.python_reference import python_pages


def reference_pages() -> dict[Path, str]:
    """The text of each page that is made from the source."""
    return command_pages() | python_pages()


def main(chosen: list[str]) -> None:
    """Rewrite the reference pages, and run the chosen pages."""
    for page, text in reference_pages().items():
        page.write_text(text, encoding="utf-8")
    for page in [Path(path).resolve() for path in chosen] or pages():
        if lacks_data(page):
            print(f"{page.relative_to(ROOT)}: left as it is, since HMMCR_TEST_DATA does not lead to its data")
            continue
        print(page.relative_to(ROOT), flush=True)
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(with_fresh_output(page, Path(folder)), encoding="utf-8")
            save_figures(page, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
