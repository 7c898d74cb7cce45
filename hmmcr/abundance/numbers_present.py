"""The animals present in each season, from repeat visits under the conditional likelihood (Huggins).

An animal that is seen in a season stands for w = 1 / p* animals, where p* is her chance of being seen at least once.
Where her stage or class is in doubt, w is its mean given her seasons' events. It does not read how often she was seen
within them, since that is what estimates p, and the two errors could then not simply be added.
"""

from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from hmmcr.abundance.realised import DECIMALS, QUANTILES
from hmmcr.estimates.intervals import CONFOUNDED, NO_INFORMATION, Uncertainty
from hmmcr.estimates.quantities import groups_in
from hmmcr.kernels import paths
from hmmcr.likelihood.animals import NOT_SEEN, Walk
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.walking.smoothing import smoothed_states
from hmmcr.support.arithmetic import batches, ratio
from hmmcr.tape.terms import Array

PRESENT = "present"
TOTAL = "total"
MEANINGS = {
    PRESENT: "recognisable animals that are there to be seen",
    TOTAL: "animals there to be seen, with the unmarked",
}

SURE = 1 - 1e-9  # a chance of one, but for rounding


def counts_present(binding: Binding) -> bool:
    """Whether the numbers of animals are found here, and not from a population."""
    return binding.frame.visits is not None and not binding.counts_population


class _Sums(NamedTuple):
    """Sums over the animals that were seen, each (series, season)."""

    present: Array
    variance: Array
    """Of `present` about the true number, if the parameters were known."""
    seen: Array
    known: Array
    """Those that were surely in the series."""


class PresentCounter:
    """Its series are all the animals present; those of each stage, if several can be seen; and those of each group."""

    def __init__(self, binding: Binding) -> None:
        self._binding = binding
        rates, stage_names = binding.rates, binding.graph.stages.names
        self._chance_of_sighting_at = binding.function(rates.in_full(1 - rates.emission[:, :, :, NOT_SEEN]))
        can_be_seen = rates.possible_events[NOT_SEEN + 1 :].any(axis=0)  # by stage
        every_profile = np.ones(binding.frame.profiles, bool)

        members = {PRESENT: (every_profile, can_be_seen)}
        if can_be_seen.sum() > 1:
            for stage in np.flatnonzero(can_be_seen):
                members[f"{PRESENT}[stage={stage_names[stage]}]"] = (
                    every_profile,
                    np.arange(len(stage_names)) == stage,
                )
        for profile, label in enumerate(groups_in(binding.frame)):
            members[f"{PRESENT}[{label}]"] = (np.arange(len(every_profile)) == profile, can_be_seen)
        self._in_profile = np.array([profiles for profiles, _ in members.values()])  # (series, profile)
        self._in_stage = np.array([stages for _, stages in members.values()], float)  # (series, stage)
        self.unmarked_share, self.unmarked_se = binding.graph.unmarked
        self.names = [*members, TOTAL] if self.unmarked_share else list(members)

    def sums(self, point: Array) -> _Sums:
        """At one point, for every series but the total."""
        binding = self._binding
        animals, catalogue = binding.animals, binding.catalogue
        walk = Walk(animals.events, animals.facts, catalogue.removed)
        chain = binding.chain_of_sightings_at(point)
        chance_of_sighting = self._chance_of_sighting_at(point)  # (profile, year, class, stage)
        living = binding.living_states

        sums = np.zeros((len(_Sums._fields), len(self._in_stage), len(binding.frame.years)))
        for rows in batches(len(catalogue.ids), len(binding.frame.years) * chain.masks.shape[1]):
            profile = animals.facts[rows, paths.PROFILE]
            states = smoothed_states(chain, walk.take(rows), living)[:, :, :living]
            states = states.reshape(chance_of_sighting[profile].shape)
            in_series = states.sum(axis=2) @ self._in_stage.T  # (row, year, series)
            weight = ratio(states, chance_of_sighting[profile]).sum(axis=2) @ self._in_stage.T
            # With no doubt of her stage, this variance is w (w - 1), or (1 - p*) / p*².
            variance = weight * (weight - 2 * in_series + 1)
            seen = (animals.events[rows] > NOT_SEEN) * catalogue.counts[rows, None]  # (row, year)
            counted = seen[:, :, None] * self._in_profile.T[profile, None]
            sums += np.einsum("kryn,ryn->kny", np.array([weight, variance, in_series, in_series > SURE]), counted)
        return _Sums._make(sums[:, :, binding.frame.covered])

    def draw(self, point: Array, rng: np.random.Generator) -> Array:
        """(series, season): a draw at one point. With a prior of 1/N, the unseen are negative binomial."""
        sums = self.sums(point)
        unseen = (sums.present - sums.seen).clip(min=0)
        extra_variance = (sums.variance - unseen).clip(min=0)  # beyond that of a Poisson count
        scale = ratio(extra_variance, unseen)
        means = np.where(scale > 0, rng.gamma(ratio(unseen, scale), scale), unseen)
        numbers = sums.seen + rng.poisson(means.clip(max=LARGEST_MEAN))
        numbers = np.where(sums.seen > 0, numbers, np.nan)
        if not self.unmarked_share:
            return numbers
        share = self.unmarked_share
        step = rng.normal() * self.unmarked_se / (share * (1 - share))
        drawn_share = scipy.special.expit(scipy.special.logit(share) + step)
        return np.vstack([numbers, numbers[0] / (1 - drawn_share)])


