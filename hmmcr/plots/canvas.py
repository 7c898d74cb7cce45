"""What every plot shares: its axes, colours, labels and files."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import PathLike, check_writable, replacing
from hmmcr.support.text_tables import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, then Tol's wine and indigo: people with any common colour blindness can tell them apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#332288", "#F0E442")
DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vP<X>*"
INK, GREY, PALE = "#222222", "#8A8A8A", "#E4E4E4"
SIZE = (6.8, 3.9)  # inches: the text width of a journal's page
MARGIN = 0.018  # of the figure
FORMATS = ("png", "svg", "pdf")
OWN = "hmmcr"  # marks axes whose figure is ours to resize
Drawing = Callable[["Axes"], Any]


def literal(text: object, width: int = 0) -> str:
    """Text that matplotlib shows as it is: dollars would start mathtext, and a legend hides a leading underscore."""
    plain = textwrap.fill(shown(str(text)), width) if width else shown(str(text))
    return "\N{ZERO WIDTH SPACE}" * plain.startswith("_") + plain.replace("$", r"\$")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def axes_or_new(ax: "Axes | None") -> "Axes":
    """A new figure goes through pyplot, so that a notebook shows it; pyplot needs no display."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return _own(pyplot.figure(figsize=SIZE, layout="constrained"))


def _own(figure: "Figure") -> "Axes":
    return figure.add_subplot(gid=OWN)


def resize(ax: "Axes", width: float, height: float) -> None:
    """Fit the figure to its contents, unless it is the caller's."""
    if ax.get_gid() == OWN:
        ax.figure.set_size_inches(width, height)  # type: ignore[union-attr]


def finish(ax: "Axes", x: str, y: str, whole: bool = True) -> "Axes":
    """Label the axes and add a legend. `whole` keeps the ticks of x to whole numbers, as years are."""
    from matplotlib.ticker import MaxNLocator

    ax.set_xlabel(literal(x))
    ax.set_ylabel(literal(y, 42))
    ax.xaxis.set_major_locator(MaxNLocator(integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=PALE, linewidth=0.6)
    ax.set_axisbelow(True)
    _add_legend(ax)
    return ax


def _add_legend(ax: "Axes") -> None:
    """Above the plot, where it can hide no data."""
    handles, labels = ax.get_legend_handles_labels()
    if labels:
        room = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
        widths = [0.55 + 0.066 * len(label) for label in labels]
        most = len(labels) if sum(widths) < room else max(1, int(room / max(widths)))
        columns = math.ceil(len(labels) / math.ceil(len(labels) / most))
        place = {"bbox_to_anchor": (0, 1), "borderaxespad": 0.2, "columnspacing": 1.2}
        ax.legend(handles, labels, loc="lower left", ncols=columns, frameon=False, fontsize=9, **place)


def _fill_figure(ax: "Axes") -> None:
    """Leave just the room that the labels need. A layout engine would do the same, but draws everything twice."""
    inner = ax.get_position()
    outer = (ax.get_tightbbox(for_layout_only=True) or ax.bbox).transformed(ax.figure.transFigure.inverted())
    low = (inner.p0 - outer.p0 + MARGIN).clip(max=0.45)
    high = (1 - MARGIN - (outer.p1 - inner.p1)).clip(min=0.55)
    ax.set_position((*low, *(high - low)))  # type: ignore[arg-type]


def rendered(drawing: Drawing, file: BinaryIO, form: str) -> None:
    """Draw without pyplot. The same drawing gives the same bytes, and its text stays text that a journal can edit."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    settings = {"svg.fonttype": "none", "svg.hashsalt": "hmmcr", "pdf.fonttype": 42, "text.usetex": False}
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(form)
    with rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        if form == "svg":
            # The viewer's own fonts supply these.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = FigureCanvasAgg(Figure(figsize=SIZE, layout="none")).figure  # type: ignore[arg-type]
        drawing(ax := _own(figure))
        if ax.axison:
            _fill_figure(ax)
        figure.savefig(file, format=form, dpi=300, metadata=undated)


def svg(drawing: Drawing) -> bytes:
    file = io.BytesIO()
    rendered(drawing, file, "svg")
    return file.getvalue()


def format_of(path: PathLike) -> str:
    form = check_writable(path).suffix.lower()[1:]
    if form not in FORMATS:
        raise HmmcrError(f"{Path(path)}: a figure is saved as .png, .svg or .pdf.")
    return form


def save(drawing: Drawing, path: PathLike) -> None:
    form = format_of(path)
    with replacing(path) as draft, draft.open("wb") as file:
        rendered(drawing, file, form)
