"""Estimates by year or by age, with 95% intervals, for one fit or several overlaid."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hmmcr.estimates.quantities import DERIVED, Quantity
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.graph.graph import Graph
from hmmcr.graph.series_expressions import derived_source
from hmmcr.plots import canvas, labelled_fits
from hmmcr.plots.canvas import DASHES, GREY, MARKERS, colour, literal
from hmmcr.plots.labelled_fits import AGE, YEAR, Curve, Fits, Names, graph_of
from hmmcr.support.errors import HmmcrError, listed, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Chosen = list[tuple[str, Any, Curve]]  # each with its fit's label and its fit
HEADROOM = 1.7  # an interval may stretch the axis this far above the highest estimate


def chosen(fits: dict[str, Any], curves_of: Callable[[Any], list[Curve]], names: list[str], what: str) -> Chosen:
    """A name picks the curve of that name or, if there is none, those of all its groups."""
    curves = {label: curves_of(fit) for label, fit in fits.items()}
    if not names:
        raise HmmcrError(f"{listed(fits)}: there is no {what} to plot.")
    found: Chosen = []
    for name in dict.fromkeys(names):
        matches = [
            (label, fits[label], curve)
            for label, own in curves.items()
            for curve in [each for each in own if each.name == name] or [each for each in own if each.stem == name]
        ]
        if not matches:
            known = dict.fromkeys(each.stem for own in curves.values() for each in own)
            raise unknown(listed(fits), what, name, known)
        found += matches
    return found


def draw_curves(ax: "Axes", curves: Chosen, labels: list[str], points: bool) -> None:
    """Colour tells fits apart if there are several, and otherwise names. With `points`, each value is marked."""
    names = list(dict.fromkeys(curve.name for *_, curve in curves))
    for number, (label, _, curve) in enumerate(curves):
        first, second = (labels.index(label), names.index(curve.name))[:: 1 if len(labels) > 1 else -1]
        legend = ": ".join([label] * (len(labels) > 1) + [curve.name] * (len(names) > 1))
        marked, ink, x = points and bool(curve.axis), colour(first), curve.x
        if marked and len(curves) <= 2:
            x = x + 0.22 * (number - (len(curves) - 1) / 2)
            ax.vlines(x, curve.lower, curve.upper, color=ink, linewidth=1, alpha=0.5)
        else:
            ax.fill_between(x, curve.lower, curve.upper, color=ink, linewidth=0, alpha=0.18 if len(curves) < 5 else 0.1)
        style: dict[str, Any] = {"marker": MARKERS[first % len(MARKERS)], "ms": 3.5} if marked else {}
        dashes = DASHES[(second if len(names) > 1 and len(labels) > 1 else 0 if points else first) % len(DASHES)]
        ax.plot(x, curve.estimate, color=ink, ls=dashes, lw=1.1 if marked else 1.7, label=literal(legend), **style)
    if any(curve.confounded for *_, curve in curves):
        note = "Confounded values are left out."
        ax.text(0.99, 0.02, note, transform=ax.transAxes, ha="right", size=8, style="italic")


def from_zero(ax: "Axes", estimates: list[Any], ceiling: float = np.inf) -> None:
    highest = max((np.max(each[np.isfinite(each)], initial=0) for each in estimates), default=0)
    top = min(ax.dataLim.y1 * 1.04, HEADROOM * highest) if highest > 0 else 1
    ax.set_ylim(0, ceiling * 1.02 if top > 0.7 * ceiling else top)


def axis_label(curves: Chosen, otherwise: str) -> str:
    _, fit, first = curves[0]
    if len({curve.stem for *_, curve in curves}) > 1:
        return otherwise
    name = first.name if len({curve.name for *_, curve in curves}) == 1 else first.stem
    return ": ".join(filter(None, [name, labelled_fits.about(fit, name)]))


def _rates(fits: dict[str, Any], names: list[str], what: str, axis: str, ax: "Axes | None") -> "Axes":
    def curves_of(fit: Any) -> list[Curve]:
        return [curve for curve in labelled_fits.estimate_curves(fit) if (curve.axis or YEAR) == axis]

    curves, ax = chosen(fits, curves_of, names, what), canvas.axes_or_new(ax)
    draw_curves(ax, curves, list(fits), points=True)
    kinds = {getattr(fit.model.parameters.get(curve.stem), "kind", None) for _, fit, curve in curves}
    estimates = [curve.estimate for *_, curve in curves]
    probability = kinds == {"probability"} or (axis == AGE and not any((each > 1).any() for each in estimates))
    if not any((each < 0).any() for each in estimates) and (probability or kinds <= {"number", "positive"}):
        from_zero(ax, estimates, 1 if probability else np.inf)
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
        if probability and min(np.nanmin(each, initial=1) for each in estimates) > 0.8:
            ax.set_ylim(min(0.8, max(0.5, ax.dataLim.y0 - 0.02)), 1.005)
    return canvas.finish(ax, axis, axis_label(curves, "Probability" if probability else "Value"))


def _varying(fit: Any) -> list[str]:
    stems = {curve.stem for curve in labelled_fits.estimate_curves(fit) if curve.axis == YEAR}
    return [name for name in fit.model.parameters if name in stems]


def sighting_names(fit: Any) -> list[str]:
    """The parameters of sighting that change with the year or, if none does, all of them."""
    of_sighting = graph_of(fit).sighting_parameters
    return [name for name in _varying(fit) if name in of_sighting] or sorted(of_sighting)


def varying_names(fit: Any) -> list[str]:
    """The other parameters that change with the year."""
    of_sighting = graph_of(fit).sighting_parameters
    return [name for name in _varying(fit) if name not in of_sighting]


def by_age_names(fit: Any) -> list[str]:
    return [curve.name for curve in labelled_fits.estimate_curves(fit) if curve.axis == AGE]


def rates(fits: Fits, names: Names = None, *, ax: "Axes | None" = None) -> "Axes":
    """Parameters or derived quantities by year; a constant is a level line. By default, the parameters that vary."""
    fits = labelled_fits.labelled(fits)
    wanted = labelled_fits.as_names(names) or labelled_fits.shared(map(varying_names, fits.values()))
    return _rates(fits, wanted, "rate" if wanted else "rate that varies by year", YEAR, ax)


def sighting(fits: Fits, names: Names = None, *, ax: "Axes | None" = None) -> "Axes":
    """The parameters of sighting by year. Years without a survey are left out."""
    fits = labelled_fits.labelled(fits)
    wanted = labelled_fits.as_names(names) or labelled_fits.shared(map(sighting_names, fits.values()))
    return _rates(fits, wanted, "sighting parameter", YEAR, ax)


def ogive(fits: Fits, names: Names = None, *, ax: "Axes | None" = None) -> "Axes":
    """Derived quantities that the model declares by age, such as the chance of maturing."""
    fits = labelled_fits.labelled(fits)
    return _rates(
        fits, labelled_fits.as_names(names) or labelled_fits.shared(map(by_age_names, fits.values())), "ogive", AGE, ax
    )


def _factors_in(graph: Graph, name: str) -> set[str]:
    """The parameters whose year factors a derived quantity reads."""
    found = set()
    for part in graph.written_out(derived_source(graph, name), name).walk():
        if part.kind == "call" and part.value == "factor":
            found.add(part.operands[0].value)
        elif part.kind != "call" and part.value in graph.model.derived:
            found |= _factors_in(graph, part.value)
    return found


def _effect_curves(fit: Any) -> list[Curve]:
    """Each random year effect, in units of its standard deviation."""
    if not isinstance(fit, Fit):
        return []
    uncertainty, found = uncertainty_of(fit), []
    for name, predictor in uncertainty.binding.parameters.predictors.items():
        if effect := predictor.random.get("year"):
            slots = effect.effects.reshape(-1).slots[uncertainty.binding.frame.covered].tolist()
            table = uncertainty.table({str(slot): Quantity(slot, "identity", DERIVED) for slot in slots})[0]
            columns = xr.Dataset({key: ("year", column) for key, column in table._asdict().items()})
            found.append(labelled_fits.curve_of(name, YEAR, fit.catalogue.years, columns))
    return found


def factor_names(fit: Any) -> list[str]:
    """Derived series of one year factor, then the other random year effects; those of sighting only if alone."""
    graph = graph_of(fit)
    series = [each.name for each in labelled_fits.estimate_curves(fit) if each.axis == YEAR]
    factors = {name: _factors_in(graph, name) for name in series if name in graph.model.derived}
    single = {name: read for name, read in factors.items() if len(read) == 1}
    effects = [each.name for each in _effect_curves(fit) if {each.name} not in single.values()]
    return [*single, *(name for name in effects if name not in graph.sighting_parameters)] or effects


def year_factors(fits: Fits, names: Names = None, *, ax: "Axes | None" = None) -> "Axes":
    """Standardised year effects: a parameter's random effect, or a series that the model derives from them."""

    def curves_of(fit: Any) -> list[Curve]:
        derived = [each for each in labelled_fits.estimate_curves(fit) if each.stem in fit.model.derived]
        return [each for each in derived if each.axis == YEAR] + _effect_curves(fit)

    fits = labelled_fits.labelled(fits)
    wanted = labelled_fits.as_names(names) or labelled_fits.shared(map(factor_names, fits.values()))
    curves, ax = chosen(fits, curves_of, wanted, "year factor"), canvas.axes_or_new(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    draw_curves(ax, curves, list(fits), points=True)
    subject = f": {wanted[0]}" * (len(wanted) == 1)
    return canvas.finish(ax, YEAR, f"Year factor (standard deviations){subject}")


def probability_names(fit: Any) -> list[str]:
    """The estimated probabilities that are the same in every year."""
    kinds = {name: parameter.kind for name, parameter in fit.model.parameters.items()}
    level = (each for each in labelled_fits.estimate_curves(fit) if not each.axis and np.isfinite(each.upper).any())
    return [each.name for each in level if kinds.get(each.stem) == "probability"]


def estimates(fits: Fits, names: Names = None, *, ax: "Axes | None" = None) -> "Axes":
    """Single estimates with their intervals, fit beside fit. By default the probabilities that do not vary by year."""

    def curves_of(fit: Any) -> list[Curve]:
        names = fit.estimates["name"].values.tolist()
        return [labelled_fits.curve_of(name, "", [0], fit.estimates, [row]) for row, name in enumerate(names)]

    fits, given = labelled_fits.labelled(fits), labelled_fits.as_names(names)
    curves = chosen(fits, curves_of, given or labelled_fits.shared(map(probability_names, fits.values())), "estimate")
    rows, ax = list(dict.fromkeys(curve.name for *_, curve in curves)), canvas.axes_or_new(ax)
    for number, label in enumerate(fits):
        own = [curve for each, _, curve in curves if each == label]
        y = np.array([rows.index(curve.name) for curve in own]) + 0.6 * (number - (len(fits) - 1) / 2) / len(fits)
        values, lower, upper = (np.ravel([curve[column] for curve in own]) for column in (3, 4, 5))
        ax.hlines(y, lower, upper, color=colour(number), linewidth=1.4)
        legend = literal(label) * (len(fits) > 1)
        ax.plot(values, y, MARKERS[number % len(MARKERS)], color=colour(number), markersize=4.5, label=legend)
    canvas.resize(ax, canvas.SIZE[0], min(30, max(canvas.SIZE[1], 1 + len(rows) * (0.15 + 0.08 * len(fits)))))
    ax.set_yticks(range(len(rows)), map(literal, rows))
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return canvas.finish(ax, f"{'Estimate' if given else 'Probability'}, with 95% interval", "Parameter", whole=False)
