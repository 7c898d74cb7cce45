"""Whether a model fits its catalogue: observed against expected, and a parametric-bootstrap test."""

from collections import Counter
from functools import partial

import attrs
import numpy as np
import xarray as xr

from hmmcr.checking.observed_expected import event_intervals, least_probable, yearly_counts
from hmmcr.checking.pearson_statistic import LEAST_EXPECTED, OVERALL, PARTS, Discrepancies, discrepancies
from hmmcr.checking.replicates import like_fit
from hmmcr.estimates.result_tables import Rows, Shown, as_rows
from hmmcr.fitting.arguments import as_seed
from hmmcr.fitting.fitted_model import Fit, refuse_joint, uncertainty_of
from hmmcr.fitting.quick_refit import refit
from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.support.executors import Workers, run_tasks
from hmmcr.tape.terms import Array


@attrs.frozen(eq=False, repr=False)
class Check(Shown):
    """How well a model fits its catalogue, as `hmmcr.check` gives it.

    Attributes
    ----------
    test : xarray.Dataset
        By `part`: the number of `cells`, Pearson's `statistic` per cell, its `simulated_mean`, their ratio
        `overdispersion`, and the `p_value`; and each replicate's statistic as `simulated`. The part "overall" is the
        test, and the others help to find a cause. A large value for "first sightings" suggests recruitment that the
        model lacks; for "returns after a first sighting", transients, lost marks or survival that changes with age; and
        for "returns after a later sighting", rates that vary by year or between animals.
    counts : xarray.Dataset
        By `event` and `year`: the `observed` and `expected` sightings, and the first sightings among them as
        `observed_new` and `expected_new`. Years without a survey are NaN.
    intervals : xarray.Dataset or None
        Apparent intervals, from one sighting with an event to the same animal's next: the `observed` and `expected`
        numbers by `gap`, and `observed_mean` and `expected_mean` by the `year` in which they end. None if no event is
        named, and the model marks none.
    histories : xarray.Dataset
        The least probable animals by `id`, worst first, which may be false or missed matches. Each has her `history`,
        her `score`, her most surprising `year`, and the `chance` of what was recorded then. About 2% of sound histories
        score over 2, and 0.1% over 3.
    failures : dict
        By number, the replicates that are not in the test, each with the reason.
    """

    test: xr.Dataset
    counts: xr.Dataset
    intervals: xr.Dataset | None
    histories: xr.Dataset
    failures: dict[int, str]

    @property
    def p_value(self) -> float:
        """(1 + the replicates that fit at least as badly) / (1 + the replicates); NaN if no test was made."""
        return float(self.test["p_value"].sel(part=OVERALL))

    @property
    def overdispersion(self) -> float:
        """The overall statistic over its simulated mean: an estimate of c-hat, for `select` where it is above 1."""
        return float(self.test["overdispersion"].sel(part=OVERALL))

    def tables(self) -> dict[str, Rows]:
        """The tables that are printed, in a form that is easy to write to files.

        Returns
        -------
        dict
            A header and a list of rows for each of "test", "counts", "intervals", "mean_intervals" and "histories".
            The two of intervals are absent if `intervals` is None.
        """
        tables = {"test": self.test.drop_dims("replicate"), "counts": self.counts}
        if self.intervals is not None:
            tables["intervals"] = self.intervals.drop_dims("year")
            tables["mean_intervals"] = self.intervals.drop_dims("gap")
        tables["histories"] = self.histories
        return {name: as_rows(table) for name, table in tables.items()}

    def _sections(self) -> tuple[list[str], list[Rows]]:
        return [self._verdict()], list(self.tables().values())

    def _verdict(self) -> str:
        if np.isnan(self.p_value):
            return "No test was made."
        basis = f"from {self.test.sizes['replicate']} simulated catalogues"
        if self.failures:
            basis += f"; {len(self.failures)} more failed"
        return f"p = {self.p_value:.3g} and overdispersion {self.overdispersion:.2f}, {basis}."


