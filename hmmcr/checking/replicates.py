"""What studies and bootstraps share: simulate a catalogue, fit it, set the fit beside the truth, and gather many."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypedDict

import attrs
import numpy as np
import xarray as xr

from hmmcr.checking.true_values import NameAndYear, actual_values, true_values
from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.result_tables import Rows, Shown, with_ends
from hmmcr.fitting.fit_summaries import COLUMNS, without_ages
from hmmcr.fitting.fitted_model import Fit, finish, tables_so_far, uncertainty_of
from hmmcr.fitting.settings import SIMULATED
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.simulation.same_design import simulate_like
from hmmcr.simulation.surveys import Simulated, with_new_random_effects
from hmmcr.support.errors import HmmcrError, collecting_warnings, warn
from hmmcr.support.executors import Outcome
from hmmcr.tape.terms import Array

# What simulates one catalogue, and gives with it the dynamics that it came from.
Source = Callable[[np.random.Generator], tuple[Dynamics, Simulated]]

# What a replicate says of one value. `actual` is `truth` with the simulated animals in place of their expected numbers.
FIELDS = ("truth", "actual", *COLUMNS)
MISSING_FIELDS = tuple("" if field == "note" else np.nan for field in FIELDS)
# By name, the `FIELDS` for each year. An estimate has just one such list.
FieldsByName = dict[str, list[list[Any]]]


class ReplicateResult(TypedDict):
    """One replicate in plain values, as a record on disk holds it."""

    converged: bool
    estimates: FieldsByName
    abundance: FieldsByName
    years: list[int]


def like_fit(fit: Fit, rng: np.random.Generator) -> tuple[Dynamics, Simulated]:
    """A catalogue with the fit's design, at its estimates, with the random effects drawn afresh."""
    uncertainty = uncertainty_of(copy.copy(fit))  # a binding of its own, since threads cannot share a tape
    point = with_new_random_effects(uncertainty.binding, uncertainty.point, rng)
    return uncertainty.binding, simulate_like(uncertainty.binding, point, rng)


def replicate(source: Source, fitter: Callable[[Catalogue], Fit], seed: int, number: int) -> ReplicateResult:
    """Simulate and fit one catalogue. It depends on the seed and its number alone, so can run anywhere."""
    dynamics, simulated = source(np.random.default_rng([seed, number]))
    fit = fitter(simulated.catalogue)
    if fit.settings.errors == SIMULATED:
        with collecting_warnings():  # they are kept in the fit
            finish([fit])
    estimates, abundance = tables_so_far(fit)
    for message in fit.warnings:
        warn(message)

    truth = true_values(fit, dynamics, simulated.point)
    actual = actual_values(fit, dynamics, simulated)
    result = ReplicateResult(
        converged=fit.converged, estimates=_beside_truth(estimates, [None], truth, actual), abundance={}, years=[]
    )
    if abundance is not None:
        result["years"] = abundance["year"].values.tolist()
        result["abundance"] = _beside_truth(without_ages(abundance, fit.model), result["years"], truth, actual)
    return result


def _beside_truth(
    table: xr.Dataset, years: Sequence[int | None], truth: dict[NameAndYear, float], actual: dict[NameAndYear, float]
) -> FieldsByName:
    """A table of a fit, with the true and actual values put before its own columns."""
    names = table["name"].values.tolist()
    columns = [table[key].values.reshape(len(names), -1).tolist() for key in COLUMNS]  # each (name, year)
    fields: FieldsByName = {}
    for name, *columns_by_year in zip(names, *columns, strict=True):
        fields[name] = []
        for year, *fitted in zip(years, *columns_by_year, strict=True):
            fields[name].append([truth.get((name, year), np.nan), actual.get((name, year), np.nan), *fitted])
    return fields


class Replicates(NamedTuple):
    """Every replicate of a study or a bootstrap. One that failed keeps its place, with missing values.

    Attributes
    ----------
    estimates : xarray.Dataset
        By `replicate` and `name`: the `truth`; the `actual` value, which has the simulated animals in place of their
        expected numbers; and the fit's `estimate`, `se`, `lower`, `upper` and `note`.
    abundance : xarray.Dataset or None
        The same for numbers of animals, by `replicate`, `name` and `year`.
    converged : numpy.ndarray
        Whether each replicate's fit converged.
    failures : dict
        By number, the error of each replicate that raised one.
    """

    estimates: xr.Dataset
    abundance: xr.Dataset | None
    converged: Array
    failures: dict[int, str]


