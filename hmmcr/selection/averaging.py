"""Estimates averaged over models. Values are matched by what they are, and never by how they are printed."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np
import xarray as xr

from hmmcr.estimates.intervals import BOUNDARY, CONFOUNDED, FIXED, NO_INFORMATION
from hmmcr.estimates.prediction import Estimate, Predictions
from hmmcr.estimates.quantities import series_identities
from hmmcr.estimates.result_tables import Rows, Shown, as_rows
from hmmcr.fitting.fitted_model import Fit, estimator_of, realised_rows, uncertainty_of
from hmmcr.graph.identities import Identity, distinct_names
from hmmcr.inference.multistart import Z
from hmmcr.parameters.coordinates import from_link, to_link
from hmmcr.support.errors import warn
from hmmcr.tape.terms import Array

SOME_MODELS = "some models"
NEGLIGIBLE = 0.01  # a share of the weight
MOST_CROSSED = 2000  # rows for one parameter; nobody reads more, and `predict` gives any of them


@attrs.frozen(eq=False, repr=False)
class Averaged(Shown):
    """What `hmmcr.average` gives. docs/selection.md explains the columns."""

    ranking: xr.Dataset
    estimates: xr.Dataset
    abundance: xr.Dataset | None
    realised: xr.Dataset | None
    _fits: list[Fit]
    _overdispersion: float

    def predict(self, name: str, /, **levels: Any) -> xr.Dataset:
        """As `Fit.predict`: each model predicts the value, and those predictions are averaged."""
        return averaged_predictions(self._fits, self.ranking, self._overdispersion).on_grid(name, levels)

    def _sections(self) -> tuple[list[str], list[Rows]]:
        tables = [as_rows(self.ranking), as_rows(self.estimates)]
        for place, heading, table in (
            (1, "realised (alive)", self.realised),
            (3, "abundance (expected)", self.abundance),
        ):
            if table is not None:
                header, rows = as_rows(table.isel(year=sorted({0, table.sizes["year"] - 1})))
                tables.insert(place, ([heading, *header[1:]], rows))
        return [], tables


def averaged_predictions(fits: list[Fit], ranking: xr.Dataset, overdispersion: float) -> Predictions:
    """The fits are in the order of the ranking."""
    combine = partial(_average, ranking["weight"].values, overdispersion)
    return Predictions(list(map(estimator_of, fits)), lambda estimates, link: combine(estimates, link)[0])


def averaged(fits: list[Fit], ranking: xr.Dataset, overdispersion: float) -> Averaged:
    """The fits are in the order of the ranking."""
    weights = ranking["weight"].values
    abundance = realised = None
    if fits[0].abundance is not None:
        abundance = _numbers(
            fits, [fit.abundance for fit in fits], partial(_average, weights, overdispersion, link="log")
        )
        realised = _numbers(fits, [fit.realised for fit in fits], partial(_average_of_counts, weights, overdispersion))
    return Averaged(ranking, _estimates(fits, weights, overdispersion), abundance, realised, fits, overdispersion)


def _average_of_counts(
    weights: Array, overdispersion: float, estimates: list[Estimate | None]
) -> tuple[Estimate, float]:
    """The members' limits are averaged, and stretched for the differences between them, so their skew is kept.

    No limit is below every member's, and so none is below the animals known to be alive.
    """
    usual, share = _average(weights, overdispersion, estimates, "identity")
    members = [(weight, each) for weight, each in zip(weights, estimates, strict=True) if each and not each.note]
    if not members or not share:
        return usual, share
    own, table = np.array([weight for weight, _ in members]) / share, np.array([each[:4] for _, each in members])
    within = np.sqrt(own @ table[:, 1] ** 2)
    arms = own @ (table[:, 2:] - table[:, :1])
    added = Z * np.sqrt(max(usual.se**2 - within**2, 0))
    lower, upper = usual.estimate + np.hypot(arms, added) * [-1, 1]
    return usual._replace(lower=float(max(lower, table[:, 2].min())), upper=float(upper)), share


def _estimates(fits: list[Fit], weights: Array, overdispersion: float) -> xr.Dataset:
    names, links = _rows_to_average(fits)
    estimators = map(estimator_of, fits)
    by_fit = [estimator.estimates(estimator.lookup.find(names)) for estimator in estimators]
    rows = [
        _average(weights, overdispersion, [each.get(identity) for each in by_fit], links[identity.name])
        for identity in names
    ]
    printed = list(distinct_names(names).values())
    counted = [realised_rows(fit) for fit in fits]
    for name in dict.fromkeys(name for each in counted for name in each):
        printed.append(name)
        rows.append(_average_of_counts(weights, overdispersion, [each.get(name) for each in counted]))
    return _table(rows, printed).squeeze("year")


def _rows_to_average(fits: list[Fit]) -> tuple[dict[Identity, str], dict[str, str]]:
    """Every model's rows with their names, then the rows that cross them; and each value's link."""
    names: dict[Identity, str] = {}
    links: dict[str, str] = {}
    finest: dict[str, list[list[Identity]]] = defaultdict(list)
    for fit in fits:
        own: dict[str, list[Identity]] = defaultdict(list)
        for name, quantity in uncertainty_of(fit).lookup.rows.items():
            identity = quantity.identity
            if identity.name in fit.model.parameters:
                own[identity.name].append(identity)
            elif ":" in identity.name and identity.name in links:
                continue  # a coefficient keeps the meaning that it has in the best model with it
            names.setdefault(identity, name)
            links.setdefault(identity.name, quantity.link)
        for parameter, identities in own.items():
            most = max(len(each.at) for each in identities)
            finest[parameter].append([each for each in identities if len(each.at) == most])

    for parameter, tables in finest.items():
        for identity in _crossed(parameter, tables):
            names.setdefault(identity, _printed(identity))
    return names, links


def _crossed(parameter: str, tables: list[list[Identity]]) -> list[Identity]:
    """Where one model varies by group and another by year, the rows by both, which every model has a value for."""
    crossed = tables[0]
    for table in tables[1:]:
        common = crossed[0].at.keys() & table[0].at.keys() if crossed else set()
        partners = defaultdict(list)
        for identity in table:
            partners[identity.only(common)].append(identity)
        crossed = [one.with_levels(other.at) for one in crossed for other in partners[one.only(common)]]
        if len(crossed) > MOST_CROSSED:
            warn(f"The models give {parameter} too many combinations to list. Use predict for its average over all.")
            return []
    return crossed


def _printed(identity: Identity) -> str:
    """As a fit would print it: stage before to, the year last, and other numbers with their variables."""
    turns = {"stage": -2, "to": -1, "year": 1}
    parts = []
    for dimension in sorted(identity.at, key=lambda dimension: turns.get(dimension, 0)):
        part = identity.only({dimension}).spelt_out().removeprefix(identity.name)[1:-1]
        is_bare = dimension == "year" or isinstance(identity.at[dimension], str)
        parts.append(part.partition("=")[2] if is_bare else part)
    return f"{identity.name}[{','.join(parts)}]" if parts else identity.name


def _numbers(
    fits: list[Fit], tables: list[xr.Dataset | None], combine: Callable[[list[Estimate | None]], tuple[Estimate, float]]
) -> xr.Dataset:
    years = fits[0].catalogue.years.tolist()
    names: dict[Identity, str] = {}
    by_fit = []
    for fit, table in zip(fits, tables, strict=True):
        assert table is not None
        of_groups, series = series_identities(uncertainty_of(fit).binding), {}
        columns = (table[key].values.tolist() for key in Estimate._fields)
        for name, *values in zip(table["name"].values.tolist(), *columns, strict=True):
            identity = of_groups.get(name, Identity(name))
            names.setdefault(identity, name)
            series[identity] = list(map(Estimate, *values))
        by_fit.append(series)
    rows = [
        combine([each[identity][k] if identity in each else None for each in by_fit])
        for identity in names
        for k in range(len(years))
    ]
    return _table(rows, list(distinct_names(names).values())).assign_coords(year=years)


def _table(rows: list[tuple[Estimate, float]], names: list[str]) -> xr.Dataset:
    columns = zip(
        (*Estimate._fields, "weight"), zip(*((*each, share) for each, share in rows), strict=True), strict=True
    )
    return xr.Dataset(
        {key: (("name", "year"), np.reshape(column, (len(names), -1))) for key, column in columns}, {"name": names}
    )


def _average(
    weights: Array, overdispersion: float, estimates: list[Estimate | None], link: str
) -> tuple[Estimate, float]:
    """Over the models that can estimate the value, with their share of the weight.

    The variance is that within models plus that between them.
    """
    given = [each or Estimate(note=SOME_MODELS) for each in estimates]
    values, errors, _, _, notes = (np.array(column) for column in zip(*given, strict=True))
    usable = ~np.isin(notes, [SOME_MODELS, CONFOUNDED, NO_INFORMATION])
    share = float(weights[usable].sum())
    if not share:
        return Estimate(note=str(notes[~usable][0])), 0.0

    values, errors, notes, weights = values[usable], errors[usable], notes[usable], weights[usable] / share
    mean = float(weights @ values)
    if (notes == FIXED).all() and np.ptp(values) == 0:
        return Estimate(float(values[0]), note=FIXED), share
    if weights[notes == BOUNDARY].sum() > NEGLIGIBLE:
        return Estimate(mean, note=BOUNDARY), share

    se = float(np.sqrt(weights @ (overdispersion * np.nan_to_num(errors) ** 2 + (values - mean) ** 2)))
    slope = {"logit": mean * (1 - mean), "log": mean}.get(link, 1.0)
    link, slope = (link, slope) if slope > 0 else ("identity", 1.0)
    lower, upper = from_link(link, to_link(link, mean) + np.array([-Z, Z]) * se / slope)
    return Estimate(mean, se, float(lower), float(upper), SOME_MODELS if share < 1 - NEGLIGIBLE else ""), share
