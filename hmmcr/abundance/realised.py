"""Estimates and intervals for the animals that really were alive."""

import warnings

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from hmmcr.abundance.counter import Counter, Realised
from hmmcr.abundance.known_alive import known_alive
from hmmcr.abundance.simulated_errors import Errors, errors_of_realised
from hmmcr.estimates.intervals import CONFOUNDED, NO_INFORMATION, Uncertainty
from hmmcr.inference.multistart import Z
from hmmcr.likelihood.binding import Binding
from hmmcr.support.arithmetic import batches
from hmmcr.support.progress import tracked
from hmmcr.tape.terms import Array

LEVELS = {"lower": 0.025, "percentile_20": 0.2, "upper": 0.975}
COLUMNS = ("estimate", "se", "lower", "upper", "percentile_20")
MOST_DRAWS, FEWEST_DRAWS = 1000, 100
WORK = 2e8  # animals times years times states times draws: a few seconds
ENOUGH_FOR_PERCENTILES = 400  # a catalogue that allows fewer draws is large, so its numbers are nearly normal
MOST_SUPPORTED = 60  # points at which the catalogue is counted again


def realised_numbers(
    uncertainty: Uncertainty, expected: xr.Dataset, estimates: xr.Dataset, errors: Errors | None, seed: int
) -> Realised:
    """Each estimate is the mean number given the catalogue. Without `errors`, lives are taken as independent."""
    counter, point = Counter(uncertainty.binding), uncertainty.point
    centre, floors = counter.mean(point), counter.floors(point)
    if errors is None:
        columns = _from_draws(counter, uncertainty, centre, floors, np.random.default_rng([seed, 0, 1]))
    else:
        spread = _root_mean_square(errors_of_realised(counter, point, errors))
        columns = _from_spread(centre, floors, spread, float(stdtrit(len(errors.steps), 0.975)))

    # Values that the data support, but that curvature cannot see, such as a p just under 1 when its estimate is 1.
    reached = np.array([centre, *(counter.mean(each) for each in _farthest_supported(uncertainty))])
    columns["lower"] = np.fmin(columns["lower"], np.fmin.reduce(reached))
    columns["upper"] = np.fmax(columns["upper"], np.fmax.reduce(reached))
    columns = {"estimate": centre, **columns}
    for key in ("estimate", *LEVELS):
        columns[key] = np.maximum(columns[key], floors).round(9)

    notes = _notes(counter, expected, estimates)
    for key in ("se", *LEVELS):
        columns[key] = np.where(notes == "", columns[key], np.nan)
    columns["estimate"] = np.where(notes == NO_INFORMATION, np.nan, columns["estimate"])
    found = counter.tables({key: columns[key] for key in COLUMNS} | {"note": notes})
    # A derived number may count each animal twice, as both sexes are counted from the females. None is known twice.
    least = counter.tables({"known": floors}).series["known"]
    found.series["known"] = np.minimum(least.round(), known_alive(uncertainty.binding.catalogue))
    return found


def drawn_vectors(counter: Counter, points: Array, rng: np.random.Generator) -> Array:
    """A draw of the realised numbers at each point that is possible."""
    binding = counter.binding
    points = points[np.isfinite(binding.function(binding.population.numbers.sum())(points))]
    runs = [slice(first, first + 50) for first in range(0, len(points), 50)]
    vectors = []
    for run in tracked(runs, "Counting animals", len(runs)):
        for batch in batches(len(points[run]), int(np.prod(counter.census.shape))):
            vectors.append(counter.vectors(points[run][batch], counter.census.draws(points[run][batch], rng)))
    return np.vstack(vectors)


def turnover_of_draws(binding: Binding, points: Array, rng: np.random.Generator) -> xr.Dataset:
    """A posterior's entries and deaths, with lives taken as independent."""
    counter = Counter(binding)
    draws = drawn_vectors(counter, points, rng)
    with warnings.catch_warnings(action="ignore"):
        levels = np.nanquantile(draws, [0.5, *LEVELS.values()], axis=0, method="nearest")
        columns = dict(zip(("estimate", *LEVELS), levels, strict=True)) | {"se": np.nanstd(draws, axis=0, ddof=1)}
    return counter.tables(
        {key: columns[key] for key in COLUMNS} | {"note": np.full(draws.shape[1], "", object)}
    ).turnover


