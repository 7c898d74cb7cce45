"""Picking curves by name from several fits, and drawing them on one pair of axes."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmmcr.plots.canvas import DASHES, colour, literal, marker
from hmmcr.plots.fitted_curves import NO_AXIS, Curve
from hmmcr.plots.labelled_fits import FitLike, FitsByLabel, about
from hmmcr.support.errors import HmmcrError, listed, unknown
from hmmcr.tape.terms import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LabelledCurve(NamedTuple):
    """A curve, with the label of the fit or the scenario that it belongs to."""

    label: str
    curve: Curve


def pick_curves(
    fits: FitsByLabel, curves_of: Callable[[FitLike], list[Curve]], names: list[str], what: str
) -> list[LabelledCurve]:
    """The named curves of every fit that has them. `what` is the word for such a curve in an error."""
    curves_by_label = {label: curves_of(fit) for label, fit in fits.items()}
    if not names:
        raise HmmcrError(f"{listed(fits)}: there is no {what} to plot.")
    picked = []
    for name in dict.fromkeys(names):
        matches = []
        for label, curves in curves_by_label.items():
            matches += [LabelledCurve(label, curve) for curve in _named(curves, name)]
        if not matches:
            raise unknown(listed(fits), what, name, _stems(curves_by_label))
        picked += matches
    return picked


def _named(curves: list[Curve], name: str) -> list[Curve]:
    """The curve of that name or, if there is none, those of all its groups."""
    exact = [curve for curve in curves if curve.name == name]
    if exact:
        return exact
    return [curve for curve in curves if curve.stem == name]


def _stems(curves_by_label: dict[str, list[Curve]]) -> list[str]:
    stems = []
    for curves in curves_by_label.values():
        stems += [curve.stem for curve in curves]
    return list(dict.fromkeys(stems))


def distinct_names(curves: list[LabelledCurve]) -> list[str]:
    """The curves' names, each once and in order."""
    return list(dict.fromkeys(curve.name for _, curve in curves))


# Up to this many marked curves get an error bar at each value. More would be a thicket, so they get bands.
_MOST_WITH_BARS = 2
_BAR_SPACING = 0.22  # years between the bars of two curves, so that neither hides the other
_MOST_BAR_SPREAD = 0.6  # years for all the bars together, so that none seems to be of another year
_MOST_WITH_DARK_BANDS = 4  # more bands than this are paler, so that the lines show through their overlap


def draw_curves(ax: "Axes", curves: list[LabelledCurve], labels: list[str], *, mark_values: bool) -> None:
    """Draw each curve with its interval. Colour tells the labels apart if there are several, and otherwise names."""
    names = distinct_names(curves)
    band_alpha = 0.18 if len(curves) <= _MOST_WITH_DARK_BANDS else 0.1
    spacing = min(_BAR_SPACING, _MOST_BAR_SPREAD / len(curves))
    for number, (label, curve) in enumerate(curves):
        look = _look_of(label, curve.name, labels, names, mark_values)
        ink = colour(look.series)
        is_one_point = np.ptp(curve.x) == 0  # as in a closed population; a line and a band would have no length
        is_marked = is_one_point or (mark_values and curve.axis != NO_AXIS)
        x = curve.x
        if is_one_point or (is_marked and len(curves) <= _MOST_WITH_BARS):
            x = x + spacing * (number - (len(curves) - 1) / 2)
            ax.vlines(x, curve.lower, curve.upper, color=ink, linewidth=1, alpha=0.5)
        else:
            ax.fill_between(x, curve.lower, curve.upper, color=ink, linewidth=0, alpha=band_alpha)
        style: dict[str, Any] = {"linewidth": 1.7}
        if is_marked:
            style = {"linewidth": 1.1, "marker": marker(look.series), "markersize": 3.5}
        ax.plot(x, curve.estimate, color=ink, linestyle=look.dashes, label=literal(look.legend), **style)
    times = np.unique(np.concatenate([curve.x for _, curve in curves]))
    if len(times) == 1:
        room = spacing * len(curves)
        ax.set_xlim(times[0] - room, times[0] + room)
    if any(curve.confounded for _, curve in curves):
        note = "Confounded values are left out."
        ax.text(0.99, 0.02, note, transform=ax.transAxes, ha="right", size=8, style="italic")


class _Look(NamedTuple):
    """How one curve is told from the others."""

    series: int
    """Which colour and marker it has."""
    dashes: str
    legend: str


def _look_of(label: str, name: str, labels: list[str], names: list[str], mark_values: bool) -> _Look:
    if len(labels) > 1 and len(names) > 1:
        return _Look(labels.index(label), DASHES[names.index(name) % len(DASHES)], f"{label}: {name}")
    if len(labels) > 1:
        series = labels.index(label)
        legend = label
    else:
        series = names.index(name)
        legend = name if len(names) > 1 else ""
    # With no markers to do it, dashes tell the curves apart in black and white.
    dashes = "-" if mark_values else DASHES[series % len(DASHES)]
    return _Look(series, dashes, legend)


# An interval may stretch the axis to this many times the highest estimate. A longer one runs off the top, since it
# would otherwise flatten every curve.
_HEADROOM = 1.7
_NEAR_CEILING = 0.7  # an axis that comes this share of the way to its ceiling goes all the way
_TOP_MARGIN = 1.04
_CEILING_MARGIN = 1.02


def start_at_zero(ax: "Axes", estimates: list[Array], ceiling: float = np.inf) -> None:
    """Run the y axis from zero to just above what is drawn. `ceiling` is the most that a value can be."""
    peaks = [np.max(values[np.isfinite(values)], initial=0) for values in estimates]
    highest = max(peaks, default=0)
    top = 1.0
    if highest > 0:
        top = min(ax.dataLim.y1 * _TOP_MARGIN, _HEADROOM * highest)
    if top > _NEAR_CEILING * ceiling:
        top = ceiling * _CEILING_MARGIN
    ax.set_ylim(0, top)


def axis_label(fits: FitsByLabel, curves: list[LabelledCurve], otherwise: str) -> str:
    """The curves' name and meaning, if they are all of one quantity."""
    if len({curve.stem for _, curve in curves}) > 1:
        return otherwise
    label, first = curves[0]
    name = first.name if len(distinct_names(curves)) == 1 else first.stem
    return with_meaning(fits[label], name)


def with_meaning(fit: FitLike, name: str) -> str:
    """Such as `phi: apparent survival`."""
    meaning = about(fit, name)
    return f"{name}: {meaning}" if meaning else name
