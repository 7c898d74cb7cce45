"""All the realised numbers of a fit as one vector, and that vector as tables.

The vector holds the single numbers, such as growth; then each series by year; then the entries by year; and last the
deaths by year. One piece of arithmetic then gives the error or the interval of them all.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmcr.abundance.census import Census, Followed, SmoothedRows
from hmmcr.abundance.tally import Tally
from hmmcr.graph.series_expressions import never_negative
from hmmcr.likelihood.binding import Binding
from hmmcr.simulation.random_counts import Counts
from hmmcr.tape.terms import Array

ENTRIES = "entries"
DEATHS = "deaths"
TURNOVER = (ENTRIES, DEATHS)

# The kernels give a structural zero exactly, so these need only allow for rounding.
ROUNDING_OF_SUMS = 1e-9
LEAST_POSSIBLE_CHANCE = 1e-12


class Realised(NamedTuple):
    """The tables of realised numbers. Each has estimate, se, lower, upper, percentile_20 and note."""

    series: xr.Dataset
    """By name and year; also with `known`, the catalogued animals that were surely among them."""
    single: xr.Dataset
    """By name: each derived number, such as growth, as `realised(NAME)`."""
    turnover: xr.Dataset
    """By name and year: the births and arrivals of the year, and the deaths before the next."""


class RealisedCounter:
    """Makes the vector of realised numbers from counts of animals, and tables from such vectors."""

    def __init__(self, binding: Binding) -> None:
        self.binding = binding
        self.census = Census(binding)
        self.tally = Tally(binding, binding.inputs, with_entries=True)
        catalogue = binding.catalogue
        self._occasions = catalogue.occasions
        self._removed = np.bincount(
            catalogue.last, weights=catalogue.counts * catalogue.removed, minlength=catalogue.occasions
        )

    def vectors(self, points: Array, counts: Counts, removed: Array | None = None) -> Array:
        """(point, vector). `removed` are the losses on capture by year, if they are not the catalogue's."""
        if removed is None:
            removed = self._removed
        tallied = self.tally(points, counts.alive, counts.entered)
        alive = self._yearly_totals(counts.alive)
        entered = self._yearly_totals(counts.entered)
        released = alive - removed
        survivors = alive - entered
        deaths = np.zeros(alive.shape)
        deaths[:, :-1] = released[:, :-1] - survivors[:, 1:]
        return np.hstack([tallied.single, tallied.series.reshape(len(points), -1), entered, deaths])

    def _yearly_totals(self, counts: Array) -> Array:
        """From (point, profile, year, class, stage) to (point, the catalogue's years)."""
        totals = counts.sum(axis=(1, 3, 4))
        return totals[:, self.binding.frame.covered].astype(float)

    def mean(self, point: Array, catalogue: Followed | None = None, removed: Array | None = None) -> Array:
        """The vector of the expected counts, given the observed catalogue or another."""
        if catalogue is None:
            catalogue = self.census.observed
        counts = self.census.mean(point, catalogue)
        return self.vectors(point[None], counts, removed)[0]

    def floors(self, point: Array) -> Array:
        """The least that each entry can be: for a sum over stages, the animals that were surely in them."""
        frame = self.binding.frame
        weights = self._weights_in_series(point)
        known = np.zeros((len(weights), len(frame.years)))  # (series, year)
        for rows in self.census.smoothed(point, self.census.observed):
            known += _surely_counted(rows, weights)

        of_single = np.zeros(len(self.tally.single))
        of_turnover = np.zeros(len(TURNOVER) * self._occasions)
        floors = np.concatenate([of_single, known[:, frame.covered].ravel(), of_turnover])
        return np.where(self._is_never_negative(point), floors, -np.inf)

    def _weights_in_series(self, point: Array) -> Array:
        """(series, profile, stage): what one animal adds to each series that is a plain sum; zero for any other.

        The weights are read off populations of one animal. A series is a plain sum if they also give its value for a
        population with arbitrary numbers.
        """
        shape = self.census.shape
        profiles, _, _, stages = shape
        one_animal = np.zeros((profiles * stages, *shape))
        for k, (profile, stage) in enumerate(np.ndindex(profiles, stages)):
            one_animal[k, profile, :, 0, stage] = 1
        arbitrary = np.random.default_rng(0).uniform(1, 2, shape)

        alive = np.concatenate([one_animal, arbitrary[None]])
        points = np.tile(point, (len(alive), 1))
        series = self.tally(points, alive, np.zeros_like(alive)).series  # (population, series, year)
        of_one_animal = np.nan_to_num(series[:-1, :, 0])  # in the first year
        of_arbitrary = series[-1]
        weights = of_one_animal.T.reshape(-1, profiles, stages)

        arbitrary_by_stage = arbitrary.sum(axis=2)[:, self.binding.frame.covered]  # (profile, year, stage)
        weighted_sums = np.einsum("nps,pys->ny", weights, arbitrary_by_stage)
        is_plain_sum = np.isclose(weighted_sums, of_arbitrary).all(axis=1) & (weights >= 0).all(axis=(1, 2))
        return np.where(is_plain_sum[:, None, None], weights, 0)

    def _is_never_negative(self, point: Array) -> Array:
        """For each entry of the vector. A series is taken not to be, unless its mean is negative."""
        graph = self.binding.graph
        of_single = [never_negative(graph, name.partition("[")[0]) for name in self.tally.single]
        yearly_entries = (len(self.tally.series) + len(TURNOVER)) * self._occasions
        by_declaration = np.concatenate([np.array(of_single, bool), np.ones(yearly_entries, bool)])
        return by_declaration & (self.mean(point) >= -ROUNDING_OF_SUMS)

    def tables(self, columns: dict[str, Array]) -> Realised:
        """The tables, from a vector for each of their columns."""
        series_start = len(self.tally.single)
        turnover_start = series_start + len(self.tally.series) * self._occasions

        single_names = np.array([f"realised({name})" for name in self.tally.single], str)
        single_columns = {key: ("name", vector[:series_start]) for key, vector in columns.items()}
        single = xr.Dataset(single_columns, {"name": single_names})
        series = self._yearly_table(columns, self.tally.series, slice(series_start, turnover_start))
        turnover = self._yearly_table(columns, list(TURNOVER), slice(turnover_start, None))

        has_lead_in = self.binding.frame.first > 0
        for key in columns.keys() - {"note"}:
            turnover[key][TURNOVER.index(DEATHS), -1] = np.nan  # no later year shows them
            if not has_lead_in:
                turnover[key][TURNOVER.index(ENTRIES), 0] = np.nan  # the first year's animals entered at any time
        return Realised(series=series, single=single, turnover=turnover)

    def _yearly_table(self, columns: dict[str, Array], names: list[str], part: slice) -> xr.Dataset:
        """One part of each vector, by name and year."""
        variables = {}
        for key, vector in columns.items():
            variables[key] = (("name", "year"), vector[part].reshape(len(names), -1).copy())
        return xr.Dataset(variables, {"name": names, "year": self.binding.catalogue.years})


def _surely_counted(rows: SmoothedRows, weights: Array) -> Array:
    """(series, year): the least that these rows add to each series.

    An animal that is surely alive adds at least the smallest weight among the stages that she may be in.
    """
    row_count, years, _ = rows.chances.shape
    stages = weights.shape[2]
    by_stage = rows.chances.reshape(row_count, years, -1, stages).sum(axis=2)  # (row, year, stage)
    row, year = np.nonzero(by_stage.sum(axis=2) > 1 - ROUNDING_OF_SUMS)  # the animal-years that are surely alive
    may_be_in = by_stage[row, year] > LEAST_POSSIBLE_CHANCE  # (animal-year, stage)
    profiles = rows.profiles[row]

    # Many animal-years have the same profile and possible stages, so each such kind is worked out once.
    keys = np.column_stack([profiles, np.packbits(may_be_in, axis=1)])
    _, examples, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    possible_weights = np.where(may_be_in[examples], weights[:, profiles[examples]], np.inf)  # (series, kind, stage)
    least_weights = possible_weights.min(axis=2, initial=np.inf)
    animals = np.zeros((len(examples), years))  # (kind, year)
    np.add.at(animals, (kinds.ravel(), year), rows.counts[row])
    return least_weights @ animals
