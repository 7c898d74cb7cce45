"""A figure as a file. The same drawing gives the same bytes, and its text stays text that a journal can edit."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from hmmcr.plots import canvas
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import PathLike, check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Drawing = Callable[["Axes"], object]
FORMATS = ("png", "svg", "pdf")

_DOTS_PER_INCH = 300  # fine enough for print
_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",  # text, and not its outlines
    "pdf.fonttype": 42,  # TrueType, which an editor can change
    "svg.hashsalt": "hmmcr",  # the ids of an SVG's parts are otherwise random
    "text.usetex": False,
}
_UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


def svg(drawing: Drawing) -> bytes:
    """The content of an SVG file."""
    file = io.BytesIO()
    _render(drawing, file, "svg")
    return file.getvalue()


def save(drawing: Drawing, path: PathLike) -> None:
    """Write the figure whole or not at all, in the format that the path's suffix names."""
    file_format = checked_format(path)
    with replacing(path) as draft, draft.open("wb") as file:
        _render(drawing, file, file_format)


def checked_format(path: PathLike) -> str:
    """The format that a path's suffix names. A path at which no figure can be saved is refused."""
    file_format = check_writable(path).suffix.lower().removeprefix(".")
    if file_format not in FORMATS:
        raise HmmcrError(f"{Path(path)}: a figure is saved as .png, .svg or .pdf.")
    return file_format


def _render(drawing: Drawing, file: BinaryIO, file_format: str) -> None:
    """Draw without pyplot, which would keep the figure and show it in a notebook."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with rc_context(_SETTINGS), warnings.catch_warnings():
        if file_format == "svg":
            # The viewer's own fonts supply these.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(canvas.FIGURE_WIDTH, canvas.FIGURE_HEIGHT), layout="none")  # type: ignore[arg-type]
        FigureCanvasAgg(figure)  # attaches itself to the figure, and measures its text
        ax = canvas.add_own_axes(figure)
        drawing(ax)
        if ax.axison:
            _fill_figure(ax)
        figure.savefig(file, format=file_format, dpi=_DOTS_PER_INCH, metadata=_UNDATED.get(file_format))


# As shares of the figure: the blank border, and the most that labels may take on a side, so that some axes remain.
_BORDER = 0.018
_MOST_FOR_LABELS = 0.45


def _fill_figure(ax: "Axes") -> None:
    """Leave just the room that the labels need. A layout engine would do the same, but draws everything twice."""
    bare = ax.get_position()
    labelled_pixels = ax.get_tightbbox(for_layout_only=True) or ax.bbox
    labelled = labelled_pixels.transformed(ax.figure.transFigure.inverted())
    lower_left = (bare.p0 - labelled.p0 + _BORDER).clip(max=_MOST_FOR_LABELS)
    upper_right = (1 - _BORDER - (labelled.p1 - bare.p1)).clip(min=1 - _MOST_FOR_LABELS)
    left, bottom = lower_left
    width, height = upper_right - lower_left
    ax.set_position((left, bottom, width, height))
