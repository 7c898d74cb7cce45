"""The pages of Python names, from their numpydoc docstrings."""

import inspect
import re
import textwrap
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import hmmcr
from docs.tools import DOCS

NOTICE = "<!-- Made from the docstrings by `python -m docs.tools.regenerate`. Edit those, and not this page. -->"
ABOUT_FUNCTIONS = """\
Each is called as `hmmcr.NAME` after `import hmmcr`, and `help(hmmcr.NAME)` prints the same as this page. Start with
`read` and `fit`. [Classes](python-classes.md) describes what they return, and [plots](python-plots.md) the figures."""
ABOUT_CLASSES = """\
`Catalogue`, `Fit` and `Posterior` are what most work passes around. `Model` and its parts are
[the graph language](language.md) in Python. A class without `hmmcr.` before its name is only ever returned by
[a function](python-functions.md)."""
ABOUT_PLOTS = """\
Each is called as `hmmcr.plots.NAME`, draws on matplotlib axes, and returns them.
[Figures and reports](../how/reports.md) shows how to save and combine them."""

SECTION = re.compile(r"^([A-Z][\w ]+)\n-+\n", re.MULTILINE)
ENTRY = re.compile(r"^(\S.*)\n?((?:(?: .*)?\n|    .*)*)", re.MULTILINE)  # a line, and the indented lines under it
CODE = re.compile(r"(`[^`]+`)")
LISTS = ("Parameters", "Attributes", "Returns", "Raises")
WIDTH = 120


def python_pages() -> dict[Path, str]:
    """One page for the functions, one for the classes and one for the plots."""
    public = {f"hmmcr.{name}": getattr(hmmcr, name) for name in hmmcr.__all__}
    functions = {name: thing for name, thing in public.items() if inspect.isfunction(thing)}
    classes = {name: thing for name, thing in public.items() if inspect.isclass(thing)}
    for function in functions.values():
        result = inspect.signature(function).return_annotation
        if inspect.isclass(result) and result.__module__.startswith("hmmcr") and result not in classes.values():
            classes[result.__name__] = result
    plots = {f"hmmcr.plots.{name}": getattr(hmmcr.plots, name) for name in hmmcr.plots.__all__}

    folder = DOCS / "reference"
    return {
        folder / "python-functions.md": _page("Python functions", ABOUT_FUNCTIONS, functions),
        folder / "python-classes.md": _page("Python classes", ABOUT_CLASSES, classes),
        folder / "python-plots.md": _page("Python plots", ABOUT_PLOTS, plots),
    }


def _page(title: str, about: str, things: dict[str, Any]) -> str:
    index = ["| Name | What it is for |", "|---|---|"]
    sections = []
    for name, thing in things.items():
        summary = _markdown(_docstring(thing).splitlines()[0])
        index.append(f"| [`{name}`](#{name.replace('.', '').lower()}) | {summary} |")
        sections += [f"## {name}", *(_class(thing) if inspect.isclass(thing) else _function(name, thing))]
    return "\n\n".join([f"# {title}", NOTICE, about, "\n".join(index), *sections]) + "\n"


def _docstring(thing: Any) -> str:
    return inspect.getdoc(thing) or ""


def _function(name: str, function: Callable[..., Any]) -> list[str]:
    """Its signature and its docstring. The types are left to the docstring, which gives them in words."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    signature = textwrap.fill(f"{name}{inspect.Signature(bare)}", 100, subsequent_indent="    ")
    return [f"```text\n{signature}\n```", *_paragraphs(_docstring(function))]


def _class(kind: type) -> list[str]:
    """Its docstring, and then its public properties and methods."""
    parts = _paragraphs(_docstring(kind))
    for name, member in vars(kind).items():
        if name.startswith("_"):
            continue
        heading = f"### {kind.__name__}.{name}"
        if isinstance(member, property | cached_property):
            parts += [heading, *_paragraphs(_docstring(member))]
        elif inspect.isfunction(member) and member.__module__.startswith("hmmcr"):
            parts += [heading, *_function(name, member)]
    return parts


def _paragraphs(docstring: str) -> list[str]:
    introduction, *titles_and_bodies = SECTION.split(docstring)
    parts = [_markdown(introduction.strip())]
    for title, body in zip(titles_and_bodies[::2], titles_and_bodies[1::2], strict=True):
        parts.append(f"**{title}**")
        if title in LISTS:
            parts.append("\n".join(_list_item(*entry) for entry in ENTRY.findall(body)))
        else:
            parts += [_prose_or_example(paragraph) for paragraph in body.strip().split("\n\n")]
    return parts


def _list_item(heading: str, description: str) -> str:
    """From `name : type` and the lines under it. What a function returns has a type and no name."""
    name, _, kind = heading.partition(" : ")
    label = f"`{name}` ({_markdown(kind)})" if kind else f"`{name}`"
    first, *others = _markdown(textwrap.dedent(description).strip()).split("\n\n")
    item = textwrap.fill(f"- {label}: {first}", WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return "\n\n".join([item, *(textwrap.indent(paragraph, "    ") for paragraph in others)])


def _prose_or_example(paragraph: str) -> str:
    if paragraph.startswith(">>>"):
        return f"```pycon\n{paragraph}\n```"
    return _markdown(paragraph)


def _markdown(text: str) -> str:
    """Docstrings mark code with two backticks, and outside code they use characters that Markdown would act on."""
    pieces = CODE.split(text.replace("``", "`"))
    pieces[::2] = [re.sub(r"([*<])", r"\\\1", prose).replace("\\<", "&lt;") for prose in pieces[::2]]
    return "".join(pieces)
