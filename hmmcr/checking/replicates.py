"""One replicate: a simulated catalogue, the values that gave it, and what a fit made of it."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np
import xarray as xr

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.lookup import Found, Lookup
from hmmcr.estimates.quantities import (
    abundance_terms,
    derived_quantities,
    derived_terms,
    needs_population,
    parameter_quantities,
    series_identities,
)
from hmmcr.estimates.result_tables import Rows, Shown, with_ends
from hmmcr.fitting.fit_summaries import COLUMNS, without_ages
from hmmcr.fitting.fitted_model import Fit, finish, tables_so_far, uncertainty_of
from hmmcr.fitting.settings import SIMULATED
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.simulation.surveys import Simulated, simulate_like, with_new_random_effects
from hmmcr.support.errors import HmmcrError, collecting_warnings, warn
from hmmcr.support.executors import Outcome
from hmmcr.tape.terms import Array, Term

Key = tuple[str, int | None]  # a name, and for abundance a year
Source = Callable[[np.random.Generator], tuple[Dynamics, Simulated]]
# A replicate's row for one name. `actual` is `truth` with the simulated animals in place of their expected numbers.
FIELDS = ("truth", "actual", *COLUMNS)
BLANK = (*[np.nan] * (len(FIELDS) - 1), "")


class Replicates(NamedTuple):
    """The fields by replicate and name, and for abundance also by year."""

    estimates: xr.Dataset
    abundance: xr.Dataset | None
    converged: Array
    failures: dict[int, str]


def like_fit(fit: Fit, rng: np.random.Generator) -> tuple[Dynamics, Simulated]:
    """A catalogue with the fit's design, at its estimates, with the random effects drawn afresh."""
    uncertainty = uncertainty_of(copy.copy(fit))  # a binding of its own, since threads cannot share a tape
    point = with_new_random_effects(uncertainty.binding, uncertainty.point, rng)
    return uncertainty.binding, simulate_like(uncertainty.binding, point, rng)


def replicate(source: Source, fitter: Callable[[Catalogue], Fit], seed: int, number: int) -> dict[str, Any]:
    """In plain values, as a record holds them."""
    dynamics, simulated = source(np.random.default_rng([seed, number]))
    fit = fitter(simulated.catalogue)
    if fit.settings.errors == SIMULATED:
        with collecting_warnings():  # they are kept in the fit
            finish([fit])
    estimates, abundance = tables_so_far(fit)
    for message in fit.warnings:
        warn(message)
    truth = true_values(fit, dynamics, simulated.point)
    actual = true_values(fit, _with_numbers(dynamics, simulated.realised), simulated.point)
    # The simulation counts the animals of all groups together.
    of_groups = series_identities(uncertainty_of(fit).binding)
    for name, year in actual:
        if name in of_groups and (year is not None or needs_population(uncertainty_of(fit).binding.graph, name)):
            actual[name, year] = np.nan

    def rows(table: xr.Dataset, years: list[Any]) -> dict[str, list[list[Any]]]:
        names = table["name"].values.tolist()
        columns = [table[key].values.reshape(len(names), -1).tolist() for key in COLUMNS]
        return {
            name: [
                [truth.get((name, year), np.nan), actual.get((name, year), np.nan), *values]
                for year, *values in zip(years, *series, strict=True)
            ]
            for name, *series in zip(names, *columns, strict=True)
        }

    found = {"converged": fit.converged, "estimates": rows(estimates, [None]), "abundance": {}, "years": []}
    if abundance is not None:
        found["years"] = years = abundance["year"].values.tolist()
        found["abundance"] = rows(without_ages(abundance, fit.model), years)
    return found


