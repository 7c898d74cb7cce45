"""Estimates and intervals for the animals that really were alive.

An estimate is the mean number given the catalogue, at the fitted parameters. Its interval comes from simulated
populations where the fit has them, and otherwise from draws of the parameters with a sampled life for every animal.
Every array here is laid out as the vector of `counter.py`.
"""

import warnings

import numpy as np
import scipy
import xarray as xr

from hmmcr.abundance.counter import Realised, RealisedCounter
from hmmcr.abundance.known_alive import known_alive
from hmmcr.abundance.simulated_errors import SimulatedErrors, errors_of_realised
from hmmcr.estimates.intervals import CONFOUNDED, NO_INFORMATION, Uncertainty
from hmmcr.inference.multistart import Z
from hmmcr.likelihood.binding import Binding
from hmmcr.support.arithmetic import batches
from hmmcr.support.progress import tracked
from hmmcr.tape.terms import Array

Columns = dict[str, Array]

QUANTILES = {"lower": 0.025, "percentile_20": 0.2, "upper": 0.975}
COLUMNS = ("estimate", "se", "lower", "upper", "percentile_20", "note")
DECIMALS = 9  # enough to lose only rounding error, so that a number that is known exactly comes out whole
NOT_ESTIMABLE = (CONFOUNDED, NO_INFORMATION)


def realised_numbers(
    uncertainty: Uncertainty, expected: xr.Dataset, estimates: xr.Dataset, errors: SimulatedErrors | None, seed: int
) -> Realised:
    """The tables of realised numbers. Without `errors`, lives are taken as independent.

    The fit's tables of `expected` numbers and of `estimates` say which numbers cannot be estimated.
    """
    counter = RealisedCounter(uncertainty.binding)
    means = counter.mean(uncertainty.point)
    floors = counter.floors(uncertainty.point)
    if errors is None:
        columns = _intervals_from_draws(counter, uncertainty, means, floors, np.random.default_rng([seed, 0, 1]))
    else:
        se = _root_mean_square(errors_of_realised(counter, uncertainty.point, errors))
        # Student's t, since the error is itself estimated from a sample of populations.
        multiplier = float(scipy.special.stdtrit(len(errors.steps), QUANTILES["upper"]))
        columns = _intervals_from_errors(means, floors, se, multiplier)
    columns["estimate"] = means

    # Values that the data support, but that curvature cannot see, such as a p just under 1 when its estimate is 1.
    at_supported = [counter.mean(point) for point in _farthest_supported(uncertainty)]
    reached = np.array([means, *at_supported])
    columns["lower"] = np.fmin(columns["lower"], np.fmin.reduce(reached))
    columns["upper"] = np.fmax(columns["upper"], np.fmax.reduce(reached))
    for key in ("estimate", *QUANTILES):
        columns[key] = np.maximum(columns[key], floors).round(DECIMALS)
    _make_limits_whole(columns, is_count=floors > 0)

    tables = _tables(counter, _with_notes(columns, _notes(counter, expected, estimates)))
    # A derived number may count each animal twice, as both sexes are counted from the females. None is known twice.
    least = counter.tables({"known": floors}).series["known"]
    tables.series["known"] = np.minimum(least.round(), known_alive(counter.binding.graph, counter.binding.catalogue))
    return tables


def _make_limits_whole(columns: Columns, is_count: Array) -> None:
    """A count stands for all that rounds to it. A lower limit of 192.3 would shut out 192, however likely that is."""
    estimate = columns["estimate"]
    lower = np.minimum(columns["lower"].round(), estimate)
    upper = np.maximum(columns["upper"].round(), estimate)
    columns["lower"] = np.where(is_count, lower, columns["lower"])
    columns["upper"] = np.where(is_count, upper, columns["upper"])


def turnover_of_draws(binding: Binding, points: Array, rng: np.random.Generator) -> xr.Dataset:
    """A posterior's entries and deaths, with lives taken as independent. Each estimate is a median."""
    counter = RealisedCounter(binding)
    draws = _drawn_vectors(counter, points, rng)
    columns = _quantiles(draws, {"estimate": 0.5, **QUANTILES})
    columns["se"] = _standard_deviation(draws)
    columns["note"] = np.full(draws.shape[1], "", object)
    return _tables(counter, columns).turnover


def _tables(counter: RealisedCounter, columns: Columns) -> Realised:
    """The tables, with their columns in the usual order."""
    return counter.tables({key: columns[key] for key in COLUMNS})


MOST_DRAWS = 1000  # 25 of them then lie beyond each 95% limit
FEWEST_DRAWS = 100  # they still give a standard error to 7%
AFFORDABLE_WORK = 2e8  # animals times years times states times draws: a few seconds
ENOUGH_FOR_PERCENTILES = 400  # a catalogue that allows fewer draws is large, so its numbers are nearly normal


def _intervals_from_draws(
    counter: RealisedCounter, uncertainty: Uncertainty, means: Array, floors: Array, rng: np.random.Generator
) -> Columns:
    """The errors and quantiles over draws of the parameters, each with a sampled life for every animal."""
    _, years, classes, stages = counter.census.shape
    work_of_one_draw = counter.binding.catalogue.animals * years * classes * stages
    count = int(np.clip(AFFORDABLE_WORK / work_of_one_draw, FEWEST_DRAWS, MOST_DRAWS))
    points = uncertainty.draws(count, rng)
    points[0] = uncertainty.point  # so that at least one is possible
    draws = _drawn_vectors(counter, points, rng)
    draws[~np.isfinite(draws)] = np.nan

    se = _standard_deviation(draws)
    if count < ENOUGH_FOR_PERCENTILES:
        return _intervals_from_errors(means, floors, se, Z)
    return {"se": se, **_quantiles(draws, QUANTILES)}


