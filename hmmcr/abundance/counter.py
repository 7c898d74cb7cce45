"""All the realised numbers of a fit as one vector, and that vector as tables."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmcr.abundance.census import Census, Followed
from hmmcr.abundance.tally import Tally
from hmmcr.graph.series_expressions import never_negative
from hmmcr.kernels import paths
from hmmcr.likelihood.binding import Binding
from hmmcr.simulation.random_counts import Counts
from hmmcr.tape.terms import Array

TURNOVER = ("entries", "deaths")


class Realised(NamedTuple):
    """Each has estimate, se, lower, upper, percentile_20 and note."""

    series: xr.Dataset
    """By name and year; also with `known`, the catalogued animals that were surely among them."""
    single: xr.Dataset
    """By name: each derived number, such as growth, as `realised(NAME)`."""
    turnover: xr.Dataset
    """By name and year: the births and arrivals of the year, and the deaths before the next."""


class Counter:
    """The vector holds the single numbers, then each series by year, then entries and deaths by year."""

    def __init__(self, binding: Binding) -> None:
        self.binding, self.census = binding, Census(binding)
        self.tally = Tally(binding, binding.inputs, with_entries=True)
        catalogue = binding.catalogue
        self._removed = np.bincount(catalogue.last, catalogue.counts * catalogue.removed, catalogue.occasions)

    def vectors(self, points: Array, counts: Counts, removed: Array | None = None) -> Array:
        """(points, vector). `removed` are the losses on capture by year, if they are not the catalogue's."""
        series, single = self.tally(points, *counts)
        alive, entered = (each.sum(axis=(1, 3, 4))[:, self.binding.frame.covered] * 1.0 for each in counts)
        deaths = np.zeros(alive.shape)
        deaths[:, :-1] = (alive - (self._removed if removed is None else removed))[:, :-1] - (alive - entered)[:, 1:]
        return np.hstack([single, series.reshape(len(points), -1), entered, deaths])

    def mean(self, point: Array, catalogue: Followed | None = None, removed: Array | None = None) -> Array:
        """The vector of the expected counts, given the observed catalogue or another."""
        counts = self.census.mean(point, catalogue or self.census.observed)
        return self.vectors(point[None], counts, removed)[0]

    def floors(self, point: Array) -> Array:
        """The least that each entry can be: for a sum over stages, the animals that were surely in them."""
        weights, years = self._weights(point), self.binding.frame.covered
        known = np.zeros((len(weights), len(self.binding.frame.years)))
        for smoothed, facts, counts in self.census.smoothed(point, self.census.observed):
            by_stage = smoothed.reshape(*smoothed.shape[:2], -1, weights.shape[2]).sum(axis=2)
            rows, year = np.nonzero(by_stage.sum(axis=2) > 1 - 1e-9)
            # Many animals have the same possible stages.
            keys = np.column_stack([facts[rows, paths.PROFILE], np.packbits(by_stage[rows, year] > 1e-12, axis=1)])
            _, examples, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            possible, own = by_stage[rows[examples], year[examples]] > 1e-12, weights[:, keys[examples, 0]]
            least = np.where(possible, own, np.inf).min(axis=2, initial=np.inf)
            tallies = np.zeros((len(examples), known.shape[1]))
            np.add.at(tallies, (kinds.ravel(), year), counts[rows])
            known += least @ tallies

        is_count = self.is_count(point)
        floors = np.concatenate(
            [np.zeros(len(self.tally.single)), known[:, years].ravel(), np.zeros(2 * len(self._removed))]
        )
        return np.where(is_count, floors, -np.inf)

    def _weights(self, point: Array) -> Array:
        """(series, profile, stage): an animal's part in each series that is a plain sum; zero for any other."""
        shape = self.census.shape
        profiles, stages = shape[0], shape[3]
        units = np.zeros((profiles * stages, *shape))
        for k, (profile, stage) in enumerate(np.ndindex(profiles, stages)):
            units[k, profile, :, 0, stage] = 1
        trial = np.random.default_rng(0).uniform(1, 2, (1, *shape))
        counts = np.concatenate([units, trial])
        series = self.tally(np.tile(point, (len(counts), 1)), counts, 0 * counts)[0]
        weights = np.nan_to_num(series[:-1, :, 0]).T.reshape(-1, profiles, stages)
        summed = np.einsum("nps,pys->ny", weights, trial[0].sum(axis=2)[:, self.binding.frame.covered])
        is_plain = np.isclose(summed, series[-1]).all(axis=1) & (weights >= 0).all(axis=(1, 2))
        return np.where(is_plain[:, None, None], weights, 0)

    def is_count(self, point: Array) -> Array:
        """Whether each entry of the vector cannot be negative."""
        graph, years = self.binding.graph, len(self._removed)
        single = [never_negative(graph, name.partition("[")[0]) for name in self.tally.single]
        is_positive = self.mean(point) >= -1e-9
        return np.concatenate([single, np.ones((len(self.tally.series) + 2) * years)]).astype(bool) & is_positive

    def tables(self, columns: dict[str, Array]) -> Realised:
        """From a vector for each column."""
        single, series, years = self.tally.single, self.tally.series, self.binding.catalogue.years
        ends = len(single), len(single) + len(series) * len(years)

        def by_year(names: list[str], part: slice) -> xr.Dataset:
            variables = {
                key: (("name", "year"), each[part].reshape(len(names), -1).copy()) for key, each in columns.items()
            }
            return xr.Dataset(variables, {"name": names, "year": years})

        turnover = by_year(list(TURNOVER), slice(ends[1], None))
        for key in (key for key in columns if key != "note"):
            turnover[key][1, -1] = np.nan
            if not self.binding.frame.first:
                turnover[key][0, 0] = np.nan  # the first year's animals entered at some earlier time
        names = np.array([f"realised({name})" for name in single], str)
        singles = xr.Dataset({key: ("name", each[: ends[0]]) for key, each in columns.items()}, {"name": names})
        return Realised(by_year(series, slice(*ends)), singles, turnover)
