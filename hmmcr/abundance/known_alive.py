"""The animals that must have been alive, and a check of a fit's expected numbers against them."""

import numpy as np
from scipy.special import pdtrc

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.quantities import groups_in
from hmmcr.likelihood.binding import Binding
from hmmcr.support.errors import listed, warn
from hmmcr.tape.terms import Array

UNLIKELY = 0.01  # the chance of a population as large as is known, given the expected one


def known_alive(catalogue: Catalogue, groups: Array | None = None) -> Array:
    """(group, year): the animals seen in that year, or both before and after it. `groups` numbers each row's."""
    groups = np.zeros(len(catalogue.ids), int) if groups is None else groups
    changes = np.zeros((groups.max() + 1, catalogue.occasions + 1), int)
    np.add.at(changes, (groups, catalogue.first), catalogue.counts)
    np.subtract.at(changes, (groups, catalogue.last + 1), catalogue.counts)
    return changes.cumsum(axis=1)[:, :-1]


def warn_if_too_few_are_expected(binding: Binding, point: Array) -> None:
    expected = binding.function(binding.population.numbers.sum(3).sum(2))(point)[:, binding.frame.covered]
    known = known_alive(binding.catalogue, binding.frame.profile)
    populations = {"animals": (expected.sum(axis=0), known.sum(axis=0))}
    for group, label in enumerate(groups_in(binding.frame)):
        populations[f"animals of the group {label}"] = (expected[group], known[group])

    for animals, (means, counts) in populations.items():
        chances = np.where(counts > 0, pdtrc(np.maximum(counts - 1, 0), means), 1)
        if (chances < UNLIKELY).any():
            years, worst = binding.catalogue.years, int(np.nanargmin(chances))
            when = listed(years[chances < UNLIKELY], 6)
            warn(
                f"The fit expects far fewer {animals} than are known to be alive in {when}: {means[worst]:.0f} in "
                f"{years[worst]}, against {counts[worst]}. The model of the first year's numbers, or of entries, is "
                "too rigid for these data. Check whether one formula covers both."
            )
            return
