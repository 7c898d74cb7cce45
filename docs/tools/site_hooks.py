"""What MkDocs does to each page before it renders it."""

from typing import Any


def on_page_markdown(markdown: str, **_: Any) -> str:
    r"""In a table GitHub needs `(1\|year)` for a bar inside code, but MkDocs would show the backslash."""
    lines = []
    for line in markdown.splitlines():
        if line.startswith("|"):
            pieces = line.split("`")
            pieces[1::2] = [code.replace("\\|", "|") for code in pieces[1::2]]
            line = "`".join(pieces)
        lines.append(line)
    return "\n".join(lines)