LARGEST_MEAN = 1e15  # numpy draws no Poisson count much past this; a draw so large says only 'no upper limit'
SMALL_STEP = 1e-4  # of a standard error, or on the link scale: short enough for its effect to be linear


def numbers_present(uncertainty: Uncertainty) -> xr.Dataset:
    """The table by name and year, with the columns of a table of realised numbers."""
    binding, point = uncertainty.binding, uncertainty.point
    counter = PresentCounter(binding)
    sums = counter.sums(point)
    estimate, variance, known = sums.present, sums.variance, sums.known
    for direction in uncertainty.optimum.root.T:
        step = SMALL_STEP * np.pad(direction, (0, len(point) - len(direction)))
        variance = variance + ((counter.sums(point + step).present - estimate) / SMALL_STEP) ** 2
    notes = _notes(counter, uncertainty, sums)

    if counter.unmarked_share:
        marked_share = 1 - counter.unmarked_share
        total = estimate[0] / marked_share
        total_variance = (variance[0] + (total * counter.unmarked_se) ** 2) / marked_share**2
        estimate, variance = np.vstack([estimate, total]), np.vstack([variance, total_variance])
        known, notes = np.vstack([known, known[0]]), np.vstack([notes, notes[0]])

    columns = {"se": np.sqrt(variance.clip(min=0)), **_limits(estimate, variance, known)}
    columns = {key: np.where(notes == "", column.round(DECIMALS), np.nan) for key, column in columns.items()}
    estimate = np.where(notes == NO_INFORMATION, np.nan, np.maximum(estimate, known).round(DECIMALS))
    table = {"estimate": estimate, "se": columns["se"], "lower": columns["lower"], "upper": columns["upper"]}
    table |= {"percentile_20": columns["percentile_20"], "note": notes, "known": known}
    labels = {"name": counter.names, "year": binding.catalogue.years.tolist()}
    return xr.Dataset({key: (("name", "year"), column) for key, column in table.items()}, labels)


def _limits(estimate: Array, variance: Array, known: Array) -> dict[str, Array]:
    """Log-normal in the animals beyond the known ones, as MARK's limits are."""
    beyond_known = (estimate - known).clip(min=0)
    log_se = np.sqrt(np.log1p(ratio(variance.clip(min=0), beyond_known**2)))
    return {key: known + beyond_known * np.exp(scipy.special.ndtri(level) * log_se) for key, level in QUANTILES.items()}


# A number rests on a direction that the data leave open if a unit step that way, on the link scale, would change it by
# more than this share. A ridge's curve, or a chance that is all but zero, changes it by far less.
NOTICEABLE = 0.01


def _notes(counter: PresentCounter, uncertainty: Uncertainty, sums: _Sums) -> Array:
    """(series, season): why a number cannot be estimated, if it cannot."""

    def rests_on(direction: Array) -> Array:
        if not direction.any():
            return np.zeros(sums.present.shape, bool)
        change = counter.sums(uncertainty.point + SMALL_STEP * direction).present - sums.present
        return np.asarray(abs(change) / SMALL_STEP > NOTICEABLE * sums.present)

    notes = np.full(sums.present.shape, "", object)
    for ridge in uncertainty.flat.T:
        notes[rests_on(ridge)] = CONFOUNDED
    # With no animal seen twice, p runs to its boundary at zero, and the number grows without limit.
    towards_edges = uncertainty.edge * np.sign(uncertainty.point)
    is_unbounded = rests_on(towards_edges) | rests_on(uncertainty.uninformed.astype(float))
    notes[is_unbounded | (sums.seen == 0)] = NO_INFORMATION
    return notes
