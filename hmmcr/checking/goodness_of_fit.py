"""Whether a model fits its catalogue: observed against expected, and a parametric-bootstrap test."""

from collections import Counter
from functools import partial

import attrs
import numpy as np
import xarray as xr

from hmmcr.checking.observed_expected import event_intervals, least_probable, yearly_counts
from hmmcr.checking.replicates import like_fit
from hmmcr.checking.resightings import FIRST_SIGHTING, LATER_SIGHTING, Expectation, observed_passages
from hmmcr.estimates.result_tables import Rows, Shown, as_rows
from hmmcr.fitting.arguments import as_seed
from hmmcr.fitting.fitted_model import Fit, refuse_joint, uncertainty_of
from hmmcr.fitting.quick_refit import refit
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.support.executors import Workers, run_tasks
from hmmcr.tape.terms import Array

__all__ = ["Check", "check", "event_intervals", "least_probable", "yearly_counts"]

PARTS = ("overall", "first sightings", "returns after a first sighting", "returns after a later sighting")
LEAST_EXPECTED = 2.0
EXACT = 1e-4  # below this a model reproduces the counts, and what is left is the optimiser's noise


@attrs.frozen(eq=False, repr=False)
class Check(Shown):
    """What `hmmcr.check` gives; docs/checking.md explains each table."""

    test: xr.Dataset
    """By part: cells, statistic, simulated_mean, overdispersion and p_value; and `simulated` by replicate."""
    counts: xr.Dataset
    intervals: xr.Dataset | None
    histories: xr.Dataset
    failures: dict[int, str]
    """The replicates that are not in the test, each with the reason."""

    @property
    def p_value(self) -> float:
        return float(self.test["p_value"].sel(part=PARTS[0]))

    @property
    def overdispersion(self) -> float:
        return float(self.test["overdispersion"].sel(part=PARTS[0]))

    def tables(self) -> dict[str, Rows]:
        """Each table that is printed, as a header and rows."""
        tables = {"test": self.test.drop_dims("replicate"), "counts": self.counts}
        if self.intervals is not None:
            tables |= {"intervals": self.intervals.drop_dims("year"), "mean_intervals": self.intervals.drop_dims("gap")}
        return {name: as_rows(table) for name, table in (tables | {"histories": self.histories}).items()}

    def _sections(self) -> tuple[list[str], list[Rows]]:
        made = f"from {self.test.sizes['replicate']} simulated catalogues"
        made += f"; {len(self.failures)} more failed" if self.failures else ""
        verdict = f"p = {self.p_value:.3g} and overdispersion {self.overdispersion:.2f}, {made}."
        return ["No test was made." if np.isnan(self.p_value) else verdict], list(self.tables().values())


def check(
    fit: Fit,
    replicates: int = 200,
    *,
    seed: int = 0,
    executor: Workers = None,
    event: str | None = None,
    histories: int = 20,
) -> Check:
    """Set a fit against its catalogue, and against `replicates` catalogues simulated from it and fitted again."""
    if not isinstance(fit, Fit):
        raise HmmcrError(f"check: give a fit, not a {type(fit).__name__}.")
    limits.check_count("replicates", replicates, 0)
    if replicates:
        refuse_joint(fit, "check with replicates")
    if not fit.converged:
        warn("The fit did not converge, so a poor match to the data may not be the model's fault.")
    seed = as_seed(seed)
    tables = yearly_counts(fit), event_intervals(fit, event), least_probable(fit, histories)
    observed, cells = discrepancies(fit)
    if replicates and not cells[0]:
        warn(f"{fit.catalogue.source} has too few sightings for a test: no cell expects {LEAST_EXPECTED:g} animals.")
        replicates = 0
    outcomes = run_tasks(partial(_replicate, fit, seed), range(replicates), executor, "Simulating and refitting")
    failures = {k: outcome.error for k, outcome in enumerate(outcomes) if outcome.error is not None}
    if failures:
        commonest = Counter(failures.values()).most_common(1)[0][0]
        warn(f"{len(failures)} of {replicates} replicates failed and are not in the test. Most often: {commonest}")
    kept = [k for k in range(replicates) if k not in failures]
    simulated = np.array([outcomes[k].value for k in kept]).reshape(-1, len(PARTS))
    test = _test(observed, cells, simulated).assign_coords(replicate=np.array(kept, int))
    return Check(test, *tables, failures)


def _replicate(fit: Fit, seed: int, number: int) -> Array:
    again = refit(fit, like_fit(fit, np.random.default_rng([seed, number]))[1].catalogue)
    if not again.converged:
        raise HmmcrError("The fit to the simulated catalogue did not converge.")
    return discrepancies(again)[0]


def _test(observed: Array, cells: Array, simulated: Array) -> xr.Dataset:
    count = np.isfinite(simulated).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(simulated, axis=0) / count
        columns = {"cells": cells, "statistic": observed, "simulated_mean": mean, "overdispersion": observed / mean}
    columns["p_value"] = np.where(count, (1 + (simulated >= observed).sum(axis=0)) / (1 + count), np.nan)
    test = xr.Dataset({name: ("part", values) for name, values in columns.items()}, {"part": list(PARTS)})
    return test.assign(simulated=(("replicate", "part"), simulated)).isel(part=(cells > 0) | (test["part"] == PARTS[0]))


def discrepancies(fit: Fit) -> tuple[Array, Array]:
    """For each of `PARTS`: Pearson's statistic per cell, and the number of cells.

    Returns are expected given the numbers released, so that one year's surplus is not counted again in later years.
    """
    uncertainty = uncertainty_of(fit)
    binding = uncertainty.binding
    events = range(1, len(binding.graph.events))
    observed, expected = observed_passages(binding, events), Expectation(binding, events)(uncertainty.point)
    scale = np.divide(observed.released, expected.released, out=0 * observed.released, where=expected.released > 0)
    returned = expected.returned * scale[..., None, None]
    modelled = binding.counts_population or binding.graph.first_capture
    parts = [_pearson(observed.new, expected.new) if modelled else (0.0, 0)]
    for kind in (FIRST_SIGHTING, LATER_SIGHTING):
        parts.append(_pearson(observed.returned[:, kind], returned[:, kind], observed.released[:, kind]))
    sums, cells = np.vstack([np.sum(parts, axis=0), parts]).T
    sums[sums < EXACT] = 0
    return np.divide(sums, cells, out=np.full(len(sums), np.nan), where=cells > 0), cells.astype(int)


def _pearson(observed: Array, expected: Array, released: Array | None = None) -> tuple[float, int]:
    """The sum and its cells, for counts (..., year, event). Years are pooled in turn until a cell expects enough.

    What is left of each number `released`, mostly animals never seen again, adds to the sum but is not a free cell.
    """
    pools, used = np.zeros((2, 2, *observed[..., 0, :].shape))
    total, cells = 0.0, 0
    for year in range(observed.shape[-2]):
        pools += observed[..., year, :], expected[..., year, :]
        full = pools[1] >= LEAST_EXPECTED
        total += float(((pools[0] - pools[1])[full] ** 2 / pools[1][full]).sum())
        cells += int(full.sum())
        used += pools * full
        pools *= ~full
    if released is not None:
        left, due = released - used.sum(axis=-1)
        total += float(((left - due) ** 2 / due.clip(min=LEAST_EXPECTED)).sum())
    return total, cells
