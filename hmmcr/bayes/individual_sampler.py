"""The posterior over whole populations, in which every young has a mother: see docs/individual-posterior.md."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import NamedTuple

import numpy as np
import xarray as xr

from hmmcr.bayes.hamiltonian import Hamiltonian
from hmmcr.bayes.pedigree_chain import SLACK, Families, Target
from hmmcr.bayes.pedigree_tables import ChanceTerms, Lineages
from hmmcr.bayes.priors import negative_log_prior
from hmmcr.data.catalogue import NOT_LOOKED_FOR
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.fitting.mother_links import check_mother_links
from hmmcr.graph.stages import DEAD, UNBORN, UNRECOGNISED
from hmmcr.inference.multistart import one_thread
from hmmcr.kernels import paths
from hmmcr.kernels.pedigree import NOBODY, Records
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.chain import gone_states
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.simulation.herd import chances_of
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.support.progress import progress
from hmmcr.tape.terms import Array

DRAWS, WARMUP = 2500, 500
LOOSE = 1.5  # a coordinate with a larger standard error starts where the fit did


class Individuals(NamedTuple):
    points: Array
    """(chains, draws, the binding's coordinates)."""
    realised: Array
    """(chains, draws, the frame's years, stages): all the animals alive, seen or not."""
    stages: xr.DataArray
    """Probabilities by id, year and stage."""
    mothers: list[tuple[str, str, float]]
    """For each animal first seen as a newborn with no known link: her id, a mother's id or "", and its probability."""


class Drawn(NamedTuple):
    points: Array
    realised: Array
    stages: Array
    mothers: Counter[tuple[int, int]]


class Pedigreed:
    """A binding as a population of individuals. A row of the catalogue that stands for several animals is repeated."""

    def __init__(self, binding: Binding, priors: Mapping[str, str] | None = None) -> None:
        _refuse_unsupported(binding)
        self.binding, tape, counts = binding, binding.tape, binding.catalogue.counts
        limits.check("the individual-based posterior", "animals", int(counts.sum()), limits.ANIMALS)
        self.rows = np.arange(len(counts)).repeat(counts)
        animals = binding.animals.take(self.rows)
        first, years = animals.facts[:, paths.FIRST], len(binding.frame.years)
        events = np.where(binding.frame.surveyed & (np.arange(years) >= first[:, None]), animals.events, 0).astype(int)
        end = np.where(binding.catalogue.removed[self.rows], animals.facts[:, paths.LAST], years - 1)
        events[np.arange(years) > end[:, None]] = 0
        chances = ChanceTerms(*(binding.population.full(term)[0] for term in chances_of(binding, True)))
        self.lineages = lineages = Lineages(binding, chances, events)
        older = np.asarray(chances.emission.slots[..., binding.rates.edges[1]].any(axis=(0, 1, 3)))
        self.newborn = ~older[events[np.arange(len(first)), first]] & bool(binding.graph.births)
        known = self._known_mothers()
        self._check_pairs(events, known)

        allowed = np.zeros((len(events) + 1, lineages.dead + 1), bool)
        allowed[:-1, : lineages.living] = np.tile(animals.masks[animals.facts[:, paths.MASK]], lineages.classes)
        events = np.pad(np.where(events == NOT_LOOKED_FOR, lineages.events, events), ((0, 1), (0, 0)))
        self.records = Records(
            events, allowed, np.append(first, years), np.append(end, years - 1), np.append(known, NOBODY)
        )
        effects = binding.inputs[np.array([each.role == RANDOM_EFFECT for each in binding.coordinates], bool)]
        cost = negative_log_prior(binding, priors) + (effects * effects).sum() / 2
        cost += tape.joined([penalty.weight * penalty.value for penalty in binding.penalties.values()]).sum()
        self.target, self.relaxed = Target(lineages, cost), Target(lineages, cost, SLACK)
        self.names = [*binding.graph.stages.names, *gone_states(binding), UNBORN]

    def _known_mothers(self) -> Array:
        binding, known = self.binding, np.full(len(self.rows), NOBODY)
        for young, mother in check_mother_links(binding).items():
            known[self.rows == young] = np.searchsorted(self.rows, mother)
        if len(self.lineages.handed) and (grown := (known != NOBODY) & ~self.newborn).any():
            raise HmmcrError(
                f"{binding.catalogue.source}: where marks can be lost, the individual-based posterior takes a mother "
                f"link only for an animal first seen as a newborn. Remove the links of {self._ids(grown)}."
            )
        return known

    def _ids(self, animals: Array) -> str:
        return listed(dict.fromkeys(self.binding.catalogue.ids[self.rows[animals]].tolist()))

    def _check_pairs(self, events: Array, known: Array) -> None:
        binding, pairs, lines = self.binding, self.binding.graph.model.pairs, []
        if not pairs:
            return
        if (unwatched := (events == NOT_LOOKED_FOR).any(axis=1)).any():
            raise HmmcrError(
                f"{binding.catalogue.source}: the individual-based posterior cannot sight pairs in a year when only "
                f"some animals were looked for. These have a '.' in a year with a survey: {self._ids(unwatched)}."
            )
        for year in np.flatnonzero(self.lineages.lone_mothers | self.lineages.lone_young):
            mothers, young = (
                events[:, year] == binding.graph.events.index(name) for name in (pairs.mother, pairs.young)
            )
            mothers[known[young & (known != NOBODY)]] = False
            young &= known == NOBODY
            event, among = (pairs.mother, mothers) if self.lineages.lone_mothers[year] else (pairs.young, young)
            count = abs(mothers.sum() - young.sum())
            lines.append(f"\n  {binding.frame.years[year]}, '{event}': {count} of {self._ids(among)}")
        if lines:
            warn(
                f"{binding.catalogue.source}: some sightings of a pair lack the partner's record. The partner is taken "
                f"to have been there, unidentified:{''.join(lines)}"
            )

    def families(self, point: Array, rng: np.random.Generator) -> Families:
        """A first pedigree."""
        families = Families(self.target, self.records, rng)
        if len(misfits := families.settle(point, self.relaxed)):
            raise HmmcrError(
                f"{self.binding.catalogue.source}: no pedigree was found under {self.binding.graph.model.name} that "
                f"agrees with the sightings and mother links of {self._ids(misfits)}. Check them: a mother has at most "
                "one young a year, and only in a stage that gives birth."
            )
        return families

    def run(self, start: Array, draws: int, warmup: int, rng: np.random.Generator, tick: Callable[[], None]) -> Drawn:
        lineages, frame, families = self.lineages, self.binding.frame, self.families(start, rng)
        sampler = Hamiltonian(families.cost, start, warmup, rng)
        drawn = Drawn(
            np.empty((draws, len(start))),
            np.empty((draws, lineages.years, lineages.stages), np.int64),
            np.zeros((len(self.rows), self.binding.catalogue.occasions, len(self.names))),
            Counter(),
        )
        animal, year = np.ogrid[: len(self.rows), : self.binding.catalogue.occasions]
        unlinked = np.flatnonzero(self.newborn & (self.records.mother[:-1] == NOBODY))
        row_of_node = np.append(self.rows, NOBODY)
        for draw in range(-warmup, draws):
            sampler.step()
            families.update()
            if draw >= 0:
                states, numbers = families.population()
                drawn.points[draw] = sampler.point
                drawn.realised[draw] = (
                    numbers[:, : lineages.living].reshape(lineages.years, lineages.classes, -1).sum(1)
                )
                drawn.stages[animal, year, self._stages(families, states)[:, frame.covered]] += 1
                mothers = row_of_node[families.pedigree.parent[unlinked].clip(max=len(self.rows))]
                drawn.mothers.update(zip(self.rows[unlinked].tolist(), mothers.tolist(), strict=True))
            tick()
        return drawn

    def _stages(self, families: Families, states: Array) -> Array:
        """(animals, years): positions among `names`."""
        lineages, pedigree, animals = self.lineages, families.pedigree, len(self.rows)
        states, years = states[:animals], np.arange(lineages.years)
        stages = np.where(states == NOBODY, self.names.index(UNBORN), states % lineages.stages)
        stages[(states == lineages.dead) | (years > self.records.end[:-1, None])] = self.names.index(DEAD)
        if len(lineages.handed):
            renamed = np.flatnonzero(pedigree.way[:animals] >= lineages.first_handover)
            for animal in renamed[np.argsort(pedigree.born[renamed])]:
                stages[animal, : pedigree.born[animal]] = stages[pedigree.parent[animal], : pedigree.born[animal]]
            lost = ((states >= lineages.living) & (states < lineages.dead)).cumsum(axis=1) > 0
            stages[lost] = self.names.index(UNRECOGNISED)
        return stages


def _refuse_unsupported(binding: Binding) -> None:
    rates, what = binding.rates, f"{binding.graph.model.name}: the individual-based posterior"
    if not binding.counts_population:
        raise HmmcrError(f"{what} needs a fit with the population likelihood, and this one is conditional.")
    if binding.frame.profiles > 1:
        raise HmmcrError(
            f"{what} follows one population, and {listed(binding.frame.covariates)} splits this one into groups. "
            "Declare a trait instead, or fit each group alone."
        )
    if (rates.counted_as_marked.slots != rates.keeps_mark.slots).any():
        raise HmmcrError(f"{what} cannot use counted_as_marked, which describes no population of individuals.")
    # Far-flung points stand in for a proof that no parameter values give a second young.
    far = (
        binding.start
        + np.random.default_rng(0).normal(size=(60, len(binding.start))) * np.geomspace(0.1, 30, 60)[:, None]
    )
    births, mothers = binding.function(chances_of(binding, True).births)(far), rates.birth_edges[0]
    for stage in np.unique(mothers):
        if (births[..., mothers == stage].sum(axis=-1) > 1 + 1e-9).any():
            raise HmmcrError(
                f"{what} allows a mother one young a year, and the births of {binding.graph.stages.names[stage]} "
                "can sum to more than one."
            )


def _start(fit: Fit, rng: np.random.Generator) -> Array:
    """A draw around the fit, wherever the fit holds a coordinate at all."""
    uncertainty = uncertainty_of(fit)
    binding = uncertainty.binding
    loose = uncertainty.edge | uncertainty.uninformed | (np.linalg.norm(uncertainty.root, axis=1) > LOOSE)
    for point in np.where(loose, binding.start, [*uncertainty.draws(5, rng), uncertainty.point]):
        if np.isfinite(binding.objective.value_and_gradient(point[: binding.active])[0]):
            return point
    return uncertainty.point


def sample_individuals(
    fit: Fit,
    *,
    priors: Mapping[str, str] | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int,
) -> Individuals:
    """Chains run in threads, and the result depends on the seed alone."""
    draws, warmup = DRAWS if draws is None else draws, WARMUP if warmup is None else warmup
    model = Pedigreed(uncertainty_of(fit).binding, priors)
    cells = chains * draws * model.lineages.years * model.lineages.stages
    limits.check("draws", "cells of realised numbers", cells, limits.HISTORY_CELLS)
    rngs, stopped, lock = np.random.default_rng(seed).spawn(chains), threading.Event(), threading.Lock()
    with (
        one_thread(),
        progress("Sampling populations", chains * (warmup + draws)) as advance,
        ThreadPoolExecutor(min(chains, os.cpu_count() or 1)) as pool,
    ):

        def tick() -> None:
            if stopped.is_set():
                raise InterruptedError
            with lock:
                advance()

        try:
            running = [pool.submit(model.run, _start(fit, rng), draws, warmup, rng, tick) for rng in rngs]
            for chain in as_completed(running):
                chain.result()
        finally:
            stopped.set()
    return _gathered(model, [chain.result() for chain in running])


def _gathered(model: Pedigreed, chains: list[Drawn]) -> Individuals:
    catalogue, ids = model.binding.catalogue, model.binding.catalogue.ids.tolist()
    draws = catalogue.counts * sum(len(chain.points) for chain in chains)
    stages = np.zeros((len(ids), *chains[0].stages.shape[1:]))
    np.add.at(stages, model.rows, sum(chain.stages for chain in chains))
    coords = {"id": ids, "year": catalogue.years, "stage": model.names}
    counted = sum((chain.mothers for chain in chains), Counter[tuple[int, int]]())
    return Individuals(
        np.array([chain.points for chain in chains]),
        np.array([chain.realised for chain in chains]),
        xr.DataArray(stages / draws[:, None, None], coords, list(coords), name="probability"),
        [
            (ids[young], "" if mother == NOBODY else ids[mother], float(count / draws[young]))
            for (young, mother), count in sorted(counted.items(), key=lambda item: (item[0][0], -item[1]))
        ],
    )
