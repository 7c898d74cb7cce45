"""Tables of estimates averaged over models. Values are matched by what they are, and never by how they are printed.

Throughout, the fits come in the order of their ranking, best first.
"""

from collections.abc import Callable, Sequence
from functools import partial

import attrs
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hmmcr.estimates.prediction import Estimate, Predictions
from hmmcr.estimates.quantities import series_identities
from hmmcr.estimates.result_tables import Rows, Shown, as_rows
from hmmcr.fitting.fitted_model import Fit, estimator_of, realised_rows, uncertainty_of
from hmmcr.graph.identities import Identity, distinct_names
from hmmcr.selection.averaged_rows import rows_to_average
from hmmcr.selection.weighted_estimates import ModelAverager, WeightedEstimate


@attrs.frozen(eq=False, repr=False)
class Averaged(Shown):
    """Estimates averaged over models, as `hmmcr.average` gives them.

    Attributes
    ----------
    ranking : xarray.Dataset
        The models and their weights, as `hmmcr.select` gives them.
    estimates : xarray.Dataset
        By `name`: `estimate`, `se`, the 95% limits `lower` and `upper`, `note`, and `weight`, which is the total weight
        of the models that can estimate the value. Where that is under 0.99, the note is "some models". Where models
        with over 1% of it have the value on a boundary, the note is "boundary" and there is no error.
    abundance : xarray.Dataset or None
        The same variables for the expected numbers of animals, by `name` and `year`. None under the conditional
        likelihood.
    realised : xarray.Dataset or None
        The same for the animals alive, given the catalogue. These intervals keep the skew of the models' own.
    """

    ranking: xr.Dataset
    estimates: xr.Dataset
    abundance: xr.Dataset | None
    realised: xr.Dataset | None
    _fits: list[Fit]
    _overdispersion: float

    def predict(self, name: str, /, **levels: ArrayLike) -> xr.Dataset:
        """A value at chosen levels or covariate values: each model predicts it, and the predictions are averaged.

        Parameters
        ----------
        name : str
            A parameter or derived quantity, such as "phi".
        **levels
            One value, or a list of values, for each variable, such as ``year=2003`` or ``mass=[20, 30]``. A factor that
            is left out, and that the value varies with in any model, is given at all its levels.

        Returns
        -------
        xarray.Dataset
            `estimate`, `se`, `lower`, `upper` and `note`, with a dimension for each variable that has several values.
        """
        predictions = averaged_predictions(self._fits, self.ranking, self._overdispersion)
        return predictions.on_grid(name, levels)

    def _sections(self) -> tuple[list[str], list[Rows]]:
        tables = [as_rows(self.ranking)]
        if self.realised is not None:
            title = "realised (present)" if self.abundance is None else "realised (alive)"
            tables.append(_first_and_last_years(title, self.realised))
        tables.append(as_rows(self.estimates))
        if self.abundance is not None:
            tables.append(_first_and_last_years("abundance (expected)", self.abundance))
        return [], tables


def _first_and_last_years(heading: str, numbers: xr.Dataset) -> Rows:
    """The two ends of each series, with `heading` over the column of names."""
    ends = sorted({0, numbers.sizes["year"] - 1})
    header, rows = as_rows(numbers.isel(year=ends))
    return [heading, *header[1:]], rows


def averaged_predictions(fits: list[Fit], ranking: xr.Dataset, overdispersion: float) -> Predictions:
    """What predicts any value from every fit, and averages the results."""
    averager = ModelAverager(ranking["weight"].values, overdispersion)

    def combine(estimates: list[Estimate | None], link: str) -> Estimate:
        return averager.average(estimates, link).average

    return Predictions([estimator_of(fit) for fit in fits], combine)