def check(
    fit: Fit,
    replicates: int = 200,
    *,
    seed: int = 0,
    executor: Workers = None,
    event: str | None = None,
    histories: int = 20,
) -> Check:
    """Test a fit's goodness of fit by the parametric bootstrap, and set what it expects beside what was seen.

    Each sighting releases an animal, and the test counts when, and with which event, she is next seen, as in an
    m-array. The statistic is Pearson's, per cell, with years pooled until a cell expects two animals. It is set against
    the statistics of catalogues of the same design that are simulated from the fit, and each fitted again.

    Parameters
    ----------
    fit : Fit
        For a population of a joint fit, only the tables can be made.
    replicates : int, default 200
        How many catalogues to simulate and fit. 0 gives the tables without the test.
    seed : int, default 0
        The result depends on this alone, wherever it runs.
    executor : int, str or concurrent.futures.Executor, optional
        Where the fits run: on at most so many local cores, on the Dask scheduler at an address, or on an executor.
        The default is all local cores.
    event : str, optional
        The event whose apparent intervals to give, such as a sighting with a calf. The default is the first that the
        model marks with ``intervals = true``.
    histories : int, default 20
        How many of the least probable histories to list.

    Returns
    -------
    Check
        With `p_value`, `overdispersion`, and the tables `test`, `counts`, `intervals` and `histories`.

    Examples
    --------
    >>> catalogue = hmmcr.simulate("cjs", {"phi": 0.8, "p": 0.6}, (2001, 2008), seed=1)
    >>> result = hmmcr.check(hmmcr.fit("cjs", catalogue, starts=1), replicates=9, executor=1)
    >>> print(f"p = {result.p_value:.1f}, c-hat = {result.overdispersion:.1f}")
    p = 0.3, c-hat = 1.2
    >>> print(result.intervals[["observed", "expected"]].sel(gap=[1, 2, 3]).to_pandas().round())
         observed  expected
    gap
    1       673.0     664.0
    2       164.0     168.0
    3        48.0      41.0
    """
    if not isinstance(fit, Fit):
        raise HmmcrError(f"check: give a fit, not a {type(fit).__name__}.")
    limits.check_count("replicates", replicates, 0)
    if replicates:
        refuse_joint(fit, "check with replicates")
        _say_what_is_not_tested(fit)
    if not fit.converged:
        warn("The fit did not converge, so a poor match to the data may not be the model's fault.")
    seed = as_seed(seed)

    counts = yearly_counts(fit)
    intervals = event_intervals(fit, event)
    worst_histories = least_probable(fit, histories)
    observed = discrepancies(fit)
    if replicates and not observed.cells.any():
        warn(f"{fit.catalogue.source} has too few sightings for a test: no cell expects {LEAST_EXPECTED:g} animals.")
        replicates = 0

    task = partial(_simulated_statistics, fit, seed)
    simulated = {}
    failures = {}
    for number, outcome in enumerate(run_tasks(task, range(replicates), executor, "Simulating and refitting")):
        if outcome.error is None:
            simulated[number] = outcome.value
        else:
            failures[number] = outcome.error
    if failures:
        [(commonest, _)] = Counter(failures.values()).most_common(1)
        warn(f"{len(failures)} of {replicates} replicates failed and are not in the test. Most often: {commonest}")

    test = _test_table(observed, simulated)
    return Check(test=test, counts=counts, intervals=intervals, histories=worst_histories, failures=failures)


def _say_what_is_not_tested(fit: Fit) -> None:
    """The test reads one event a year. It is refused where that leaves nothing, since it could then not fail."""
    binding = uncertainty_of(fit).binding
    can_be_seen_again = binding.rates.possible_events[NOT_SEEN + 1 :].any() and fit.catalogue.occasions > 1
    if not can_be_seen_again:
        raise HmmcrError(
            f"check: its test counts live sightings in later years, and {fit.model.name} has none. "
            "Compare it with richer models instead, by select."
        )
    if fit.catalogue.visits is not None:
        warn("The test reads whether an animal was seen in each season. It does not test the visits within a season.")
    if binding.graph.found:
        warn("The test reads the live sightings. It does not test the deaths that were found.")


def _simulated_statistics(fit: Fit, seed: int, number: int) -> Array:
    """(part): the statistics of one catalogue that is simulated from the fit, against its own fit."""
    _, simulated = like_fit(fit, np.random.default_rng([seed, number]))
    refitted = refit(fit, simulated.catalogue)
    if not refitted.converged:
        raise HmmcrError("The fit to the simulated catalogue did not converge.")
    return discrepancies(refitted).statistics


def _test_table(observed: Discrepancies, by_replicate: dict[int, Array]) -> xr.Dataset:
    """The overall test, and each part that has any cells."""
    simulated = np.array(list(by_replicate.values())).reshape(-1, len(PARTS))  # (replicate, part)
    n_simulated = np.isfinite(simulated).sum(axis=0)
    n_as_large = (simulated >= observed.statistics).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):  # there may be no replicates, or all may fit exactly
        simulated_mean = np.nansum(simulated, axis=0) / n_simulated
        overdispersion = observed.statistics / simulated_mean
    # Under the model the catalogue is one more replicate, so it counts on both sides.
    p_value = np.where(n_simulated > 0, (1 + n_as_large) / (1 + n_simulated), np.nan)

    table = xr.Dataset(
        {
            "cells": ("part", observed.cells),
            "statistic": ("part", observed.statistics),
            "simulated_mean": ("part", simulated_mean),
            "overdispersion": ("part", overdispersion),
            "p_value": ("part", p_value),
            "simulated": (("replicate", "part"), simulated),
        },
        coords={"part": list(PARTS), "replicate": np.array(list(by_replicate), int)},
    )
    is_shown = (observed.cells > 0) | (np.array(PARTS) == OVERALL)
    return table.isel(part=is_shown)
