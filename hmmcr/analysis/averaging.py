"""Estimates averaged over models."""

import attrs
import numpy as np
import xarray as xr

from hmmcr.analysis.fit import Fit
from hmmcr.analysis.intervals import BOUNDARY, CONFOUNDED, FIXED, NO_INFORMATION
from hmmcr.analysis.matching import Key, matched
from hmmcr.analysis.results import Rows, Shown, as_rows, with_ends
from hmmcr.analysis.summaries import rows_of
from hmmcr.inference.optimum import Z
from hmmcr.likelihood.coordinates import from_link, to_link
from hmmcr.likelihood.terms import Array

SOME_MODELS = "some models"
NEGLIGIBLE = 0.01  # a share of the weight
Cell = tuple[float, float, str]  # estimate, se and note


@attrs.frozen(eq=False, repr=False)
class Averaged(Shown):
    """What `hmmcr.average` gives. docs/selection.md explains the columns."""

    ranking: xr.Dataset
    estimates: xr.Dataset
    abundance: xr.Dataset | None

    def _sections(self) -> tuple[list[str], list[Rows]]:
        return [], [as_rows(self.ranking), *with_ends(self.estimates, self.abundance)]


def averaged(fits: list[Fit], ranking: xr.Dataset, overdispersion: float) -> Averaged:
    """The fits are in the order of the ranking."""
    weights, numbers = ranking["weight"].values, [fit.abundance for fit in fits if fit.abundance is not None]
    estimates = _table([fit.estimates for fit in fits], weights, overdispersion)
    return Averaged(ranking, estimates, _table(numbers, weights, overdispersion) if numbers else None)


def _cells(table: xr.Dataset) -> dict[Key, Cell]:
    return {(row[0], row[1] if "year" in table.dims else None): (row[-5], row[-4], row[-1]) for row in rows_of(table)}


def _table(tables: list[xr.Dataset], weights: Array, overdispersion: float) -> xr.Dataset:
    by_year = "year" in tables[0].dims
    links = {
        name: "log" if by_year else str(table["link"].values[row])
        for table in tables
        for row, name in enumerate(table["name"].values.tolist())
    }
    years, cells = tables[0]["year"].values.tolist() if by_year else [None], [_cells(table) for table in tables]
    absent = (np.nan, np.nan, SOME_MODELS)
    rows = [
        _average([matched(each, name, year, absent) for each in cells], weights, link, overdispersion)
        for name, link in links.items()
        for year in years
    ]
    columns = zip(("estimate", "se", "lower", "upper", "note", "weight"), zip(*rows, strict=True), strict=True)
    table = xr.Dataset(
        {key: (("name", "year"), np.reshape(column, (len(links), -1))) for key, column in columns},
        {"name": list(links)},
    )
    return table.assign_coords(year=years) if by_year else table.squeeze("year")


def _average(cells: list[Cell], weights: Array, link: str, overdispersion: float) -> tuple[float | str, ...]:
    """Over the models that can estimate the value. The variance is that within models plus that between them."""
    values, errors, notes = (np.array(column) for column in zip(*cells, strict=True))
    usable = ~np.isin(notes, [SOME_MODELS, CONFOUNDED, NO_INFORMATION])
    share = float(weights[usable].sum())
    if not share:
        return np.nan, np.nan, np.nan, np.nan, str(notes[~usable][0]), 0.0
    values, errors, notes, weights = values[usable], errors[usable], notes[usable], weights[usable] / share
    mean = float(weights @ values)
    if (notes == FIXED).all() and np.ptp(values) == 0:
        return float(values[0]), np.nan, np.nan, np.nan, FIXED, share
    if weights[notes == BOUNDARY].sum() > NEGLIGIBLE:
        return mean, np.nan, np.nan, np.nan, BOUNDARY, share
    se = float(np.sqrt(weights @ (overdispersion * np.nan_to_num(errors) ** 2 + (values - mean) ** 2)))
    slope = {"logit": mean * (1 - mean), "log": mean}.get(link, 1.0)
    link, slope = (link, slope) if slope > 0 else ("identity", 1.0)
    lower, upper = from_link(link, to_link(link, mean) + np.array([-Z, Z]) * se / slope)
    return mean, se, float(lower), float(upper), SOME_MODELS if share < 1 - NEGLIGIBLE else "", share