def true_values(fit: Fit, dynamics: Dynamics, point: Array) -> dict[Key, float]:
    """What a fit reports, by its names, as far as the model of `dynamics` has a value for it."""
    frame, fitted = dynamics.frame, uncertainty_of(fit)
    with collecting_warnings(), np.errstate(all="ignore"):
        derived = derived_terms(dynamics, _counts_population(dynamics))
        lookup = Lookup(dynamics, parameter_quantities(dynamics) | derived_quantities(dynamics, derived))
        series = abundance_terms(dynamics, derived) if _counts_population(dynamics) else {}
    wanted = {name: each.identity.with_levels(each.held) for name, each in fitted.lookup.rows.items()}
    found = lookup.find(wanted.values())
    slots: dict[Key, int] = {}
    for name, identity in wanted.items():
        if isinstance(each := found[identity], Found):
            slots[name, None] = each.quantity.slot

    names_in_fit = {identity: name for name, identity in series_identities(fitted.binding).items()}
    of_groups = series_identities(dynamics)
    for name, term in series.items():
        by_year = zip(frame.years[frame.covered].tolist(), term.slots[frame.covered].tolist(), strict=True)
        name_in_fit = names_in_fit.get(of_groups[name]) if name in of_groups else name
        slots |= {(name_in_fit, year): slot for year, slot in by_year if name_in_fit}
    values = dynamics.function(Term(dynamics.tape, np.array(list(slots.values()), np.int32)))(point)
    return dict(zip(slots, values.tolist(), strict=True))


def _counts_population(dynamics: Dynamics) -> bool:
    return dynamics.counts_population if isinstance(dynamics, Binding) else dynamics.graph.has_population


def _with_numbers(dynamics: Dynamics, numbers: Array) -> Dynamics:
    """The same dynamics with given numbers by year and stage, shared evenly among any groups and strata."""
    if not _counts_population(dynamics):
        return dynamics
    counted = copy.copy(dynamics)
    counted.population = copy.copy(dynamics.population)
    groups, _, classes, _ = shape = dynamics.population.numbers.shape
    counted.population.numbers = dynamics.tape.constant(np.broadcast_to(numbers[:, None] / (groups * classes), shape))
    return counted


def gathered(outcomes: list[Outcome]) -> Replicates:
    """A replicate that failed keeps its place, with missing values."""
    failures = {number: outcome.error for number, outcome in enumerate(outcomes) if outcome.error is not None}
    if len(failures) == len(outcomes):
        raise HmmcrError(f"Every replicate failed. The first: {failures[0]}")
    found = [outcome.value or {"converged": False, "estimates": {}, "abundance": {}} for outcome in outcomes]
    years = next(outcome.value["years"] for outcome in outcomes if outcome.value)

    def table(key: str, width: int) -> xr.Dataset:
        names = list(dict.fromkeys(name for each in found for name in each[key]))
        cells = np.array([[each[key].get(name, [BLANK] * width) for name in names] for each in found], object)
        fields = {
            field: (("replicate", "name", "year"), cells[..., k].astype(str if field == "note" else float))
            for k, field in enumerate(FIELDS)
        }
        return xr.Dataset(fields, {"replicate": np.arange(len(found)), "name": names})

    converged = np.array([each["converged"] for each in found], bool)
    if not converged.all():
        first = f" The first failure: {next(iter(failures.values()))}" if failures else ""
        warn(
            f"Of {len(found)} replicates, {len(failures)} failed and {(~converged).sum() - len(failures)} did not "
            f"converge; the figures are from the others.{first}"
        )
    abundance = table("abundance", len(years)).assign_coords(year=years) if years else None
    return Replicates(table("estimates", 1).squeeze("year"), abundance, converged, failures)


@attrs.frozen(eq=False, repr=False)
class Replicated(Shown):
    """What `hmmcr.study` and `hmmcr.bootstrap` give. docs/studies.md explains the columns."""

    _title: str
    estimates: xr.Dataset
    """By name."""
    abundance: xr.Dataset | None
    """By name and year."""
    replicates: Replicates

    @property
    def converged(self) -> float:
        """The share of all replicates. One that failed did not converge."""
        return float(self.replicates.converged.mean())

    @property
    def failures(self) -> dict[int, str]:
        return self.replicates.failures

    def _sections(self) -> tuple[list[str], list[Rows]]:
        count = len(self.replicates.converged)
        heading = f"{self._title}: {count} replicates, {self.converged:.1%} converged, {len(self.failures)} failed."
        return [heading], with_ends(self.estimates, self.abundance)