def averaged(fits: list[Fit], ranking: xr.Dataset, overdispersion: float) -> Averaged:
    """All the tables of the fits, averaged with the weights of the ranking."""
    averager = ModelAverager(ranking["weight"].values, overdispersion)
    abundance = None
    realised = None
    years = fits[0].catalogue.years.tolist()
    if fits[0].abundance is not None:
        expected_by_fit = [_series_by_identity(fit, fit.abundance) for fit in fits]
        abundance = _averaged_numbers(expected_by_fit, years, partial(averager.average, link="log"))
    if fits[0].realised is not None:
        realised_by_fit = [_series_by_identity(fit, fit.realised) for fit in fits]
        realised = _averaged_numbers(realised_by_fit, years, averager.average_realised)
    return Averaged(
        ranking=ranking,
        estimates=_averaged_estimates(fits, averager),
        abundance=abundance,
        realised=realised,
        fits=fits,
        overdispersion=overdispersion,
    )


def _averaged_estimates(fits: list[Fit], averager: ModelAverager) -> xr.Dataset:
    """By name: the parameters and derived quantities, then those of the animals alive."""
    names, links = rows_to_average(fits)
    # Each model predicts each row, so its constant phi stands for every phi[YEAR] of another.
    predicted_by_fit = []
    for fit in fits:
        estimator = estimator_of(fit)
        predicted_by_fit.append(estimator.estimates(estimator.lookup.find(names)))

    averages = []
    for identity in names:
        estimates = [predicted.get(identity) for predicted in predicted_by_fit]
        averages.append(averager.average(estimates, links[identity.name]))

    realised_by_fit = [realised_rows(fit) for fit in fits]
    realised_names: list[str] = []
    for realised in realised_by_fit:
        realised_names += [name for name in realised if name not in realised_names]
    for name in realised_names:
        averages.append(averager.average_realised([realised.get(name) for realised in realised_by_fit]))

    return _as_dataset(averages, [*distinct_names(names).values(), *realised_names]).squeeze("year")


@attrs.frozen
class _YearlyNumbers:
    """One row of a fit's abundance: its printed name, and its estimate in each year."""

    name: str
    by_year: list[Estimate]


def _series_by_identity(fit: Fit, numbers: xr.Dataset | None) -> dict[Identity, _YearlyNumbers]:
    """A fit's table of numbers by name and year, keyed so that a group's series can be matched with another fit's."""
    assert numbers is not None  # comparable fits have the same likelihood, so all count animals if one does
    group_identities = series_identities(uncertainty_of(fit).binding)
    columns = [numbers[field].values.tolist() for field in Estimate._fields]  # each (name, year)
    series = {}
    for name, *fields_by_year in zip(numbers["name"].values.tolist(), *columns, strict=True):
        identity = group_identities.get(name, Identity(name))
        by_year = [Estimate(*fields) for fields in zip(*fields_by_year, strict=True)]
        series[identity] = _YearlyNumbers(name, by_year)
    return series


def _averaged_numbers(
    series_by_fit: list[dict[Identity, _YearlyNumbers]],
    years: list[int],
    average: Callable[[Sequence[Estimate | None]], WeightedEstimate],
) -> xr.Dataset:
    """By name and year: every series of animals that any of the fits has."""
    names: dict[Identity, str] = {}
    for series in series_by_fit:
        for identity, numbers in series.items():
            names.setdefault(identity, numbers.name)

    averages = []
    for identity in names:
        matches = [series.get(identity) for series in series_by_fit]
        for year in range(len(years)):
            averages.append(average([None if numbers is None else numbers.by_year[year] for numbers in matches]))
    return _as_dataset(averages, list(distinct_names(names).values())).assign_coords(year=years)


def _as_dataset(averages: list[WeightedEstimate], names: list[str]) -> xr.Dataset:
    """By name and year, from averages that run through all the years of one name before the next."""
    columns = {}
    for field in Estimate._fields:
        columns[field] = [getattr(row.average, field) for row in averages]
    columns["weight"] = [row.weight for row in averages]
    variables = {key: (("name", "year"), np.reshape(column, (len(names), -1))) for key, column in columns.items()}
    return xr.Dataset(variables, coords={"name": names})