DRAWS_IN_ONE_RUN = 50  # the progress bar moves once for each run


def _drawn_vectors(counter: RealisedCounter, points: Array, rng: np.random.Generator) -> Array:
    """(draw, vector): a draw of the realised numbers at each point whose rates are possible."""
    binding = counter.binding
    total_expected = binding.function(binding.population.numbers.sum())(points)
    points = points[np.isfinite(total_expected)]
    runs = [points[first : first + DRAWS_IN_ONE_RUN] for first in range(0, len(points), DRAWS_IN_ONE_RUN)]
    cells_of_one_draw = int(np.prod(counter.census.shape))
    vectors = []
    for run in tracked(runs, "Counting animals", len(runs)):
        for batch in batches(len(run), cells_of_one_draw):
            counts = counter.census.draws(run[batch], rng)
            vectors.append(counter.vectors(run[batch], counts))
    return np.vstack(vectors)


# These three pass over a draw in which a number has no value, such as growth from nobody. numpy would warn of a number
# that has none in any draw.


def _quantiles(draws: Array, levels: dict[str, float]) -> Columns:
    with warnings.catch_warnings(action="ignore"):
        quantiles = np.nanquantile(draws, list(levels.values()), axis=0, method="nearest")
    return dict(zip(levels, quantiles, strict=True))


def _standard_deviation(draws: Array) -> Array:
    with warnings.catch_warnings(action="ignore"):
        return np.nanstd(draws, axis=0, ddof=1)


def _root_mean_square(errors: Array) -> Array:
    finite = np.where(np.isfinite(errors), errors, np.nan)
    with warnings.catch_warnings(action="ignore"):
        return np.sqrt(np.nanmean(finite**2, axis=0))


def _intervals_from_errors(means: Array, floors: Array, se: Array, multiplier: float) -> Columns:
    """Quantiles from standard errors, with the 95% limits `multiplier` errors away.

    The animals beyond the known ones are a count, U, so their interval is symmetric in its square root. By the delta
    method a step d in U is a step d / (2 √U) in that root. A number with no floor has a plain symmetric interval.
    """
    columns = {"se": se}
    has_floor = np.isfinite(floors)
    with np.errstate(invalid="ignore", divide="ignore"):
        beyond_known = np.maximum(means - floors, 0)
        # A count that is nearly always zero has no such scale; its error then sets it.
        scale = np.sqrt(np.maximum(beyond_known, se / 2))
        for key, level in QUANTILES.items():
            step = se * scipy.special.ndtri(level) * multiplier / Z
            step_in_root = np.where(scale > 0, step / (2 * scale), 0)
            root = np.maximum(np.sqrt(beyond_known) + step_in_root, 0)
            columns[key] = np.where(has_floor, floors + root**2, means + step)
    return columns


MOST_SUPPORTED = 60  # each point costs a pass over the whole catalogue


def _farthest_supported(uncertainty: Uncertainty) -> list[Array]:
    """The supported points that most often give a stage its highest or lowest expected number in a year."""
    binding = uncertainty.binding
    supported = uncertainty.optimum.supported  # (point, active coordinate)
    if len(supported) == 0:
        return []
    idle = np.tile(uncertainty.point[binding.active :], (len(supported), 1))
    points = np.hstack([supported, idle])

    by_year_and_stage = binding.population.numbers.sum(2).sum(0)[binding.frame.covered]
    expected = binding.function(by_year_and_stage)(points)
    expected = np.nan_to_num(expected.reshape(len(points), -1))
    extremes, times_extreme = np.unique([expected.argmin(axis=0), expected.argmax(axis=0)], return_counts=True)
    most_often_first = extremes[np.argsort(-times_extreme, kind="stable")]
    return list(points[most_often_first[:MOST_SUPPORTED]])


def _notes(counter: RealisedCounter, expected: xr.Dataset, estimates: xr.Dataset) -> Array:
    """A note for each entry of the vector: where the expected number cannot be estimated, nor can the realised one."""
    of_single = _notes_of(estimates, counter.tally.single)
    of_series = _notes_of(expected, counter.tally.series)  # (series, year)

    # Entries are reckoned from the year before as well, and deaths from the year after.
    of_year = np.array([_first_fault(notes) for notes in of_series.T], object)
    of_year_before = np.append("", of_year[:-1])
    of_year_after = np.append(of_year[1:], "")
    of_entries = np.where(of_year != "", of_year, of_year_before)
    of_deaths = np.where(of_year != "", of_year, of_year_after)

    notes = np.concatenate([of_single, of_series.ravel(), of_entries, of_deaths])
    return np.where(np.isin(notes, NOT_ESTIMABLE), notes, "").astype(object)


def _notes_of(table: xr.Dataset, names: list[str]) -> Array:
    return table["note"].reindex(name=names, fill_value="").values.astype(object)


def _first_fault(notes: Array) -> str:
    """The first note that says a number cannot be estimated, if there is one."""
    for note in notes:
        if note in NOT_ESTIMABLE:
            return note
    return ""


def _with_notes(columns: Columns, notes: Array) -> Columns:
    """A number with a note loses its error and its interval. With no information, it loses its estimate too."""
    noted = {key: np.where(notes == "", columns[key], np.nan) for key in ("se", *QUANTILES)}
    noted["estimate"] = np.where(notes == NO_INFORMATION, np.nan, columns["estimate"])
    noted["note"] = notes
    return noted
