"""The animals that must have been alive, and a check of a fit's expected numbers against them."""

import numpy as np
import scipy

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.quantities import groups_in
from hmmcr.graph.graph import Graph
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.records.life_facts import lives_of
from hmmcr.support.errors import collecting_warnings, listed, warn
from hmmcr.tape.terms import Array


def known_alive(graph: Graph, catalogue: Catalogue) -> Array:
    """By year: the animals seen in that year, or both before and after it, or known alive by a fact of the model."""
    one_group = np.zeros(len(catalogue.ids), int)
    return _known_alive_by_group(graph, catalogue, one_group)[0]


def _known_alive_by_group(graph: Graph, catalogue: Catalogue, group_of_row: Array) -> Array:
    """(group, year): a running sum, which each animal joins in her first known year and leaves after her last."""
    with collecting_warnings():  # the fit has given them
        lives = lives_of(graph, catalogue)
    changes = np.zeros((group_of_row.max() + 1, catalogue.occasions + 1), int)
    np.add.at(changes, (group_of_row, lives.present_from.clip(min=0)), catalogue.counts)
    np.subtract.at(changes, (group_of_row, lives.alive_to + 1), catalogue.counts)
    return changes.cumsum(axis=1)[:, :-1]


# The chance of a population as large as is known, given the expected one. It is stricter than the usual 5%, because
# every year of every group is tested.
UNLIKELY = 0.01


def warn_if_too_few_are_expected(binding: Binding, point: Array) -> None:
    """Warn of the first population, the whole or a group, whose known animals are far more than the fit expects."""
    by_group = binding.population.numbers.sum(3).sum(2)  # over stages and classes
    expected = binding.function(by_group)(point)[:, binding.frame.covered]  # (group, year)
    known = _known_alive_by_group(binding.graph, binding.catalogue, binding.frame.profile)
    populations = {"animals": (expected.sum(axis=0), known.sum(axis=0))}
    for group, label in enumerate(groups_in(binding.frame)):
        populations[f"animals of the group {label}"] = (expected[group], known[group])

    years = binding.catalogue.years
    for animals, (means, counts) in populations.items():
        chances = _poisson_chance_of_at_least(counts, means)
        is_unlikely = chances < UNLIKELY
        if is_unlikely.any():
            worst = int(np.nanargmin(chances))
            when = listed(years[is_unlikely], 6)
            warn(
                f"The fit expects far fewer {animals} than are known to be alive in {when}: {means[worst]:.0f} in "
                f"{years[worst]}, against {counts[worst]}. The model of the first year's numbers, or of entries, is "
                "too rigid for these data. Check whether one formula covers both."
            )
            return


def _poisson_chance_of_at_least(counts: Array, means: Array) -> Array:
    # pdtrc(k, mean) is the chance of more than k.
    chances = scipy.special.pdtrc(np.maximum(counts - 1, 0), means)
    return np.where(counts > 0, chances, 1)
