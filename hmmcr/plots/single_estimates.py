"""Single estimates with their intervals: a row for each name, and in it a point for each fit."""

from typing import TYPE_CHECKING

import numpy as np

from hmmcr.plots import canvas
from hmmcr.plots.canvas import colour, literal, marker
from hmmcr.plots.fitted_curves import NO_AXIS, Curve, curve_of, estimate_curves
from hmmcr.plots.labelled_fits import FitLike, Fits, Names, as_names, labelled, names_or_default
from hmmcr.plots.overlays import distinct_names, pick_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROW_SHARE = 0.6  # of a row's height is shared among the fits; the rest parts it from the next row


def estimates(fits: Fits, names: Names = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot single estimates with their 95% intervals, fit beside fit.

    Each value has a row, on the natural scale. Confounded values are left out.

    Parameters
    ----------
    fits : Fit, Posterior, list or dict
        A fit or a posterior, a list of them, or a mapping from labels to them. Several are drawn in different colours.
        Those in a list are labelled by their catalogues, or else by their models.
    names : str or list of str, optional
        Names in ``fit.estimates``, such as ``"phi"`` or ``"p[2003]"``. A name with no row of its own gives a row for
        each of its values. By default, the estimated probabilities that do not vary by year.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> ax = hmmcr.plots.estimates(hmmcr.fit("cjs", catalogue))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['phi', 'p']
    """
    by_label = labelled(fits)
    named = as_names(names)
    points = pick_curves(by_label, _as_points, names_or_default(named, by_label, probability_names), "estimate")
    row_names = distinct_names(points)

    ax = canvas.axes_or_new(ax)
    for number, label in enumerate(by_label):
        of_fit = [point.curve for point in points if point.label == label]
        shift = _ROW_SHARE * (number - (len(by_label) - 1) / 2) / len(by_label)
        y = np.array([row_names.index(point.name) for point in of_fit]) + shift
        legend = literal(label) if len(by_label) > 1 else ""
        lower = np.ravel([point.lower for point in of_fit])
        upper = np.ravel([point.upper for point in of_fit])
        values = np.ravel([point.estimate for point in of_fit])
        ax.hlines(y, lower, upper, color=colour(number), linewidth=1.4)
        ax.plot(values, y, marker(number), color=colour(number), markersize=4.5, label=legend)

    canvas.resize(ax, canvas.FIGURE_WIDTH, _figure_height(len(row_names), len(by_label)))
    ax.set_yticks(range(len(row_names)), [literal(name) for name in row_names])
    ax.set_ylim(len(row_names) - 0.5, -0.5)  # the first name at the top
    quantity = "Estimate" if named else "Probability"
    return canvas.finish(ax, f"{quantity}, with 95% interval", "Parameter", whole_ticks=False)


def probability_names(fit: FitLike) -> list[str]:
    """The estimated probabilities that are the same in every year."""
    probabilities = {name for name, parameter in fit.model.parameters.items() if parameter.kind == "probability"}
    names = []
    for curve in estimate_curves(fit):
        has_interval = np.isfinite(curve.upper).any()
        if curve.axis == NO_AXIS and curve.stem in probabilities and has_interval:
            names.append(curve.name)
    return names


def _as_points(fit: FitLike) -> list[Curve]:
    """Each row of the estimates, as a curve of one point."""
    names = fit.estimates["name"].values.tolist()
    return [curve_of(name, NO_AXIS, [0], fit.estimates, [row]) for row, name in enumerate(names)]


# In inches: the legend and the x axis, a row's name, and each fit's point in a row.
_FRAME_HEIGHT = 1
_NAME_HEIGHT = 0.15
_POINT_HEIGHT = 0.08
_TALLEST_FIGURE = 30  # past this the rows are crowded, so that the file stays of a usable size


def _figure_height(row_count: int, fit_count: int) -> float:
    needed = _FRAME_HEIGHT + row_count * (_NAME_HEIGHT + _POINT_HEIGHT * fit_count)
    return min(_TALLEST_FIGURE, max(canvas.FIGURE_HEIGHT, needed))
