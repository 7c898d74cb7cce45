"""What every plot shares: its axes, colours, labels and legend."""

import math
import textwrap
from typing import TYPE_CHECKING

from hmmcr.plots.fitted_curves import YEAR, is_calendar_year
from hmmcr.support.text_tables import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, with Tol's wine and indigo: people with any common colour blindness can tell them apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
SKY_BLUE = "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, "#CC79A7", "#E69F00", SKY_BLUE, "#882255", "#332288", "#F0E442")
INK = "#222222"
GREY = "#8A8A8A"
PALE = "#E4E4E4"
DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vP<X>*"

# In inches. The width is that of the text on a journal's page.
FIGURE_WIDTH = 6.8
FIGURE_HEIGHT = 3.9
BAR_WIDTH = 0.9  # of a year, so that a thin gap parts each year's bar from the next

_OWN_FIGURE = "hmmcr"  # the mark on axes whose figure was made here, and so may be resized
_Y_LABEL_CHARACTERS = 42  # about as many as fit along the height of a figure


def colour(index: int) -> str:
    """The colour of a series; they repeat when there are many."""
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    """The marker of a series; they repeat when there are many."""
    return MARKERS[index % len(MARKERS)]


def literal(text: object, wrap_at: int | None = None) -> str:
    """Text that matplotlib shows as it is: dollars would start mathtext, and a legend hides a leading underscore."""
    plain = shown(str(text))
    if wrap_at is not None:
        plain = textwrap.fill(plain, wrap_at)
    if plain.startswith("_"):
        plain = "\N{ZERO WIDTH SPACE}" + plain
    return plain.replace("$", r"\$")


def axes_or_new(ax: "Axes | None") -> "Axes":
    """The caller's axes, or a new figure's. That goes through pyplot, so that a notebook shows it."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return add_own_axes(pyplot.figure(figsize=(FIGURE_WIDTH, FIGURE_HEIGHT), layout="constrained"))


def add_own_axes(figure: "Figure") -> "Axes":
    """The one pair of axes on a figure that was made for them."""
    return figure.add_subplot(gid=_OWN_FIGURE)


def has_own_figure(ax: "Axes") -> bool:
    """Whether the figure was made for this plot, and not by the caller."""
    return ax.get_gid() == _OWN_FIGURE


def resize(ax: "Axes", width: float, height: float) -> None:
    """Give the figure a size in inches, unless it is the caller's."""
    if has_own_figure(ax):
        ax.figure.set_size_inches(width, height)  # type: ignore[union-attr]


def finish(ax: "Axes", x_label: str, y_label: str, *, whole_ticks: bool = True) -> "Axes":
    """Label the axes and add a legend. `whole_ticks` keeps the ticks of x to whole numbers, as years are."""
    from matplotlib.ticker import MaxNLocator

    if x_label == YEAR and not is_calendar_year(ax.get_xlim()[1]):
        x_label = "Occasion"
    ax.set_xlabel(literal(x_label))
    ax.set_ylabel(literal(y_label, wrap_at=_Y_LABEL_CHARACTERS))
    ax.xaxis.set_major_locator(MaxNLocator(integer=whole_ticks, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=PALE, linewidth=0.6)
    ax.set_axisbelow(True)
    _add_legend(ax)
    return ax


def _add_legend(ax: "Axes") -> None:
    """Above the plot, where it can hide no data."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    axes_width = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=_legend_columns(labels, axes_width),
        frameon=False,
        fontsize=9,
        borderaxespad=0.2,
        columnspacing=1.2,
    )


# The inches that a legend's entry takes in its 9-point type: the sample line with its gaps, and then each character.
_LEGEND_SAMPLE_WIDTH = 0.55
_LEGEND_CHARACTER_WIDTH = 0.066


def _legend_columns(labels: list[str], axes_width: float) -> int:
    """The columns that give the fewest rows within a width in inches, with the rows about equally full."""
    widths = [_LEGEND_SAMPLE_WIDTH + _LEGEND_CHARACTER_WIDTH * len(label) for label in labels]
    if sum(widths) < axes_width:
        return len(labels)
    most_columns = max(1, int(axes_width / max(widths)))
    rows = math.ceil(len(labels) / most_columns)
    return math.ceil(len(labels) / rows)
