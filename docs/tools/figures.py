"""The manual's figures, each of which is a file that the examples of one page write.

`NAME.png` is the page's own `NAME.png` or, failing that, a screenshot of its `NAME.html`. Pixels differ between
versions of matplotlib, so the tests do not compare them. Each figure instead carries a digest of its *recipe*: the
page's inputs, and its examples with their output as far as the figure.
"""

import hashlib
import re
import shutil
import subprocess
from pathlib import Path

from PIL import Image
from PIL.PngImagePlugin import PngInfo

from docs.tools import DOCS
from docs.tools.examples import BLOCK, inputs_of

FIGURES = DOCS / "figures"
IMAGE = re.compile(r"!\[[^\]]*\]\(\.\./figures/(?P<name>[\w-]+\.png)\)")
RECIPE = "recipe"  # the key of the digest in a figure's metadata
MOST_PIXELS = (1400, 1400)  # sharp on a screen, and small in the repository
COLOURS = 128


def recipes_of(page: Path) -> dict[str, str]:
    """The digest of the recipe of each figure that the page makes, by the figure's name."""
    text = page.read_text(encoding="utf-8")
    own_data = [path.read_bytes() for path in inputs_of(page).values() if path.is_relative_to(DOCS)]
    recipes = {}
    for image in IMAGE.finditer(text):
        blocks = [block[0].encode() for block in BLOCK.finditer(text[: image.start()])]
        recipes[image["name"]] = hashlib.sha256(b"".join(own_data + blocks)).hexdigest()
    return recipes


def recorded_recipe(name: str) -> str | None:
    """The digest that a figure was saved with."""
    with Image.open(FIGURES / name) as image:
        return image.info.get(RECIPE)


def source_of(name: str, folder: Path) -> Path:
    """The file for a figure, in the folder where its page has run."""
    plot = folder / name
    return plot if plot.exists() else plot.with_suffix(".html")


def save_figures(page: Path, folder: Path) -> None:
    """Copy a page's figures into the manual, from the folder where it has run."""
    for name, recipe in recipes_of(page).items():
        source = source_of(name, folder)
        if source.suffix == ".html":
            source = _screenshot(source)
        metadata = PngInfo()
        metadata.add_text(RECIPE, recipe)
        with Image.open(source) as image:
            small = image.convert("RGB")
        small.thumbnail(MOST_PIXELS, Image.Resampling.LANCZOS)
        small = small.quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
        small.save(FIGURES / name, pnginfo=metadata, optimize=True)


def _screenshot(html: Path) -> Path:
    """The top of a web page, as a browser shows it."""
    browsers = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    browser = next(browsers, None)
    if browser is None:
        raise SystemExit(f"A screenshot of {html.name} needs Chromium, which .ci/browser installs.")
    picture = html.with_suffix(".png")
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1100,760", f"--screenshot={picture}"]
    subprocess.run([browser, *options, html.as_uri()], check=True, capture_output=True)
    return picture
