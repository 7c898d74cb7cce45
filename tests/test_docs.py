"""The manual is true of today's code. `docs/tools/examples.py` says how a page is run."""

import ast
import re

import pytest

from docs.tools import DOCS
from docs.tools.examples import BLOCK, LINK, ExampleFailed, abridged, lacks_data, pages, with_fresh_output
from docs.tools.figures import FIGURES, recipes_of, recorded_recipe, source_of
from docs.tools.regenerate import reference_pages
from tests.helpers import ROOT

STALE = "Run `python -m docs.tools.regenerate`, and read the changes."
each_page = pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)


@each_page
def test_the_examples_print_what_the_page_shows_and_write_its_figures(page, tmp_path):
    if lacks_data(page):
        pytest.skip("other people's data are not in the repository")
    assert with_fresh_output(page, tmp_path) == page.read_text(encoding="utf-8"), STALE
    assert [name for name in recipes_of(page) if not source_of(name, tmp_path).exists()] == []


def test_each_figure_was_made_by_its_pages_present_recipe():
    recipes = {name: recipe for page in pages() for name, recipe in recipes_of(page).items()}
    assert {figure.name: recorded_recipe(figure.name) for figure in FIGURES.iterdir()} == recipes, STALE


def test_the_reference_pages_say_what_the_docstrings_and_the_help_say():
    for page, text in reference_pages().items():
        assert page.read_text(encoding="utf-8") == text, STALE


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_the_links_lead_somewhere(page):
    for link in LINK.finditer(BLOCK.sub("", page.read_text(encoding="utf-8"))):
        target = page.parent / link["path"] if link["path"] else page
        assert target.exists(), link[0]
        assert link["anchor"] is None or link["anchor"] in anchors_of(target), link[0]


def test_changed_output_is_shown_with_the_same_parts_left_out():
    printed = "title\nname  estimate\nphi  0.81\np  0.62\nentries  40\nSaved.\n"
    assert abridged(printed, "old title\n...\np  0.6\n...\nDone.\n") == "title\n...\np  0.62\n...\nSaved.\n"
    assert abridged(printed, "title\n") == printed


def test_a_command_that_fails_fails_its_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```console\n$ hmmcr data absent.csv\n...\n```\n")
    with pytest.raises(ExampleFailed, match=r"absent\.csv"):
        with_fresh_output(page, tmp_path)


def wording_in(node):
    """The text under a node of the source, without the values that are filled in."""
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, str) else ""
    return " ".join(wording_in(child) for child in ast.iter_child_nodes(node))


def is_quoted_from(quotation, wording):
    return all(part.strip() in wording for part in quotation.split("…"))


@pytest.fixture(scope="module")
def sources():
    return [file.read_text(encoding="utf-8") for file in (ROOT / "hmmcr").rglob("*.py")]


@pytest.fixture(scope="module")
def quotations():
    page = (DOCS / "how" / "warnings.md").read_text(encoding="utf-8")
    first_cells = re.findall(r'^\| (".*?") \|', page, re.MULTILINE)
    return re.findall(r'"([^"]+)"', " ".join(first_cells))


def test_each_warning_on_the_page_is_in_the_source(sources, quotations):
    wordings = [re.sub(r'"\n\s*f?"', "", source) for source in sources]  # joins a message that runs over lines
    assert [each for each in quotations if not any(is_quoted_from(each, wording) for wording in wordings)] == []


FEWEST_WORDS = 4  # a call with fewer only passes on a message that was worded elsewhere


def test_each_warning_in_the_source_is_on_the_page(sources, quotations):
    modules = [ast.parse(source) for source in sources if "warn(" in source]
    calls = [node for module in modules for node in ast.walk(module) if isinstance(node, ast.Call)]
    wordings = [wording_in(call) for call in calls if getattr(call.func, "id", "") == "warn"]
    worded = [wording for wording in wordings if len(wording.split()) >= FEWEST_WORDS]
    assert worded
    assert [wording for wording in worded if not any(is_quoted_from(each, wording) for each in quotations)] == []