def _from_draws(
    counter: Counter, uncertainty: Uncertainty, centre: Array, floors: Array, rng: np.random.Generator
) -> dict[str, Array]:
    work = counter.binding.catalogue.animals * int(np.prod(counter.census.shape[1:]))
    count = int(np.clip(WORK / work, FEWEST_DRAWS, MOST_DRAWS))
    points = uncertainty.draws(count, rng)
    points[0] = uncertainty.point  # which is surely possible
    draws = drawn_vectors(counter, points, rng)
    draws[~np.isfinite(draws)] = np.nan
    with warnings.catch_warnings(action="ignore"):  # growth from nobody has no value
        spread = np.nanstd(draws, axis=0, ddof=1)
        if count < ENOUGH_FOR_PERCENTILES:
            return _from_spread(centre, floors, spread, Z)
        levels = np.nanquantile(draws, list(LEVELS.values()), axis=0, method="nearest")
    return {"se": spread, **dict(zip(LEVELS, levels, strict=True))}


def _root_mean_square(errors: Array) -> Array:
    with warnings.catch_warnings(action="ignore"):
        return np.sqrt(np.nanmean(np.where(np.isfinite(errors), errors, np.nan) ** 2, axis=0))


def _from_spread(centre: Array, floors: Array, spread: Array, reach: float) -> dict[str, Array]:
    """The animals beyond the known ones are a count, so their interval is symmetric in its square root."""
    columns = {"se": spread}
    with np.errstate(invalid="ignore", divide="ignore"):
        unknown = np.maximum(centre - floors, 0)
        # A count that is nearly always zero has no such scale; its error then sets it.
        root = np.sqrt(np.maximum(unknown, spread / 2))
        for key, level in LEVELS.items():
            step = spread * ndtri(level) * reach / Z
            skewed = floors + np.maximum(np.sqrt(unknown) + np.where(root > 0, step / (2 * root), 0), 0) ** 2
            columns[key] = np.where(np.isfinite(floors), skewed, centre + step)
    return columns


def _farthest_supported(uncertainty: Uncertainty) -> list[Array]:
    """Among the supported points, those with the highest and the lowest expected number in some year."""
    binding, supported = uncertainty.binding, uncertainty.optimum.supported
    if not len(supported):
        return []
    points = np.hstack([supported, np.tile(uncertainty.point[binding.active :], (len(supported), 1))])
    numbers = binding.function(binding.population.numbers.sum(2).sum(0)[binding.frame.covered])(points)
    numbers = np.nan_to_num(numbers.reshape(len(points), -1))
    extremes, times = np.unique([numbers.argmin(axis=0), numbers.argmax(axis=0)], return_counts=True)
    return list(points[extremes[np.argsort(-times, kind="stable")[:MOST_SUPPORTED]]])


def _notes(counter: Counter, expected: xr.Dataset, estimates: xr.Dataset) -> Array:
    """Where the expected number cannot be estimated, nor can the realised one."""
    by_year = expected["note"].reindex(name=counter.tally.series, fill_value="").values.astype(object)
    single = estimates["note"].reindex(name=counter.tally.single, fill_value="").values.astype(object)
    of_year = np.array(
        [next((note for note in notes if note in (CONFOUNDED, NO_INFORMATION)), "") for notes in by_year.T], object
    )
    entries = np.where(of_year != "", of_year, np.append("", of_year[:-1]))
    deaths = np.where(of_year != "", of_year, np.append(of_year[1:], ""))
    notes = np.concatenate([single, by_year.ravel(), entries, deaths])
    return np.where(np.isin(notes, [CONFOUNDED, NO_INFORMATION]), notes, "").astype(object)
