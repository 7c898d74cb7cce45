"""Simulated catalogues with the design of a real one, as bootstraps, checks and simulated errors need."""

from collections.abc import Iterator

import attrs
import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.data.history_forms import season_events
from hmmcr.graph.facts import ALIVE_FROM, ALIVE_TO, DIED
from hmmcr.graph.graph import Graph
from hmmcr.likelihood.animals import NOT_SEEN, UNKNOWN_LEVEL, trait_levels
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.records.life_facts import lives_of
from hmmcr.parameters.frame import column_named
from hmmcr.simulation.releases import ANY_EVENT, Releases
from hmmcr.simulation.simulated_sightings import Recorded
from hmmcr.simulation.surveys import Simulated, Simulator
from hmmcr.support.errors import collecting_warnings
from hmmcr.tape.terms import Array

ANIMALS_AT_ONCE = 50_000  # over all the populations that are simulated together; more would leave the cache


def simulate_like(binding: Binding, point: Array, rng: np.random.Generator) -> Simulated:
    """A catalogue with the bound one's design: its surveys, groups, losses and, if conditional, first captures."""
    simulator = Simulator(binding, binding.counts_population)
    losses = _chances_of_loss(binding)
    if binding.counts_population:
        return simulator(point, rng, known=_shares_recorded(binding), losses=losses)

    real = binding.catalogue
    rows = np.arange(len(real.ids)).repeat(real.counts)  # one for each animal
    simulated = simulator(point, rng, _first_captures(binding, rows), losses=losses)
    return simulated._replace(catalogue=_watched_as(real.take(rows), simulated.catalogue, binding.graph))


def _watched_as(real: Catalogue, simulated: Catalogue, graph: Graph) -> Catalogue:
    """The simulated histories, with the real animals' covariates and the gaps in which nobody looked for them."""
    covariates = dict(real.covariates)
    for fact in (ALIVE_FROM, ALIVE_TO, DIED):  # these are of the real life, and would contradict the simulated one
        if fact in graph.model.facts:
            name = graph.model.facts[fact]
            covariates[column_named(real, name) or name] = simulated.covariates[name]

    if real.visits is None or real.visit_events is None or simulated.visit_events is None:
        events = np.where(real.events == NOT_LOOKED_FOR, NOT_LOOKED_FOR, simulated.events).astype(np.int8)
        return attrs.evolve(simulated, events=events, covariates=covariates)
    is_unwatched = real.visit_events == NOT_LOOKED_FOR
    first_sighting = (simulated.visit_events > NOT_SEEN).argmax(axis=1)
    is_unwatched[np.arange(len(is_unwatched)), first_sighting] = False  # without it she would not be in the catalogue
    visit_events = np.where(is_unwatched, NOT_LOOKED_FOR, simulated.visit_events).astype(np.int8)
    events = season_events(visit_events, real.visits)
    return attrs.evolve(simulated, events=events, visit_events=visit_events, covariates=covariates)


def several_like(binding: Binding, point: Array, rng: np.random.Generator, count: int) -> Iterator[Simulated]:
    """As `simulate_like`, less any population of which no animal was seen."""
    if not binding.counts_population:
        for _ in range(count):
            yield simulate_like(binding, point, rng)
        return
    simulator = Simulator(binding, population=True)
    ever_alive = float(binding.function(binding.population.entries.sum())(point))
    at_once = 1 if binding.graph.numbers_read else int(np.clip(ANIMALS_AT_ONCE / ever_alive, 1, count))
    known = _shares_recorded(binding)
    losses = _chances_of_loss(binding)
    for done in range(0, count, at_once):
        copies = min(at_once, count - done)
        yield from simulator.several(copies, point, rng, known=known, losses=losses)


def _first_captures(binding: Binding, rows: Array) -> Releases:
    """Those of some rows of the catalogue. Where the model explains the first event, that is left to be drawn."""
    animals = binding.animals
    profile, mask, first_year, _ = animals.facts[rows].T
    event = np.full(len(rows), ANY_EVENT) if binding.graph.first_capture else animals.events[rows, first_year]
    return Releases(year=first_year, profile=profile, event=event, masks=animals.masks[mask])


def _chances_of_loss(binding: Binding) -> Array:
    """(the frame's years,): the share of the sightings that ended in a loss on capture."""
    catalogue = binding.catalogue
    seen = catalogue.counts @ (catalogue.events > NOT_SEEN)
    lost = np.bincount(catalogue.last, weights=catalogue.counts * catalogue.removed, minlength=catalogue.occasions)
    return binding.frame.padded(lost / seen.clip(min=1), 0.0)


def _shares_recorded(binding: Binding) -> Recorded:
    """As in the bound catalogue. The share for traits is averaged over the model's traits."""
    graph, catalogue = binding.graph, binding.catalogue
    shares = []
    for trait in graph.traits:
        is_known = trait_levels(graph, catalogue, trait) != UNKNOWN_LEVEL
        shares.append(np.average(is_known, weights=catalogue.counts))
    with collecting_warnings():  # the fit has given them
        has_age = np.isfinite(lives_of(graph, catalogue).latest_birth)
    return Recorded(
        traits=float(np.mean(shares)) if shares else 1.0,
        ages=float(np.average(has_age, weights=catalogue.counts)),
    )