def gathered(outcomes: list[Outcome]) -> Replicates:
    """The outcomes of `replicate` as tables, with a warning of any that failed or did not converge."""
    failures = {number: outcome.error for number, outcome in enumerate(outcomes) if outcome.error is not None}
    if len(failures) == len(outcomes):
        raise HmmcrError(f"Every replicate failed. The first: {failures[0]}")
    failed = ReplicateResult(converged=False, estimates={}, abundance={}, years=[])
    results: list[ReplicateResult] = [failed if outcome.value is None else outcome.value for outcome in outcomes]

    converged = np.array([result["converged"] for result in results], bool)
    if not converged.all():
        warn(_unusable_in_words(converged, failures))

    estimates = _stacked([result["estimates"] for result in results], n_years=1).squeeze("year")
    years = next(result["years"] for result in results if result is not failed)
    abundance = None
    if years:
        abundance = _stacked([result["abundance"] for result in results], len(years)).assign_coords(year=years)
    return Replicates(estimates=estimates, abundance=abundance, converged=converged, failures=failures)


def _unusable_in_words(converged: Array, failures: dict[int, str]) -> str:
    n_not_converged = (~converged).sum() - len(failures)
    message = (
        f"Of {len(converged)} replicates, {len(failures)} failed and {n_not_converged} did not converge; the figures "
        "are from the others."
    )
    if failures:
        message += f" The first failure: {failures[min(failures)]}"
    return message


def _stacked(by_replicate: list[FieldsByName], n_years: int) -> xr.Dataset:
    """Each field by replicate, name and year, over the names that any replicate has."""
    names: dict[str, None] = {}  # an ordered set
    for fields in by_replicate:
        names |= dict.fromkeys(fields)
    missing = [MISSING_FIELDS] * n_years
    nested = []
    for fields in by_replicate:
        nested.append([fields.get(name, missing) for name in names])
    cells = np.array(nested, object)  # (replicate, name, year, field)

    variables = {}
    for position, field in enumerate(FIELDS):
        values = cells[..., position].astype(str if field == "note" else float)
        variables[field] = (("replicate", "name", "year"), values)
    return xr.Dataset(variables, coords={"replicate": np.arange(len(by_replicate)), "name": list(names)})


@attrs.frozen(eq=False, repr=False)
class Replicated(Shown):
    """The summary of many simulated catalogues, as `hmmcr.study` and `hmmcr.bootstrap` give it.

    Attributes
    ----------
    estimates : xarray.Dataset
        By `name`, over the replicates that converged, and without confounded estimates.

        From a bootstrap: the fit's own `estimate` and `note`; the standard deviation of the replicates as `se`; their
        2.5% and 97.5% points as `lower` and `upper`; and how many `replicates` those rest on.

        From a study:

        - `truth`, `mean`: the mean true value, and the mean estimate.
        - `bias`, `bias_se`: the mean error, and its Monte Carlo standard error.
        - `sd`, `se`: the standard deviation of the errors, and the median standard error that the fits reported.
        - `coverage`: the share of 95% intervals that hold the truth, which for abundance is the expected number.
        - `actual_coverage`: the same for the animals really alive in the simulation.
        - `intervals`, `on_boundary`: how many fits gave an interval, and how many had the estimate on a boundary.
    abundance : xarray.Dataset or None
        The same for the expected numbers of animals, by `name` and `year`. None under the conditional likelihood.
    replicates : Replicates
        Every replicate: its `estimates` and `abundance` with their true values, and whether it `converged`.
    """

    _title: str
    estimates: xr.Dataset
    abundance: xr.Dataset | None
    replicates: Replicates

    @property
    def converged(self) -> float:
        """The share of all replicates whose fit converged. One that failed did not."""
        return float(self.replicates.converged.mean())

    @property
    def failures(self) -> dict[int, str]:
        """By number, the error of each replicate that raised one."""
        return self.replicates.failures

    def _sections(self) -> tuple[list[str], list[Rows]]:
        count = len(self.replicates.converged)
        heading = f"{self._title}: {count} replicates, {self.converged:.1%} converged, {len(self.failures)} failed."
        return [heading], with_ends(self.estimates, self.abundance)
