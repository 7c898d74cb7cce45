"""Rates by year or by age, with 95% intervals, for one fit or several overlaid."""

from typing import TYPE_CHECKING

import numpy as np

from hmmcr.plots import canvas
from hmmcr.plots.fitted_curves import AGE, YEAR, Curve, estimate_curves
from hmmcr.plots.labelled_fits import FitLike, Fits, FitsByLabel, Names, graph_of, labelled, names_or_default
from hmmcr.plots.overlays import LabelledCurve, axis_label, draw_curves, pick_curves, start_at_zero
from hmmcr.tape.terms import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def rates(fits: Fits, names: Names = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot parameters or derived quantities by year, with 95% intervals.

    Values are on the natural scale, as MARK's real parameters are. A constant is a level line. Confounded values, such
    as the last survival of a fully time-dependent model, are left out, and the plot says so.

    Parameters
    ----------
    fits : Fit, Posterior, list or dict
        A fit or a posterior, a list of them, or a mapping from labels to them. Several are drawn in different colours.
        Those in a list are labelled by their catalogues, or else by their models.
    names : str or list of str, optional
        Whole parameters or derived quantities (``"phi"``), or single groups of them (``"phi[F]"``). By default, the
        parameters that vary by year, other than those of sighting.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> fit = hmmcr.fit("cjs", catalogue, formulas={"phi": "year"})
    >>> hmmcr.plots.rates(fit).get_ylabel()
    'phi: apparent survival'
    """
    by_label = labelled(fits)
    wanted = names_or_default(names, by_label, varying_names)
    what = "rate" if wanted else "rate that varies by year"
    return _plot_rates(by_label, wanted, what, YEAR, ax)


def sighting(fits: Fits, names: Names = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the parameters of sighting (MARK's p) by year, with 95% intervals.

    Years without a survey and confounded values are left out. A constant is a level line.

    Parameters
    ----------
    fits : Fit, Posterior, list or dict
        A fit or a posterior, a list of them, or a mapping from labels to them. Several are drawn in different colours.
        Those in a list are labelled by their catalogues, or else by their models.
    names : str or list of str, optional
        Whole parameters (``"p"``), or single groups of them (``"p[F]"``). By default, the parameters of sighting that
        vary by year or, if none does, all of them.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> fits = {"constant": hmmcr.fit("cjs", catalogue), "yearly": hmmcr.fit("cjs", catalogue, formulas={"p": "year"})}
    >>> [line.get_label() for line in hmmcr.plots.sighting(fits).lines]
    ['constant', 'yearly']
    """
    by_label = labelled(fits)
    wanted = names_or_default(names, by_label, sighting_names)
    return _plot_rates(by_label, wanted, "sighting parameter", YEAR, ax)


def ogive(fits: Fits, names: Names = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot quantities that the model derives by age, such as the chance of maturing, with 95% intervals.

    Parameters
    ----------
    fits : Fit, Posterior, list or dict
        A fit or a posterior, a list of them, or a mapping from labels to them. Several are drawn in different colours.
        Those in a list are labelled by their catalogues, or else by their models.
    names : str or list of str, optional
        Derived quantities that the model declares ``by`` a stage with ages. By default, all of them.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> model = hmmcr.Model(
    ...     parameters={"phi": hmmcr.Parameter(), "p": hmmcr.Parameter()},
    ...     stages={"bird": hmmcr.Stage(ages=(0, 3), survival="phi", sighting="p")},
    ...     events={"seen": hmmcr.Event(code="1")},
    ...     transitions={"bird[0:2]": {"bird[age + 1]": 1}, "bird[3]": {"bird[3]": 1}},
    ...     first_capture={"bird[0]": 1},
    ...     derived={"reaching": hmmcr.Derived(value="phi ** age", by="bird", about="chance of living to this age")},
    ... )
    >>> fit = hmmcr.fit(model, hmmcr.simulate(model, {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1))
    >>> hmmcr.plots.ogive(fit).get_ylabel()
    'reaching: chance of living to this age'
    """
    by_label = labelled(fits)
    wanted = names_or_default(names, by_label, by_age_names)
    return _plot_rates(by_label, wanted, "ogive", AGE, ax)


def sighting_names(fit: FitLike) -> list[str]:
    """The parameters of sighting that change with the year or, if none does, all of them."""
    of_sighting = graph_of(fit).sighting_parameters
    yearly = [name for name in _yearly_parameters(fit) if name in of_sighting]
    return yearly or sorted(of_sighting)


def varying_names(fit: FitLike) -> list[str]:
    """The parameters that change with the year, other than those of sighting."""
    of_sighting = graph_of(fit).sighting_parameters
    return [name for name in _yearly_parameters(fit) if name not in of_sighting]


def by_age_names(fit: FitLike) -> list[str]:
    """The derived quantities that the model declares by age."""
    return [curve.name for curve in estimate_curves(fit) if curve.axis == AGE]


def _yearly_parameters(fit: FitLike) -> list[str]:
    yearly_stems = {curve.stem for curve in estimate_curves(fit) if curve.axis == YEAR}
    return [name for name in fit.model.parameters if name in yearly_stems]


def _plot_rates(fits: FitsByLabel, names: list[str], what: str, axis: str, ax: "Axes | None") -> "Axes":
    """Draw the named curves along YEAR or AGE, on a y axis that suits their kind."""

    def curves_of(fit: FitLike) -> list[Curve]:
        if axis == AGE:
            return [curve for curve in estimate_curves(fit) if curve.axis == AGE]
        return [curve for curve in estimate_curves(fit) if curve.axis != AGE]  # constants are drawn along the years

    curves = pick_curves(fits, curves_of, names, what)
    ax = canvas.axes_or_new(ax)
    draw_curves(ax, curves, list(fits), mark_values=True)

    kinds = _parameter_kinds(fits, curves)
    estimates = [curve.estimate for _, curve in curves]
    any_negative = any((values < 0).any() for values in estimates)
    any_above_one = any((values > 1).any() for values in estimates)
    # An ogive is derived, and so has no declared kind.
    are_probabilities = kinds == {"probability"} or (axis == AGE and not any_above_one)
    if not any_negative:
        if are_probabilities:
            _scale_for_probabilities(ax, estimates)
        elif kinds <= {"number", "positive"}:
            _scale_from_zero(ax, estimates)
    quantity = "Probability" if are_probabilities else "Value"
    return canvas.finish(ax, axis, axis_label(fits, curves, quantity))


def _parameter_kinds(fits: FitsByLabel, curves: list[LabelledCurve]) -> set[str | None]:
    """The declared kinds of the curves' parameters, with None for a derived quantity."""
    kinds: set[str | None] = set()
    for label, curve in curves:
        parameter = fits[label].model.parameters.get(curve.stem)
        kinds.add(None if parameter is None else parameter.kind)
    return kinds


_FOOT_MARGIN = 0.02  # of the axis, below the lowest thing drawn, so that a marker there shows whole


def _scale_from_zero(ax: "Axes", estimates: list[Array], ceiling: float = np.inf) -> None:
    start_at_zero(ax, estimates, ceiling)
    _, top = ax.get_ylim()
    ax.set_ylim(bottom=-_FOOT_MARGIN * top)


# Probabilities that are all above this, as adult survivals are, would look level on an axis from 0 to 1. They get a
# close-up, which takes in their intervals down to its floor.
_HIGH_PROBABILITY = 0.8
_CLOSE_UP_FLOOR = 0.5
_CLOSE_UP_TOP = 1.005


def _scale_for_probabilities(ax: "Axes", estimates: list[Array]) -> None:
    _scale_from_zero(ax, estimates, ceiling=1)
    lowest = min(np.nanmin(values, initial=1) for values in estimates)
    if lowest > _HIGH_PROBABILITY:
        below_intervals = max(_CLOSE_UP_FLOOR, ax.dataLim.y0 - _FOOT_MARGIN)
        ax.set_ylim(min(_HIGH_PROBABILITY, below_intervals), _CLOSE_UP_TOP)
